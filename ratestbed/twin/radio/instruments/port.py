"""A simulated instrument as a VISA port within this process."""

import errno
import os
from collections import deque
from dataclasses import dataclass

from ratestbed.clock import Clock
from ratestbed.twin.radio.scpi import ScpiDevice


@dataclass(frozen=True)
class _Reply:
    """A line on its way back, and the time at which it arrives."""

    text: str
    ready_s: float


class ScpiPort:
    """A connection to a simulated instrument. It charges the clock for the time that each request takes."""

    def __init__(self, device: ScpiDevice, clock: Clock, timeout_s: float) -> None:
        self._device = device
        self._clock = clock
        self._timeout_s = timeout_s
        self._replies = deque([_Reply("", 0.0)] if device.greeting else [])
        self._is_broken = False

    def write(self, line: str) -> None:
        self._clock.sleep(self._device.request_s)
        self.deliver(line, self._clock.now_s() + self._device.duration_s(line))

    def deliver(self, line: str, ready_s: float) -> None:
        """Have the instrument carry out a line now, and answer at `ready_s`, unless a fault is planted."""
        fault = self._device.faults.for_next_request()
        if fault == "drop":
            self._is_broken = True
        if self._is_broken or fault == "silence":
            return
        answer = self._device.answer(line)
        if answer is not None:
            lateness_s = 1.5 * self._timeout_s if fault == "late" else 0.0
            self._replies.append(_Reply(answer, ready_s + lateness_s))

    def reply_time_s(self) -> float | None:
        """Return when the next reply arrives, or None if none is on its way."""
        return self._replies[0].ready_s if self._replies else None

    def read(self) -> str:
        return self.read_until(self._clock.now_s() + self._timeout_s)

    def read_until(self, deadline_s: float) -> str:
        """Wait for the next reply, and raise TimeoutError at the deadline."""
        ready_s = self.reply_time_s()
        if ready_s is None or ready_s > deadline_s:
            self._clock.sleep(deadline_s - self._clock.now_s())
            raise OSError(errno.ETIMEDOUT, os.strerror(errno.ETIMEDOUT))
        self._clock.sleep(ready_s - self._clock.now_s())
        return self._replies.popleft().text

    def start_query(self, line: str) -> "_PendingReply":
        duration_s = self._device.request_s + self._device.duration_s(line)
        return _PendingReply(self, self._clock, line, duration_s, self._timeout_s)

    def close(self) -> None:
        self._is_broken = True


class _PendingReply:
    """A query that runs while its caller does something else.

    Virtual time has no threads, so the instrument measures at the first look after half the query's time.
    """

    def __init__(self, port: ScpiPort, clock: Clock, line: str, duration_s: float, timeout_s: float) -> None:
        self._port = port
        self._clock = clock
        self._undelivered: str | None = line
        self._measured_s = clock.now_s() + duration_s / 2
        self._ready_s = clock.now_s() + duration_s
        self._deadline_s = clock.now_s() + timeout_s

    def _deliver(self) -> None:
        if self._undelivered is not None:
            self._port.deliver(self._undelivered, self._ready_s)
            self._undelivered = None

    def done(self) -> bool:
        """Return whether the reply has arrived or the timeout has passed."""
        now_s = self._clock.now_s()
        if now_s >= self._measured_s:
            self._deliver()
        ready_s = self._port.reply_time_s()
        has_arrived = ready_s is not None and now_s >= ready_s
        return has_arrived or now_s >= self._deadline_s

    def result(self) -> str:
        self._clock.sleep(min(self._measured_s, self._deadline_s) - self._clock.now_s())
        self._deliver()
        return self._port.read_until(self._deadline_s)
