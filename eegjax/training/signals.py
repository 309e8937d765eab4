"""Lets a run finish its wave and save before it stops."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class Interrupted(KeyboardInterrupt):
    """Training stopped on a signal, after saving."""

    def __init__(self, message: str, signal_number: int) -> None:
        super().__init__(message)
        self.signal_number = signal_number

    def _render_traceback_(self) -> list[str]:  # what a notebook shows
        return [str(self)]


@contextmanager
def deferred_signals(at_once: bool = False) -> Iterator[list[int]]:
    """Yields the list of SIGINTs and SIGTERMs received so far. A second Ctrl-C stops, or `at_once` any signal."""
    received: list[int] = []

    def note(number: int, _: Any) -> None:
        received.append(number)
        if at_once or received.count(signal.SIGINT) > 1:
            raise KeyboardInterrupt

    if threading.current_thread() is not threading.main_thread():
        yield received
        return
    previous = {number: signal.signal(number, note) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield received
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
