"""Loops over vectors are compiled: NumPy's overhead would be most of a small problem's time."""

from collections.abc import Callable
from typing import Any

import numba


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """The cache goes by a function's own file, so compiled code calls nothing in another file."""
    try:
        return numba.njit(cache=True, error_model="numpy")(function)
    except RuntimeError:  # nowhere to keep a cache
        return numba.njit(error_model="numpy")(function)
