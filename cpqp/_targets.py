"""Find what a `_target_` names."""

from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any

from cpqp._errors import UsageError


def locate(target: Any) -> Callable[..., Any]:
    if not isinstance(target, str):
        raise UsageError(f"_target_ must be text such as my_module.MyClass, not {target!r}")
    try:
        module, _, name = target.rpartition(".")
        try:
            found = resolve_name(f"{module}:{name}")
        except ModuleNotFoundError:
            found = resolve_name(target)  # a class inside a class
    except Exception as error:  # importing runs the user's code
        raise UsageError(
            f"cannot import _target_ {target}: {type(error).__name__}: {error}"
        ) from error
    if not callable(found):
        raise UsageError(f"_target_ {target} is not a class or a function")
    return found
