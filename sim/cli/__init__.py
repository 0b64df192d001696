"""The `codedflow` command. Whatever is slow to import waits until a command needs it."""

import os
import sys

from planner.errors import InputError
from sim.cli.interrupts import INTERRUPTED, Interrupts


def main() -> None:
    """Run a command. Bad input and Ctrl-C end in a message, not a traceback."""
    interrupts = Interrupts()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # names must not crash a narrow encoding
    try:
        from sim.cli.app import app

        app(prog_name="codedflow")
    except BaseException as error:
        if interrupts.happened:  # compiled code may have turned it into another exception
            print("Interrupted.", file=sys.stderr)
            sys.exit(INTERRUPTED)
        if isinstance(error, BrokenPipeError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            sys.exit(1)
        if not isinstance(error, InputError):
            raise
        from sim.cli.terminal import printable

        print(f"Error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)
