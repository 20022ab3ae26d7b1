"""What a search may vary, and its own settings."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from cpqp._errors import UsageError
from cpqp._identity import Group
from cpqp._settings import Count, Fraction, Natural, Settings

from .overrides import Override


@dataclass(frozen=True, kw_only=True)
class SearchSettings(Settings):
    kind: Literal["none", "tpe", "random", "sobol"] = "none"
    variants: Count = 40
    seed: Natural = 0
    metric: str | None = None
    holdout: Fraction = 0.3


@dataclass(frozen=True)
class Search:
    """`groups_of` gives a candidate's groups, from a value for each key of `space`."""

    settings: SearchSettings
    space: dict[str, Override]
    groups_of: Callable[[Mapping[str, Any]], list[Group]]


def space_of(settings: SearchSettings, blocks: list[dict[str, Override]]) -> dict[str, Override]:
    """The swept settings of the solver. Without a search there are none."""
    searching = settings.kind != "none"
    for key, override in (item for block in blocks for item in block.items()):
        if not override.values and not searching:
            raise UsageError(
                f"{key} is an interval, and a grid needs its points: use range() or a list, or "
                "search=tpe"
            )
        if not override.values and not _is_searchable(key):
            raise UsageError(f"{key} is an interval, but a search varies only solver.* settings")
    if not searching:
        return {}
    if len(blocks) > 1:
        raise UsageError("a search takes one `sweep:` block")
    space = {k: v for k, v in blocks[0].items() if _is_searchable(k) and len(v.values) != 1}
    if not space:
        raise UsageError(
            f"search={settings.kind} needs a setting to vary, as in "
            "'solver.perturbation=tag(log,interval(1e-5,1))'"
        )
    return space


def _is_searchable(key: str) -> bool:
    return key.startswith("solver.") and key != "solver._target_"


def samples(space: Mapping[str, Override]) -> Iterator[dict[str, Any]]:
    """Candidates that try each key's ends or choices, so that a bad one fails before the launch."""
    listed = {key: (o.span.low, o.span.high) if o.span else o.values for key, o in space.items()}
    for position in range(max(map(len, listed.values()))):
        yield {key: values[position % len(values)] for key, values in listed.items()}
