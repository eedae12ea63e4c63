"""Telling a dead switch port or antenna from an element that only looks away."""

import numpy as np

from ratestbed.model.arrays import Bools, Floats
from ratestbed.model.rig import Sounding
from ratestbed.model.units import from_db

DEAD_RATIO = from_db(-18.0)  # a dead port still passes what leaks from the others
_PARALLEL_COSINE = np.cos(np.radians(10))
_STILL_COSINE = np.cos(np.radians(1))
_LEAST_PEERS = 2
_CONVINCING_USERS = 3
"""One user may fade at one pose by chance. This many, counted over poses, do not."""


class ElementHealth:
    """An element is compared with those that point the same way, and with itself while it has not moved."""

    def __init__(self, element_count: int) -> None:
        self._evidence = np.zeros(element_count)
        self._last: tuple[Floats, Floats] | None = None

    @property
    def dead(self) -> tuple[int, ...]:
        return tuple(np.flatnonzero(self._evidence >= _CONVINCING_USERS).tolist())

    def observe(self, sounding: Sounding, boresights: Floats) -> None:
        gains = np.abs(sounding.channel) ** 2
        floor = np.zeros_like(gains) if sounding.error_variance is None else sounding.error_variance
        clear = floor * 4 / DEAD_RATIO
        last_gains, last_boresights = self._last or (gains, -boresights)
        still = (boresights * last_boresights).sum(1) > _STILL_COSINE
        parallel = (boresights @ boresights.T > _PARALLEL_COSINE) & ~np.eye(len(gains), dtype=bool)
        self._evidence[_shares(gains, _median(gains), clear)[0] > 4 * DEAD_RATIO] = 0
        for element in np.flatnonzero(self._suspects(gains)).tolist():
            peers, others = parallel[element], still & (np.arange(len(gains)) != element)
            if peers.sum() >= _LEAST_PEERS and not still[element]:
                self._weigh(element, gains, _median(gains[peers]), clear)
            if still[element] and others.sum() >= _LEAST_PEERS:
                change = _median(gains[others] / np.maximum(last_gains[others], 1e-300))
                heard_before = last_gains[element] > 0
                self._weigh(element, gains, last_gains[element] * np.where(heard_before, change, 0), clear)
        self._last = gains, boresights

    @staticmethod
    def _suspects(gains: Floats) -> Bools:
        """Only saves time: a dead row is far under the strongest for every user."""
        return np.asarray((gains <= 4 * DEAD_RATIO * gains.max(0)).all(1))

    def _weigh(self, element: int, gains: Floats, expected: Floats, clear: Floats) -> None:
        share, users = _shares(gains[element], expected, clear[element])
        if share < DEAD_RATIO:
            self._evidence[element] += users


def _median(gains: Floats) -> Floats:
    return np.asarray(np.median(gains, axis=0))


def _shares(gains: Floats, expected: Floats, clear: Floats) -> tuple[Floats, Floats]:
    """The mean of gains over expected, among the users who should be clearly heard, and their number."""
    counted = expected > clear
    ratios = np.divide(gains, expected, out=np.zeros(gains.shape), where=counted)
    users = counted.sum(-1)
    return ratios.sum(-1) / np.maximum(users, 1), users
