"""What this machine is."""

import platform
from contextlib import suppress
from functools import cache
from pathlib import Path


@cache
def cpu_model() -> str:
    """ARM's processors give no name, but numbers for their maker and their part."""
    fields: dict[str, str] = {}
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            key, _, value = line.partition(":")
            fields.setdefault(key.strip(), value.strip())
    numbers = [fields[key] for key in ("CPU implementer", "CPU part") if key in fields]
    return fields.get("model name") or " ".join([platform.machine(), *numbers])
