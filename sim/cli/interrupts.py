"""Making Ctrl-C prompt and quiet, even inside a solver or the compiler."""

import _thread
import os
import signal
import socket
import sys
import threading
import time
from typing import Any

from planner.common.files import remove_scratch_files

INTERRUPTED = 130
_GRACE = 1.0  # seconds for Python to notice, before the process just ends


class Interrupts:
    """Turns SIGINT and SIGTERM into one `KeyboardInterrupt`, so that scratch files are removed."""

    def __init__(self) -> None:
        self.happened = False
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._raise)
        sys.unraisablehook = self._raise_again
        self._heard, self._told = socket.socketpair()
        self._told.setblocking(False)
        signal.set_wakeup_fd(self._told.fileno())
        threading.Thread(target=self._watch, daemon=True).start()

    def _raise(self, *_: object) -> None:
        self.happened = True
        raise KeyboardInterrupt

    def _raise_again(self, unraisable: Any) -> None:
        """The compiler calls back into Python, where an exception is printed and then lost."""
        if unraisable.exc_type is KeyboardInterrupt:
            threading.Timer(0.01, _thread.interrupt_main).start()
        elif not self.happened:
            sys.__unraisablehook__(unraisable)

    def _watch(self) -> None:
        """A solver runs no handler until it is done."""
        while (heard := self._heard.recv(1)) and heard[0] not in (signal.SIGINT, signal.SIGTERM):
            pass
        time.sleep(_GRACE)
        if heard and not self.happened:
            remove_scratch_files()
            os.write(2, b"Interrupted.\n")
            os._exit(INTERRUPTED)
