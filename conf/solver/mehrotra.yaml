# A predictor-corrector with native bounds, dense or sparse.
_target_: cpqp.solvers.Mehrotra
