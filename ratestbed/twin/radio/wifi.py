"""Bursts of interference from the Wi-Fi around the bench."""

import math
from collections.abc import Iterator

import numpy as np

from ratestbed.model.arrays import Complexes
from ratestbed.model.units import from_db
from ratestbed.twin.radio.errors import Wifi

_LENGTH_SPREAD = 2 / 3


def draw_bursts(
    wifi: Wifi, start_s: float, duration_s: float, antennas: int, rng: np.random.Generator
) -> Iterator[tuple[float, float, Complexes]]:
    """Draw the bursts that may touch one capture.

    Each comes as its start and its duration in seconds, and its amplitude at each antenna
    over that of a user on axis. Each antenna hears it with a fading of its own.
    """
    longest_s = wifi.burst_s * (1 + _LENGTH_SPREAD)
    for _ in range(rng.poisson(wifi.bursts_per_s * (duration_s + longest_s))):
        level_db = wifi.above_signal_db + wifi.level_spread_db * rng.uniform(-1, 1)
        fading = rng.normal(scale=math.sqrt(0.5), size=2 * antennas).view(np.complex128)
        yield (
            rng.uniform(start_s - longest_s, start_s + duration_s),
            wifi.burst_s * (1 + _LENGTH_SPREAD * rng.uniform(-1, 1)),
            math.sqrt(from_db(level_db)) * fading,
        )
