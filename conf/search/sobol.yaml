# Search the solver's swept settings on a Sobol sequence, which spreads out evenly.
kind: sobol
