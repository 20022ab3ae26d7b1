# PIQP, through qpsolvers.
_target_: cpqp.solvers.Peer
package: piqp
