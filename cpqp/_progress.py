"""Progress bars on stderr. A log file gets a whole line now and then, and nothing is erased."""

import sys
from typing import Any

from tqdm import tqdm

_SECONDS_IN_TERMINAL, _SECONDS_IN_LOG = 0.2, 10


class _Lines:
    def __init__(self) -> None:
        self._last = ""

    def write(self, text: str) -> None:
        if (line := text.strip()) and line != self._last:
            self._last = line
            sys.stderr.write(f"{line}\n")

    def flush(self) -> None:
        sys.stderr.flush()


def progress_bar(**options: Any) -> tqdm:
    """Takes tqdm's options."""
    if sys.stderr.isatty():
        return tqdm(mininterval=_SECONDS_IN_TERMINAL, dynamic_ncols=True, **options)
    return tqdm(file=_Lines(), mininterval=_SECONDS_IN_LOG, position=0, **options)
