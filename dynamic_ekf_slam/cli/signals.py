"""Ctrl-C and SIGTERM: a command cleans up before it ends, and a run keeps what it has."""

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_ENDINGS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]
_ECHO = 0.5  # s; a wrapper such as `timeout` passes one signal on twice


@contextmanager
def handling(handler: Callable[[int], None]) -> Iterator[None]:
    """A signal that is ignored, as under `nohup`, stays so."""
    before = {}
    if threading.current_thread() is threading.main_thread():
        for number in _ENDINGS:
            if signal.getsignal(number) not in (signal.SIG_IGN, None):
                before[number] = signal.signal(number, lambda number, _: handler(number))
    try:
        yield
    finally:
        for number, usual in before.items():
            signal.signal(number, usual)


def leave(number: int) -> None:
    """By an exception, so that temporary files are removed on the way out."""
    if number == signal.SIGINT:
        raise KeyboardInterrupt
    signal.signal(number, signal.SIG_IGN)  # a repeat must not cut that short
    sys.exit(128 + number)


class StopRequest:
    """A handler that only takes note of the first signal. A second one ends the command."""

    def __init__(self) -> None:
        self.signal = 0
        self._since = 0.0

    def __call__(self, number: int) -> None:
        if not self.signal:
            self.signal, self._since = number, time.monotonic()
        elif time.monotonic() - self._since >= _ECHO:
            leave(number)
