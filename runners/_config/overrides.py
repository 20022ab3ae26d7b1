"""Hydra's override grammar, with sweeps expanded."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, IntervalSweep, QuotedString, RangeSweep
from hydra.errors import HydraException

from cpqp._errors import UsageError

from .sbatch import is_for_sbatch

MAX_GROUPS = 1_000_000
RESET = object()
"""The value of `~key`: back to the default."""

_KEY = re.compile(r"(\+{0,2}|~)([\w.]+)")
# These hold users' text, which Hydra's grammar would refuse (accents) or change (007 to 7).
_TEXT_KEYS = {"name", "store", "suite.path", "suite.include", "suite.exclude", "suite.mirror"}
_TEXT_KEYS |= {"runner.address", "tracking.uri"}
_NEVER_SWEPT = {"store", "tracking.uri"}

Options = Callable[[str], list[str]]


@dataclass(frozen=True)
class Span:
    """The numbers of an interval or, with a `step`, of a range. Both ends belong."""

    low: float
    high: float
    step: float | None
    tags: frozenset[str]


@dataclass(frozen=True)
class Override:
    """An interval has a `span` and no `values`, and a range has both."""

    values: tuple[Any, ...]
    span: Span | None = None


def parse_all(texts: Iterable[str], options: Options) -> dict[str, Override]:
    """`options(group)` lists a config group, for `glob()`."""
    found: dict[str, Override] = {}
    for text in texts:
        left, equals, value = text.partition("=")
        match = _KEY.fullmatch(left)
        if not match or not (equals or match[1] == "~"):
            raise UsageError(f"{text!r} is not an override: write key=value, as in suite=qts1")
        key = match[2]
        override = Override((RESET,)) if match[1] == "~" else _override(key, value, options)
        if found.setdefault(key, override) != override:
            raise UsageError(f"{key} is given twice. To sweep it, write {key}=a,b")
    return found


def parse_block(block: Any, options: Options) -> dict[str, Override]:
    """A `sweep` block of an experiment file. A YAML list is a sweep, as is text with commas."""
    if not isinstance(block, Mapping):
        raise UsageError(
            f"sweep must map keys to values, as in `suite: qts1,qts2`; found {block!r}"
        )
    found: dict[str, Override] = {}
    for key, value in block.items():
        if isinstance(value, Mapping):
            found |= parse_block({f"{key}.{inner}": v for inner, v in value.items()}, options)
        elif isinstance(value, str):
            found |= parse_all([f"{key}={value}"], options)
        elif value == []:
            raise UsageError(f"the sweep over {key} is empty")
        else:
            found[str(key)] = Override(tuple(value) if isinstance(value, list) else (value,))
    return found


def _override(key: str, text: str, options: Options) -> Override:
    verbatim = is_for_sbatch(key)
    try:
        parsed = OverridesParser.create().parse_override(f"key={text}")
    except HydraException as error:
        if verbatim:
            return Override((text,))
        if key in _TEXT_KEYS:
            return Override(_plain_text(key, text))
        cause = str(error).splitlines()[0]
        raise UsageError(f"cannot read the value in {key}={text}: {cause}. Quote text") from None

    if not parsed.is_sweep_override():
        value = parsed.value()
        retyped = key in _TEXT_KEYS and isinstance(value, bool | int | float)
        retyped |= verbatim and type(value) in (int, float, list)
        return Override((text if retyped else value,))
    if key in _NEVER_SWEPT or verbatim:
        return Override((text,))
    sweep = parsed._value
    if isinstance(sweep, IntervalSweep):
        assert sweep.start is not None and sweep.end is not None
        return Override((), Span(sweep.start, sweep.end, None, frozenset(sweep.tags)))
    if isinstance(sweep, Glob):
        values = sweep.filter(options(key))
    else:
        values = list(islice(parsed.sweep_iterator(), MAX_GROUPS + 1))
    if not values:
        raise UsageError(f"the sweep {key}={text} is empty")
    if key in _TEXT_KEYS:
        values = [str(value) if isinstance(value, int | float) else value for value in values]
    span = None
    if isinstance(sweep, RangeSweep) and not sweep.shuffle and key not in _TEXT_KEYS:
        ends: Any = sorted([values[0], values[-1]])  # type: ignore[type-var]
        span = Span(ends[0], ends[1], abs(sweep.step), frozenset(sweep.tags))
    return Override(tuple(map(_unquoted, values)), span)


def _plain_text(key: str, text: str) -> tuple[Any, ...]:
    if key not in _NEVER_SWEPT and key != "name" and re.fullmatch(r"\[[^][]*\]", text):
        return ([item.strip(" '\"") for item in text[1:-1].split(",")],)
    return (text,)


def _unquoted(value: Any) -> Any:
    if isinstance(value, list):
        return [_unquoted(item) for item in value]
    if isinstance(value, dict):
        return {key: _unquoted(item) for key, item in value.items()}
    return value.text if isinstance(value, QuotedString) else value
