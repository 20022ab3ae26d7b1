"""Typed settings. A class's signature is its schema, so each default is written once."""

import dataclasses
import inspect
import math
import types
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from numbers import Integral, Real
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

from cpqp._errors import UsageError, suggest

REQUIRED = inspect.Parameter.empty


@dataclass(frozen=True)
class Interval:
    """Annotates a number. `ends` says which ends belong, as in "[)"."""

    low: float
    high: float = math.inf
    ends: str = "[)"

    def __contains__(self, value: float) -> bool:
        above = value >= self.low if self.ends[0] == "[" else value > self.low
        return above and (value <= self.high if self.ends[1] == "]" else value < self.high)

    def __str__(self) -> str:
        if self.high == math.inf:
            return f"{'at least' if self.ends[0] == '[' else 'above'} {self.low:g}"
        return f"in {self.ends[0]}{self.low:g}, {self.high:g}{self.ends[1]}"


Count = Annotated[int, Interval(1)]
Natural = Annotated[int, Interval(0)]
Positive = Annotated[float, Interval(0, ends="()")]
NonNegative = Annotated[float, Interval(0)]
Fraction = Annotated[float, Interval(0, 1, "()")]
UpToOne = Annotated[float, Interval(0, 1, "(]")]


class Settings:
    """Base of frozen dataclasses whose fields are checked against their annotations."""

    def __post_init__(self) -> None:
        for name, (kind, default) in schema(type(self)).items():  # type: ignore[arg-type]
            if (value := getattr(self, name)) is not default:
                object.__setattr__(self, name, convert(name, value, kind))


@cache
def schema(target: Callable[..., Any]) -> dict[str, tuple[Any, Any]]:
    """The type and default of each keyword that a class or function takes."""
    plain_class = inspect.isclass(target) and not dataclasses.is_dataclass(target)
    try:
        annotated = target.__init__ if plain_class else target
        hints = get_type_hints(annotated, include_extras=True)
    except (NameError, TypeError):  # a plug-in's annotations need not resolve
        hints = {}
    found = {
        name: (hints.get(name, Any), parameter.default)
        for name, parameter in inspect.signature(target).parameters.items()
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
    }
    if dataclasses.is_dataclass(target):
        for field in dataclasses.fields(target):
            if field.name in found and field.default_factory is not dataclasses.MISSING:
                found[field.name] = found[field.name][0], field.default_factory()
    return found


def fixed_settings(target: Callable[..., Any]) -> dict[str, Any]:
    """Settings that define a class, such as the zero perturbation of `Unperturbed`."""
    if not (inspect.isclass(target) and issubclass(target, Settings)):
        return {}
    fields = dataclasses.fields(target)  # type: ignore[arg-type]
    return {field.name: field.default for field in fields if not field.init}


def convert(key: str, value: Any, kind: Any) -> Any:
    """`value` in the one spelling of its type, so that 1 and 1.0 name the same trial."""
    try:
        return _convert(value, kind)
    except (TypeError, OverflowError):
        options = [option for option in _literals(kind) if isinstance(option, str)]
        hint = suggest(value, options) if options and isinstance(value, str) else ""
        hint = f" {hint}" if hint.startswith("Did") else ""
        raise UsageError(f"{key} must be {describe(kind)}, not {value!r}.{hint}") from None


def _convert(value: Any, kind: Any) -> Any:
    origin, arguments = get_origin(kind), get_args(kind)
    number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if origin is Annotated:
        value = _convert(value, arguments[0])
        if all(value in rule for rule in arguments[1:] if isinstance(rule, Interval)):
            return value
    elif origin in (Union, types.UnionType):
        for option in arguments:
            try:
                return _convert(value, option)
            except TypeError:
                continue
    elif origin is Literal:
        if any(value == option and type(value) is type(option) for option in arguments):
            return value
    elif origin in (list, Sequence):
        if isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1:
            return [_convert(item, arguments[0]) for item in value]
    elif origin is Mapping:
        if isinstance(value, Mapping):
            return dict(value)
    elif kind is float:
        if number:
            return float(value) + 0.0  # -0.0 is 0.0
    elif kind is int:
        if number and (isinstance(value, Integral) or value == int(value)):
            return int(value)
    elif kind in (bool, str, type(None)):
        if isinstance(value, kind):
            return value
    else:
        return value
    raise TypeError


def _literals(kind: Any) -> list[Any]:
    if get_origin(kind) is Literal:
        return list(get_args(kind))
    return [option for argument in get_args(kind) for option in _literals(argument)]


def describe(kind: Any) -> str:
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return " ".join([describe(arguments[0]), *map(str, arguments[1:])])
    if origin in (Union, types.UnionType):
        return " or ".join(map(describe, arguments))
    if origin is Literal:
        return "one of " + ", ".join(map(str, arguments))
    if origin in (list, Sequence):
        return f"a list, each item {describe(arguments[0])}"
    names = {float: "a number", int: "a whole number", bool: "true or false", str: "text"}
    return "null" if kind is type(None) else names.get(kind, "a mapping")
