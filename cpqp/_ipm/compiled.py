"""Loops over vectors are compiled: NumPy's overhead would be most of a small problem's time."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile


class _FilePerTarget(IndexDataCacheFile):
    """Each signature and processor has a file, named after them, that says what it holds.

    Numba numbers its files and lists them in an index. Two processes that save at once take the
    same number, and from then on one is given the other's code.
    """

    def save(self, key: Any, data: Any) -> None:
        self._save_data(self._name(key), (self._source_stamp, key, data))

    def load(self, key: Any) -> Any:
        stamp, saved, data = self._load_data(self._name(key))
        return data if (stamp, saved) == (self._source_stamp, key) else None

    def _name(self, key: Any) -> str:
        signature, processor = key[:2]
        text = f"{numba.__version__} {signature} {processor}"
        return self._data_name(int(hashlib.sha256(text.encode()).hexdigest()[:12], 16))


class _ForgivingCache(FunctionCache):
    """A full disk or a killed process can leave a file empty or cut short. It is then made anew."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _FilePerTarget(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # damaged pickles raise nearly anything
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
