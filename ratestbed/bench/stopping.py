"""A clock whose waits end early when another thread turns the bench off."""

import threading

from ratestbed.clock import Clock
from ratestbed.errors import StopRequested

_LONGEST_WAIT_S = 0.5


class StoppableClock:
    """Wraps a clock. Without it, turning the transmitters off would wait for a slow move to end."""

    def __init__(self, clock: Clock, stop_requested: threading.Event) -> None:
        self._clock = clock
        self._stop_requested = stop_requested

    def now_s(self) -> float:
        return self._clock.now_s()

    def sleep(self, duration_s: float) -> None:
        """Wait, or raise StopRequested within half a second of a stop being requested."""
        while True:
            if self._stop_requested.is_set():
                raise StopRequested("the bench was turned off from another thread")
            self._clock.sleep(min(duration_s, _LONGEST_WAIT_S))
            duration_s -= _LONGEST_WAIT_S
            if duration_s <= 0:
                return
