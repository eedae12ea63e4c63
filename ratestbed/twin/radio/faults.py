"""Faults that a test plants on the way to a simulated device."""

from typing import Literal, get_args

FaultKind = Literal["silence", "late", "drop"]
"""`silence` loses a request, `late` answers it after the client gave up, and `drop` breaks the link."""
FAULT_KINDS: tuple[FaultKind, ...] = get_args(FaultKind)


class Faults:
    """Decides which of a device's requests fail."""

    def __init__(self) -> None:
        self._kind: FaultKind | None = None
        self._successes_left = 0
        self._failures_left = 0

    def plant(self, kind: FaultKind, count: int = 1, after: int = 0) -> None:
        """Let the first `after` requests succeed, and the next `count` fail. A count of 0 lifts the fault."""
        self._kind = kind
        self._successes_left = after
        self._failures_left = count

    def for_next_request(self) -> FaultKind | None:
        """Count one request, and return the fault that hits it, if any."""
        if self._successes_left:
            self._successes_left -= 1
        elif self._failures_left:
            self._failures_left -= 1
            return self._kind
        return None
