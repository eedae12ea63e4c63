"""Time, handed to whatever waits, so that a simulated bench need not wait."""

import time
from typing import Protocol


class Clock(Protocol):
    """A source of time that can also wait."""

    def now_s(self) -> float:
        """Return the seconds since the clock was made."""

    def sleep(self, duration_s: float) -> None: ...


class RealClock:
    """The computer's own time."""

    def __init__(self) -> None:
        self._start_s = time.monotonic()

    def now_s(self) -> float:
        return time.monotonic() - self._start_s

    def sleep(self, duration_s: float) -> None:
        time.sleep(max(duration_s, 0.0))
