"""Standard output and standard error, where the reader may leave and the disk may fill."""

import errno
import logging
import os
import sys
from collections.abc import Callable
from typing import Any, TextIO


class GuardedStream:
    """A stream that takes no more after its first `failure`, and raises nothing."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream or open(os.devnull, "w")  # noqa: SIM115, PTH123
        self.failure: OSError | None = None
        if hasattr(self._stream, "reconfigure"):
            self._stream.reconfigure(errors="backslashreplace")  # for names in a narrow encoding

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @property
    def lost_output(self) -> bool:
        """Whether something failed to reach a reader who still wanted it."""
        closed = (errno.EPIPE, errno.EINVAL) if sys.platform == "win32" else (errno.EPIPE,)
        return self.failure is not None and self.failure.errno not in closed

    def write(self, text: str) -> int:
        self._attempt(self._stream.write, text)
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def _attempt(self, action: Callable[..., object], *arguments: str) -> None:
        try:
            action(*arguments)
        except OSError as error:
            self.failure = self.failure or error
            # What is still buffered would fail again when Python exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())


class _CompilingNotice(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        self.setLevel(logging.CRITICAL)  # once
        print("Compiling the fast loops. Later runs will not wait for this.", file=sys.stderr)


def announce_compiling() -> None:
    """Say so when the first kernel is compiled."""
    logger = logging.getLogger("planner.compiling")
    logger.setLevel(logging.INFO)
    logger.addHandler(_CompilingNotice())
