# 95 Netlib LPs. add_identity=true makes the paper's QPs of them.
_target_: cpqp.suites.Netlib
