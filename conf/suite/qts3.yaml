# The paper's 20 problems from Netlib and Maros-Meszaros.
_target_: cpqp.suites.QTS3
