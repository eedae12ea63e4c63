"""Telling a dead switch port or antenna from an element that only looks away."""

import numpy as np

from ratestbed.model.arrays import Bools, Floats
from ratestbed.model.rig import Sounding
from ratestbed.model.units import from_db

DEAD_RATIO = from_db(-18.0)
"""An element this far under its expected power is dead. A dead port still passes the others' leakage."""

_ALIVE_RATIO = 4 * DEAD_RATIO
_PARALLEL_COSINE = np.cos(np.radians(10))
_STILL_COSINE = np.cos(np.radians(1))
_LEAST_PEERS = 2
_CONVINCING_USERS = 3  # one user may fade at one pose by chance; this many, counted over poses, do not


class ElementHealth:
    """Collects evidence that an element is dead.

    An element is compared with those that point the same way, and with itself while it has not moved.
    """

    def __init__(self, element_count: int) -> None:
        self._evidence = np.zeros(element_count)
        self._last: tuple[Floats, Floats] | None = None

    @property
    def dead(self) -> tuple[int, ...]:
        return tuple(np.flatnonzero(self._evidence >= _CONVINCING_USERS).tolist())

    def forget_last(self) -> None:
        """Do not compare the next sounding with the last, because the carrier has changed."""
        self._last = None

    def observe(self, sounding: Sounding, boresights: Floats) -> None:
        """Weigh one sounding, which was taken with the elements along these (N, 3) boresights."""
        gains = np.abs(sounding.channel) ** 2
        noise = np.zeros_like(gains) if sounding.error_variance is None else sounding.error_variance
        # Only a user who should arrive this strongly can show that an element is deaf.
        least_expected = 4 * noise / DEAD_RATIO
        last_gains, last_boresights = self._last or (gains, -boresights)
        is_still = (boresights * last_boresights).sum(1) > _STILL_COSINE
        is_parallel = boresights @ boresights.T > _PARALLEL_COSINE

        shares, _ = _shares(gains, _median(gains), least_expected)
        self._evidence[shares > _ALIVE_RATIO] = 0
        for element in np.flatnonzero(_are_weak(gains)).tolist():
            is_other = np.arange(len(gains)) != element
            peers = is_other & (is_still if is_still[element] else is_parallel[element])
            if peers.sum() < _LEAST_PEERS:
                continue
            if is_still[element]:
                change = _median(gains[peers] / np.maximum(last_gains[peers], 1e-300))
                expected = last_gains[element] * np.where(last_gains[element] > 0, change, 0)
            else:
                expected = _median(gains[peers])
            share, users = _shares(gains[element], expected, least_expected[element])
            if share < DEAD_RATIO:
                self._evidence[element] += users
        self._last = (gains, boresights)


def _are_weak(gains: Floats) -> Bools:
    """Mark the rows that are far under the strongest for every user. No other row can be dead."""
    return np.asarray((gains <= _ALIVE_RATIO * gains.max(0)).all(1))


def _median(gains: Floats) -> Floats:
    return np.asarray(np.median(gains, axis=0))


def _shares(gains: Floats, expected: Floats, least_expected: Floats) -> tuple[Floats, Floats]:
    """Return the mean of gain over expected gain among the users who count, and how many of them do."""
    counts = expected > least_expected
    ratios = np.divide(gains, expected, out=np.zeros(gains.shape), where=counts)
    users = counts.sum(-1)
    return ratios.sum(-1) / np.maximum(users, 1), users
