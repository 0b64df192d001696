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


# What is compiled, by the start of its modules' names, and about the seconds that this takes. The
# first that fits counts. What little of the engine only a protocol needs counts as that protocol.
_PARTS = {
    "sim.protocols.custom.own": ("your protocol", 1),
    "sim.protocols.custom": ("the host of your protocol", 3),
    "sim.protocols.gossip": ("gossip", 5),
    "sim.protocols.radio": ("the radio protocols", 3),
    "sim.protocols.rlnc": ("rlnc", 2),
    "sim.protocols.erasure": ("the erasure code", 2),
    "sim.blocks.routes": ("link ARQ", 3),
    "sim.blocks.decoder": ("the decoder", 2),
    "planner": ("the planner", 2),
    "sim": ("the engine", 3),
}


class _CompilingNotice(logging.Handler):
    """Speaks once of each part, as its first kernel is compiled."""

    def __init__(self) -> None:
        super().__init__()
        self._told: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        module = record.getMessage().rpartition(" ")[2]
        part, seconds = next((_PARTS[e] for e in _PARTS if module.startswith(e)), _PARTS["sim"])
        if part not in self._told and not (part == "the engine" and self._told - {"the planner"}):
            later = " Later runs will not wait for this." * (not self._told)
            print(f"Compiling {part}: about {seconds} s.{later}", file=sys.stderr)
        self._told.add(part)


def announce_compiling() -> None:
    """Say what is compiled, and for about how long."""
    logger = logging.getLogger("planner.compiling")
    logger.setLevel(logging.INFO)
    logger.addHandler(_CompilingNotice())
