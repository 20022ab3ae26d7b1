# A dense primal active-set method.
_target_: cpqp.solvers.ActiveSet
