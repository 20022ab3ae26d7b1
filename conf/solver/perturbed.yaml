# Algorithm 1 of the paper.
_target_: cpqp.solvers.Perturbed
