# Solve to a tolerance; the residuals are recomputed.
_target_: cpqp.protocols.Solve
