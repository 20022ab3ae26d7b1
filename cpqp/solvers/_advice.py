"""What each status but `optimal` tells the user: what happened, and what to try."""

_WORDS = {
    "stopped": ("the solver stopped before the end", "protocol=solve for a judged solution"),
    "inaccurate": (
        "the solver did not reach the tolerance",
        "another solver, centring and scaling the data, or a looser tolerance",
    ),
    "infeasible": (
        "the solver says that no point meets all rows and bounds, without proof",
        "relaxing the constraints, after checking their signs and units",
    ),
    "unbounded": (
        "the solver says that the objective has no limit, without proof",
        "bounding the variables, after checking the objective's sense",
    ),
    "iteration_limit": (
        "the solver ran out of iterations",
        "a higher limit (solver.max_iterations, or a peer's option), or a looser tolerance",
    ),
    "numerical_error": (
        "rounding errors stopped the solver",
        "another solver or linear algebra, or units that bring the data nearer to 1",
    ),
    "unsupported": ("the solver cannot take this problem", "solver=exact with protocol=solve"),
    "invalid_problem": ("the problem is no convex QP", "again once the problem is mended"),
    "timeout": (
        "the solver ran out of time",
        "a higher limit (runner.timeout, or a peer's option)",
    ),
    "crashed": (
        "the solver's process died",
        "more memory (runner.memory), or runner=serial under a debugger",
    ),
    "error": ("the solver failed", "runner=serial under a debugger"),
}


def outcome(status: str, happened: str | None = None, advice: str | None = None) -> dict[str, str]:
    """The columns `status` and `message`. What is not given is what usually fits the status."""
    usual = _WORDS[status]
    happened = (happened or usual[0]).rstrip()
    stop = "" if happened.endswith((".", "?", "!")) else "."
    return {"status": status, "message": f"{happened}{stop} Try {advice or usual[1]}."}
