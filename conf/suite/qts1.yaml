# The paper's random problems.
_target_: cpqp.suites.QTS1
