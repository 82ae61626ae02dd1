"""Putting off Ctrl-C for the moment in which a result is recorded or a program is started."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any


class Shield:
    """Within `with shield:`, a signal's handler waits for the block to end. Entering costs next to nothing.

    If the user's function swallowed a Ctrl-C, entering raises it again: that evaluation was cut short.
    """

    def __init__(self, handlers: dict[int, Any]) -> None:
        self._handlers, self._up, self._swallowed = handlers, False, False
        self.waiting: int | None = None

    def __enter__(self) -> None:
        if self._swallowed:
            raise KeyboardInterrupt
        self._up = True

    def __exit__(self, *exception: object) -> None:
        self._up = False
        if self.waiting is not None:
            number, self.waiting = self.waiting, None
            self.handle(number, None)

    def handle(self, number: int, frame: FrameType | None) -> None:
        # A second signal gets through, in case the disk hangs.
        if self._up and self.waiting is None:
            self.waiting = number
            return
        try:
            self._handlers[number](number, frame)
        except KeyboardInterrupt:
            self._swallowed = True
            raise


@contextmanager
def shielding() -> Iterator[Shield]:
    """A shield in front of Python's handlers of SIGINT and SIGTERM, which are put back afterwards."""
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    handlers: dict[int, Any] = {number: handler for number in numbers if callable(handler := signal.getsignal(number))}
    shield = Shield(handlers)
    try:
        for number in handlers:
            signal.signal(number, shield.handle)
        yield shield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
