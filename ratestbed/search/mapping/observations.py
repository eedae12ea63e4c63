"""What was measured at each pose, and the channel map that follows from it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ratestbed.model.arrays import Bools, Floats
from ratestbed.model.scenario import Array
from ratestbed.search.mapping.channel_map import Prior
from ratestbed.search.mapping.lobes import Lobes
from ratestbed.search.mapping.map_fit import MapFit
from ratestbed.search.measuring.phases import STEADY, Wander
from ratestbed.search.measuring.probe import CheckedSounding
from ratestbed.search.measuring.repeats import CLEARLY_HEARD, Repeats


@dataclass(frozen=True, eq=False)
class Observation:
    """The mean of the soundings at one pose, and where the elements pointed."""

    boresights: Floats
    sounding: CheckedSounding
    error_variance: Floats
    """(K,) of a value of that mean."""
    wander: Wander = STEADY

    @classmethod
    def of(cls, boresights: Floats, repeats: Repeats) -> "Observation":
        """Return the observation that repeated soundings amount to."""
        return cls(boresights, repeats.as_reading(), repeats.variance / len(repeats.channels), repeats.wander)

    @property
    def heard(self) -> Bools:
        """(K,) true for each user whose column is clearly more than its own error."""
        channel = self.sounding.channel
        error = (channel != 0).sum(0) * self.error_variance
        return np.asarray((np.abs(channel) ** 2).sum(0) > CLEARLY_HEARD * error)


def wander_of(observations: Sequence[Observation]) -> Wander:
    """Return the phases that were seen to wander at any of these poses."""
    wander = STEADY
    for seen in observations:
        wander |= seen.wander
    return wander


def fit_observations(
    observations: Sequence[Observation], array: Array, start: Prior | Lobes, in_use: Bools
) -> MapFit:
    """Fit the channel map to these observations, without the elements that are not in use."""
    heard = np.any([seen.heard for seen in observations], axis=0)
    return MapFit(
        np.array([seen.boresights for seen in observations]),
        np.array([seen.sounding.channel for seen in observations]) * np.outer(in_use, heard),
        array,
        start,
        np.array([seen.error_variance for seen in observations]),
        wander_of(observations),
    )


def median_noise_mw(observations: Sequence[Observation]) -> float:
    """Return the receiver's noise over all observations."""
    return float(np.median([seen.sounding.noise_mw for seen in observations]))
