"""A solver whose work is known for each setting, and takes no time."""

from cpqp._store import open_reader

from support import plugins

# The work is least at x = 0.3. A file named after a fault says, as Python, where it strikes.
BOWL = """
import pathlib
from cpqp.solvers import Result

class Bowl:
    def __init__(self, x: float = 0.9, y: int = 0, label: str = ""):
        if y == 3:
            raise ValueError("y must not be 3")
        self.x, self.y = x, y

    def solve(self, problem, tolerance):
        def strikes(fault):
            file = pathlib.Path(fault)
            return file.exists() and eval(file.read_text(), vars(self) | {"p": problem.name})

        if strikes("interrupt"):
            raise KeyboardInterrupt
        if strikes("broken"):
            raise RuntimeError("broken")
        for status in filter(strikes, ("numerical_error", "timeout", "infeasible")):
            return Result(status, other_iterations=1)
        work = 10 + 1000 * abs(self.x - 0.3) + self.y + problem.lower[0]
        x = problem.lower + strikes("wrong")
        return Result("optimal", x, [], problem.c, other_iterations=round(work))
"""
FIXED = ("suite._target_=boxes.problems", "suite.count=30", "protocol=solve", "snapshots=none")
SEARCH = (
    *(*FIXED, "solver._target_=bowl.Bowl", "solver.x=interval(0,1)"),
    *("search=tpe", "search.variants=8", "search.metric=other_iterations"),
)
HELD_OUT = "('0x' || fingerprint[:8])::BIGINT / 2^32 < 0.3"


def words(*overrides):
    return {text.partition("=")[0]: text for text in (*SEARCH, *overrides)}.values()


def last_search(store="results"):
    return open_reader(store).launches()[-1]["search"]


def install(cli):
    cli.write("boxes.py", plugins.BOXES)
    cli.write("bowl.py", BOWL)

    def search(*overrides, store="results", status=0):
        outcome = cli.run(*words(*overrides), f"store={store}", status=status)
        return outcome, last_search(store) if status < 2 else None

    return search
