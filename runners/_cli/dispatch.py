"""The command line. It imports nothing heavy until a command runs."""

import io
import os
import sys
from collections.abc import Callable, Sequence
from importlib import import_module

from cpqp._errors import CpqpError, InvalidProblem, UsageError, suggest
from cpqp._signals import Terminated

from .parser import parsers


def main(arguments: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if arguments is None else arguments)
    top, commands = parsers()
    if not words or words[0].startswith("-"):
        top.parse_args(words)
        top.print_help(sys.stderr)
        return 2
    if words[0] not in commands:
        top.error(f"there is no command {words[0]!r}. {suggest(words[0], commands)}")
    options = commands[words[0]].parse_intermixed_args(words[1:])
    return exit_status(
        words[0], lambda: import_module(f"{__package__}.{words[0]}").execute(options)
    )


def exit_status(command: str, execute: Callable[[], int | None]) -> int:
    """Runs a command, and turns what goes wrong into a message."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name need not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = execute()
        sys.stdout.flush()
        return status or 0
    except BrokenPipeError:  # as with `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (CpqpError, OSError, MemoryError) as error:
        from .._terminal.console import say

        say(f"cpqp: error: {error or 'out of memory'}")
        return 2 if isinstance(error, UsageError | InvalidProblem) else 1
    except KeyboardInterrupt as interrupt:
        if command == "run":
            print(
                "\nInterrupted. Finished trials are kept; the same command resumes.",
                file=sys.stderr,
            )
        return 143 if isinstance(interrupt, Terminated) else 130
