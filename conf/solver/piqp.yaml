# PIQP, through its own interface: see docs/peers.md.
_target_: cpqp.solvers.Peer
package: piqp
