"""Loops over vectors are compiled: NumPy's overhead would be most of a small problem's time."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache


class _ForgivingCache(FunctionCache):
    """A full disk or a killed process can leave a file empty or cut short. It is then made anew."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # damaged pickles raise nearly anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):  # the kernel works without its cache
            super().save_overload(sig, data)


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """The cache goes by a function's own file, so compiled code calls nothing in another file."""
    kernel: Any = numba.njit(error_model="numpy")(function)
    with suppress(RuntimeError):  # nowhere to keep a cache
        kernel._cache = _ForgivingCache(function)
    return kernel
