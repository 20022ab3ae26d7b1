"""Other people's solvers: six through their own interfaces, and the rest through qpsolvers."""

from cpqp.solvers._peers.peer import NATIVE, Peer

__all__ = ["NATIVE", "Peer"]
