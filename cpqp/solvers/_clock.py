"""The solver's own time for one solve, and the limit on it."""

from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter

from cpqp.solvers._contract import Result


@dataclass(frozen=True)
class TimeLimit:
    """A solver can be stopped only where it yields or returns; elsewhere another process must.

    That one hears through `report` the seconds left when the clock starts, and None when it stops.
    """

    seconds: float
    report: Callable[[float | None], None] = lambda left: None

    @property
    def exceeded(self) -> Result:
        return Result("timeout", message=f"stopped at the time limit of {self.seconds:g} s")


class Clock:
    """Runs inside `with`, any number of times."""

    def __init__(self, limit: TimeLimit | None = None) -> None:
        self.limit, self.seconds = limit, 0.0

    @property
    def overrun(self) -> Result | None:
        """The result of a solve that has passed its limit."""
        return self.limit.exceeded if self.limit and self.seconds > self.limit.seconds else None

    def __enter__(self) -> None:
        if self.limit:
            self.limit.report(self.limit.seconds - self.seconds)
        self._began = perf_counter()

    def __exit__(self, *exception: object) -> None:
        self.seconds += perf_counter() - self._began
        if self.limit:
            self.limit.report(None)
