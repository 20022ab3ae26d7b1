# Search the solver's swept settings at random.
kind: random
