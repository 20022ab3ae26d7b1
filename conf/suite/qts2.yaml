# The paper's random degenerate problems.
_target_: cpqp.suites.QTS2
