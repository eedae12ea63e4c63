"""Ctrl-C, SIGTERM and SIGHUP all unwind the program, but never in the middle of what must finish."""

import _thread
import contextlib
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NoReturn

from ratestbed.errors import Stopped

STOP_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
]

PATIENCE_S = 1.0
"""Enough for a sounding. A device that takes longer has failed, and the transmitters are on meanwhile."""


@dataclass
class _HeldBack:
    """The blocks of the main thread that hold signals back, and the signal that waits for them to end."""

    blocks: list[bool] = field(default_factory=list)
    """True for each open `block_signals`, and False for each open `defer_signals`."""
    pending: BaseException | None = None
    reminder: threading.Timer | None = None

    def release(self, stop: BaseException) -> NoReturn:
        if self.reminder:
            self.reminder.cancel()
        self.pending = None
        self.reminder = None
        raise stop


_held_back = _HeldBack()


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _signal_again(number: int) -> None:
    if hasattr(signal, "pthread_kill"):  # which also ends a sleep
        signal.pthread_kill(threading.main_thread().ident or 0, number)
    else:
        _thread.interrupt_main(signal.Signals(number))


def _on_signal(exception_for: Callable[[int], BaseException], number: int, _frame: object) -> None:
    """Raise the signal's exception now, or keep it until the open blocks end."""
    is_blocked = any(_held_back.blocks)
    is_deferred = bool(_held_back.blocks) and _held_back.pending is None
    if not is_blocked and not is_deferred:
        _held_back.release(exception_for(number))
    if _held_back.pending is None:
        _held_back.pending = exception_for(number)
        _held_back.reminder = threading.Timer(PATIENCE_S, _signal_again, [number])
        _held_back.reminder.start()


@contextlib.contextmanager
def _handling(numbers: Iterable[int], exception_for: Callable[[int], BaseException]) -> Iterator[None]:
    """Handle these signals within the block. Only the main thread can, so elsewhere this does nothing."""
    handler = partial(_on_signal, exception_for)
    before = {number: signal.signal(number, handler) for number in numbers} if _is_main_thread() else {}
    try:
        yield
    finally:
        for number, earlier_handler in before.items():
            # A notebook's kernel puts in its own handler for each cell, and that one must stay.
            if signal.getsignal(number) is handler and _is_main_thread():
                signal.signal(number, earlier_handler)


def stop_on_signals() -> contextlib.AbstractContextManager[None]:
    """Raise `Stopped` on any stop signal, as a command does. One that nohup ignores stays ignored."""
    numbers = [n for n in STOP_SIGNALS if n == signal.SIGINT or signal.getsignal(n) is not signal.SIG_IGN]
    return _handling(numbers, Stopped)


def _as_python_would(number: int) -> BaseException:
    return KeyboardInterrupt() if number == signal.SIGINT else Stopped(number)


def unwind_on_signals() -> contextlib.AbstractContextManager[None]:
    """Make stop signals unwind a user's script, so that its `with` blocks end.

    Ctrl-C stays a KeyboardInterrupt, and the others become a SystemExit. A handler that the script has
    put in itself is left alone.
    """
    defaults = (signal.SIG_DFL, signal.default_int_handler)
    numbers = [number for number in STOP_SIGNALS if signal.getsignal(number) in defaults]
    return _handling(numbers, _as_python_would)


@contextlib.contextmanager
def _hold_back(blocks_all: bool) -> Iterator[None]:
    """Keep a signal waiting within the block. Signals reach the main thread alone."""
    if not _is_main_thread():
        yield
        return
    _held_back.blocks.append(blocks_all)
    try:
        yield
    finally:
        _held_back.blocks.pop()
        if _held_back.pending is not None and not _held_back.blocks:
            _held_back.release(_held_back.pending)


def block_signals() -> contextlib.AbstractContextManager[None]:
    """Hold back every stop signal until the block ends."""
    return _hold_back(blocks_all=True)


def defer_signals() -> contextlib.AbstractContextManager[None]:
    """Hold back a stop signal until the block ends, a second signal comes, or PATIENCE_S has passed."""
    return _hold_back(blocks_all=False)
