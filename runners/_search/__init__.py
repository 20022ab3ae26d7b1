"""Choose a solver's settings, and the trials to run next, from the results so far."""
