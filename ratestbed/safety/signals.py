"""Ctrl-C, SIGTERM and SIGHUP all unwind the program, but never in the middle of what must finish."""

import _thread
import contextlib
import signal
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NoReturn

from ratestbed.errors import Stopped

STOP_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
]


PATIENCE_S = 1.0
"""Enough for a sounding. A device that takes longer has failed, and the transmitters are on meanwhile."""


@dataclass
class _Delay:
    insistent: list[bool] = field(default_factory=list)  # one entry per open block
    pending: int | None = None
    reminder: threading.Timer | None = None

    def stop(self, number: int) -> NoReturn:
        if self.reminder:
            self.reminder.cancel()
        self.pending = self.reminder = None
        raise Stopped(number)


_delay = _Delay()


def _signal_again(number: int) -> None:
    if hasattr(signal, "pthread_kill"):  # which also ends a sleep
        signal.pthread_kill(threading.main_thread().ident or 0, number)
    else:
        _thread.interrupt_main(signal.Signals(number))


def _on_signal(number: int, _frame: object) -> None:
    if not any(_delay.insistent) and (not _delay.insistent or _delay.pending is not None):
        _delay.stop(number)
    if _delay.pending is None:
        _delay.pending, _delay.reminder = number, threading.Timer(PATIENCE_S, _signal_again, [number])
        _delay.reminder.start()


@contextlib.contextmanager
def stop_on_signals() -> Iterator[None]:
    """Raise `Stopped` on a stop signal. One that is being ignored, as under nohup, stays ignored."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    heeded = [n for n in STOP_SIGNALS if n == signal.SIGINT or signal.getsignal(n) is not signal.SIG_IGN]
    before = {number: signal.signal(number, _on_signal) for number in heeded}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextlib.contextmanager
def _hold_back(insist: bool) -> Iterator[None]:
    _delay.insistent.append(insist)
    try:
        yield
    finally:
        _delay.insistent.pop()
        if _delay.pending is not None and not _delay.insistent:
            _delay.stop(_delay.pending)


def block_signals() -> contextlib.AbstractContextManager[None]:
    """Hold back every stop signal until the block ends."""
    return _hold_back(insist=True)


def defer_signals() -> contextlib.AbstractContextManager[None]:
    """Hold back a stop signal until the block ends, a second signal comes, or PATIENCE_S has passed."""
    return _hold_back(insist=False)
