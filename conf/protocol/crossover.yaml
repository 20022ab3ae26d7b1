# Stop early, fix the predicted variables, finish with the active-set method.
_target_: cpqp.protocols.Crossover
