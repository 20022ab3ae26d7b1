# OSQP, through qpsolvers.
_target_: cpqp.solvers.Peer
package: osqp
