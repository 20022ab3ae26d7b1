"""What a Ray worker does with a job: hand it to the sandbox that it keeps between jobs."""

import hashlib
import pickle
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import cpqp

from ..job import carry_out
from ..output import Output, outputs
from ..sandbox import Sandbox

_sandboxes: dict[str, Sandbox] = {}


@cache
def installed_version() -> str:
    """The release, and a hash of the code that trials depend on."""
    state, core = hashlib.sha256(), Path(cpqp.__file__).parent
    skipped = {"runners", "analysis", "conf"}
    paths = [path for path in core.rglob("*.py") if path.relative_to(core).parts[0] not in skipped]
    for path in [*sorted(paths), *sorted(Path(__file__).parents[1].rglob("*.py"))]:
        state.update(path.read_bytes())
    return f"{cpqp.__version__} (source {state.hexdigest()[:8]})"


def run_job(launch: str, environment: bytes, job: bytes) -> Iterator[Output]:
    import ray

    if launch not in _sandboxes:
        while _sandboxes:
            _sandboxes.popitem()[1].close()
        _sandboxes[launch] = Sandbox(pickle.loads(environment))
    for output in outputs(carry_out(pickle.loads(job), _sandboxes[launch])):
        if output is not None:
            yield output._replace(node=ray.get_runtime_context().get_node_id())
