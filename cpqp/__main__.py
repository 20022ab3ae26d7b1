"""`python -m cpqp` is the `cpqp` command."""

import sys
from importlib.metadata import entry_points

(script,) = {entry.load() for entry in entry_points(group="console_scripts", name="cpqp")}
sys.exit(script())
