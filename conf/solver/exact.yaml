# mehrotra, finished on the predicted active set: exactly complementary solutions.
_target_: cpqp.solvers.Exact
