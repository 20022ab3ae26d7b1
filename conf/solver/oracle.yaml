# An oracle, not a method: perturbed with the perfect perturbation of the known solution.
_target_: cpqp.solvers.Oracle
