"""Settings of a launch as a whole. They never change what a trial is."""

from dataclasses import dataclass
from typing import Literal

from cpqp._errors import UsageError
from cpqp._settings import Count, Positive, Settings
from cpqp._store import Root, check_study_name, root_of


@dataclass(frozen=True, kw_only=True)
class Runner(Settings):
    kind: Literal["ray", "serial"] = "ray"
    address: str | None = None
    workers: Count | None = None
    cpus: Count = 1
    memory: Positive | None = None
    timeout: Positive | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.kind == "serial" and self.address:
            raise UsageError("address needs runner=ray")


@dataclass(frozen=True, kw_only=True)
class Tracking(Settings):
    kind: Literal["mlflow", "none"] = "mlflow"
    uri: str | None = None
    detail: Literal["auto", "trial", "variant"] = "auto"


@dataclass(frozen=True, kw_only=True)
class Study(Settings):
    name: str = "default"
    store: str = "results"
    snapshots: Literal["all", "last", "none"] = "all"
    rerun: Literal["none", "failed", "stale", "all"] = "none"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_study_name(self.name)
        root_of(self.store)

    @property
    def root(self) -> Root:
        return root_of(self.store)
