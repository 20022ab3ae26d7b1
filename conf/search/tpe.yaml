# Search the solver's swept settings, each candidate chosen from the results so far.
kind: tpe
