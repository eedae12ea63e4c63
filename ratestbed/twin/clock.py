"""The clock of the in-process twin."""


class VirtualClock:
    """Keeps a time that passes only when something sleeps, and then at once."""

    def __init__(self) -> None:
        self._now_s = 0.0

    def now_s(self) -> float:
        return self._now_s

    def sleep(self, duration_s: float) -> None:
        self._now_s += max(float(duration_s), 0.0)
