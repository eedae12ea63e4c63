"""How many soundings to spend on a pose: until they agree, and their mean is exact enough."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ratestbed.model.arrays import Floats
from ratestbed.search.measuring.probe import Probe
from ratestbed.search.measuring.repeats import Repeats

PATIENCE = 60
"""The most soundings that are spent on retakes."""
DIFFERENCES_FOR_SCATTER = 4
"""The fewest differences between repeated values, for each user, from which their scatter is judged."""
MAP_ERROR_SHARE = 4e-4
"""The share of the sum rate for which the error of a pose's mean may pass."""
MOST_FOR_THE_MAP = 128
TRACKING_ERROR_SHARE = 4e-3
"""The same while tracking, where the room does not wait."""
MOST_WHILE_TRACKING = 8


def sound_until(
    probe: Probe, powers_mw: Floats | None, unused: Sequence[int], wanted: Callable[[Repeats], int]
) -> Repeats:
    """Repeat a sounding until as many agree as `wanted` asks for, which may depend on those so far."""
    readings = [probe.sound(powers_mw, unused)]
    while True:
        repeats = Repeats(readings)
        count = wanted(repeats)
        is_outvoted = 2 * repeats.agreeing <= len(repeats.channels)
        missing = max(count - repeats.agreeing, int(is_outvoted))
        if missing <= 0:
            return repeats
        allowed = count + PATIENCE - len(readings)
        if allowed <= 0:
            # The trouble lasts, so the latest soundings are the best word on the room as it is.
            return Repeats(readings[-max(count, PATIENCE // 6) :])
        # The need is judged again as the soundings come, since a few tell little of their own scatter.
        batch = min(missing, allowed, len(readings))
        readings += [probe.sound(powers_mw, unused) for _ in range(batch)]


def sound_for_map(probe: Probe, unused: Sequence[int], *, is_first: bool) -> Repeats:
    """Measure the present pose at full power, well enough for the channel map."""

    def wanted(repeats: Repeats) -> int:
        # Only repeats show which phases wander, so the first pose is always repeated.
        return wanted_for_map(
            repeats, 1 if checks_itself(repeats) and not is_first else to_know_scatter(repeats)
        )

    return sound_until(probe, None, unused, wanted)


def sound_briefly(probe: Probe, powers_mw: Floats) -> Repeats:
    """Measure a room that may be changing: retake what was hit, but average only a little."""
    readings = []
    while True:
        readings.append(probe.sound(powers_mw))
        repeats = Repeats(readings)
        fewest = 1 if checks_itself(repeats) else to_know_scatter(repeats)
        wanted = wanted_for_map(repeats, fewest, TRACKING_ERROR_SHARE)
        if repeats.agreeing >= wanted or len(readings) == MOST_WHILE_TRACKING:
            return repeats


def checks_itself(repeats: Repeats) -> bool:
    """Return whether the rig states each sounding's error. Such a rig has looked for bursts itself."""
    return repeats.readings[-1].error_variance is not None


def to_know_scatter(repeats: Repeats) -> int:
    """Return the fewest soundings that show their scatter. Two of one element often agree by chance."""
    return 1 + math.ceil(DIFFERENCES_FOR_SCATTER / len(repeats.mean))


def wanted_for_map(repeats: Repeats, at_least: int, error_share: float | None = None) -> int:
    """Return the number of soundings whose mean is exact enough for the channel map.

    An error looks like signal. It adds N·σ²·[(I + XᴴX)⁻¹] to the sum rate for each user, where σ² is its
    variance and X the channel, both in units of the noise. So weak users get the most averaging.
    """
    last = repeats.readings[-1]
    snr_scale = last.powers_mw / repeats.noise_mw.mean()
    signals = repeats.mean * np.sqrt(snr_scale)
    system = np.eye(len(snr_scale)) + signals.conj().T @ signals
    sum_rate = np.linalg.slogdet(system)[1]
    if sum_rate <= 0:
        return at_least
    errors = (repeats.mean != 0).sum(0) * repeats.variance * snr_scale
    share_of_one = errors @ np.linalg.inv(system).diagonal().real / sum_rate
    return max(at_least, math.ceil(min(share_of_one / (error_share or MAP_ERROR_SHARE), MOST_FOR_THE_MAP)))
