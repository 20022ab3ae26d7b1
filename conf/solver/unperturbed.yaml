# Algorithm 2 of the paper: Algorithm 1 without perturbations.
_target_: cpqp.solvers.Unperturbed
