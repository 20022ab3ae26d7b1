"""Settings as columns of `trials`.

Every file has a typed column for each built-in setting, so that all files share one schema and any
Parquet reader opens a whole store. A plug-in's settings, and values such as lists that do not fit
their column, go into the map `other_settings`.
"""

import inspect
import json
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, get_args

import pyarrow as pa

from cpqp import protocols, solvers, suites
from cpqp._settings import Settings, schema
from cpqp._tables import SCHEMAS, printable

OTHER_SETTINGS = "other_settings"
_ARROW_TYPES = {float: pa.float64(), int: pa.int64(), bool: pa.bool_(), str: pa.string()}


@cache
def setting_types() -> dict[str, type]:
    """Column names such as `solver_perturbation`, with their Python types."""
    found: dict[str, type] = {}
    for group, package in (("suite", suites), ("solver", solvers), ("protocol", protocols)):
        for member in (getattr(package, name) for name in package.__all__):
            if inspect.isclass(member) and issubclass(member, Settings):
                for name, (kind, _) in schema(member).items():  # type: ignore[arg-type]
                    found[f"{group}_{name}"] = _scalar_type(kind)
    return dict(sorted(found.items()))


def _scalar_type(kind: Any) -> type:
    """The first scalar type that an annotation names."""
    if kind in _ARROW_TYPES:
        return kind
    return _scalar_type(get_args(kind)[0]) if get_args(kind) else str


@cache
def trials_schema() -> pa.Schema:
    settings = [(name, _ARROW_TYPES[kind]) for name, kind in setting_types().items()]
    other = OTHER_SETTINGS, pa.map_(pa.string(), pa.string())
    return pa.schema([*SCHEMAS["trials"], *settings, other])


def setting_columns(
    group: str, settings: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, str]]:
    """The values for typed columns, and the entries for the map, as JSON unless they are text."""
    typed, other = {}, {}
    for name, value in _flatten(group, settings):
        kind = setting_types().get(name)
        whole = type(value) is int and abs(value) < 2**53
        if (type(value) is kind and kind is not int) or (whole and kind in (int, float)):
            typed[name] = value
        elif value is not None:
            other[name] = (
                printable(value) if isinstance(value, str) else json.dumps(value, default=repr)
            )
    return typed, other


def _flatten(prefix: str, settings: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in settings.items():
        name = prefix if key == "_target_" else f"{prefix}_{key}"
        if isinstance(value, Mapping):
            yield from _flatten(name, value)
        else:
            yield name, value
