"""The `codedflow` command. Whatever is slow to import waits until a command needs it."""

import gc
import os
import sys
from collections.abc import Sequence

from planner.common.errors import InputError
from sim.cli.interrupts import INTERRUPTED, Interrupts


def main() -> None:
    """Run the process's command. Ctrl-C and a closed pipe end it without a traceback."""
    interrupts = Interrupts()
    # The imports make a great many objects that live to the end, and scanning them is slow.
    gc.set_threshold(200_000)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # names must not crash a narrow encoding
    try:
        status = execute(sys.argv[1:])
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 1
    except BaseException:
        if not interrupts.happened:  # compiled code may turn Ctrl-C into another exception
            raise
    if interrupts.happened:
        print("Interrupted.", file=sys.stderr)
        status = INTERRUPTED
    gc.freeze()
    sys.exit(status)


def execute(arguments: Sequence[str]) -> int:
    """Run a command, and give its exit status."""
    from sim.cli.app import app

    try:
        app(arguments, prog_name="codedflow")
    except SystemExit as done:
        return int(done.code or 0)
    except InputError as error:
        from sim.cli.terminal import printable

        print(f"Error: {printable(str(error))}", file=sys.stderr)
        return 2
    return 0
