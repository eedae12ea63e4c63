"""Combining repeated soundings of one pose, without knowing what troubles the rig.

In the shapes, R counts soundings, N elements and K users.
"""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ratestbed.model.arrays import Bools, Complexes, Floats
from ratestbed.search.measuring.phases import STEADY, Wander, turned_to_match
from ratestbed.search.measuring.probe import CheckedSounding

CLEARLY_HEARD = 8.0
"""A power ratio. Noise alone passes it in one value of 3,000."""
_OUTLIER_DEVIATIONS = 5.0
_NEVER_AN_OUTLIER = 0.1
"""A deviation under this share of the user's rms level is kept, however quiet the rig is."""
_STEP_PER_DEVIATION = 0.954
"""The median size of the difference between two Gaussian numbers, in standard deviations of one."""
_ALIGNMENT_MUST_GAIN = 1.25
_WANDERING_RAD = 0.3
_ALIGNMENTS = (STEADY, Wander(users=True), Wander(elements=True), Wander(users=True, elements=True))


def _median(values: Floats, usable: Bools, axis: int) -> Floats:
    """Return the median of the usable values along an axis, which is kept. It is 0 where there is none."""
    ordered = np.sort(np.where(usable, values, np.inf), axis=axis)
    count = usable.sum(axis, keepdims=True)
    low = np.take_along_axis(ordered, np.maximum(count - 1, 0) // 2, axis)
    high = np.take_along_axis(ordered, count // 2, axis)
    return np.where(count > 0, (low + high) / 2, 0.0)


def _outlying_rows(values: Floats, usable: Bools, level: Floats) -> Bools:
    """Return (R, N): the rows in which some value (R, N, K) lies far from its median over the soundings.

    The scatter is taken from the steps between soundings, which a slow change hardly raises.
    """
    user_count = values.shape[2]
    steps = np.abs(np.diff(values, axis=0)).reshape(-1, user_count)
    has_step = (usable[1:] & usable[:-1]).reshape(-1, user_count)
    scatter = _median(steps, has_step, 0)[0] / _STEP_PER_DEVIATION
    scatter = np.maximum(scatter, np.median(scatter))
    limit = np.maximum(_OUTLIER_DEVIATIONS * scatter, _NEVER_AN_OUTLIER * level)
    is_far = usable & (np.abs(values - _median(values, usable, 0)) > limit)
    return np.asarray(is_far.any(2))


def _mean(channels: Complexes, kept: Bools) -> Complexes:
    """Return the mean over the soundings of the values that are kept, or 0 where none is."""
    mean: Complexes = (channels * kept).sum(0) / np.maximum(kept.sum(0), 1)
    return mean


def _aligned(channels: Complexes, kept: Bools, wander: Wander) -> Complexes:
    """Return the soundings with these phases turned to match their mean."""
    if wander == STEADY:
        return channels
    channels = channels * kept
    reference = channels[kept.sum((1, 2)).argmax()]
    for _ in range(3):
        channels = turned_to_match(channels, reference, wander)
        reference = _mean(channels, kept)
    return channels


def _variance(channels: Complexes, kept: Bools, wander: Wander, share_of_a_phase: float = 0.5) -> Floats:
    """Return (K,): the variance of one sounding, allowing for the phases that were fitted.

    A fitted phase takes up half of a value's variance, and up to π/4 of it where noise outweighs the value.
    """
    squares = (np.abs(channels - _mean(channels, kept)) ** 2 * kept).sum((0, 1))
    freedom = np.maximum(kept.sum(0) - 1, 0).sum(0)
    element_count = max(int(kept.any((0, 2)).sum()), 1)
    user_count = max(int(kept.any((0, 1)).sum()), 1)
    fitted = wander.users * user_count + wander.elements * element_count - (wander.users and wander.elements)
    share_left = 1 - share_of_a_phase * fitted / (element_count * user_count)
    variance: Floats = squares / np.maximum(freedom, 1) / share_left
    return variance


def _without_alignment_bias(channels: Complexes, kept: Bools, variance: Floats, wander: Wander) -> Complexes:
    """Turning noisy numbers to match each other adds half their variance to their power. Take that out."""
    power = np.abs(_mean(channels, kept)) ** 2
    added = variance / 2 * (1 - 1 / np.maximum(kept.sum(0), 1))
    for was_aligned, axis in ((wander.users, 0), (wander.elements, 1)):
        if was_aligned:
            total = np.maximum(power.sum(axis, keepdims=True), 1e-100)
            excess = (added * power).sum(axis, keepdims=True) / total**2
            channels = channels * np.sqrt(1 - np.minimum(excess, 0.5))
    return channels


class Repeats:
    """Soundings of one pose at one set of powers, cleaned and brought into phase.

    Single rows are dropped where a burst hit them. No sounding is dropped for being weak.
    """

    def __init__(self, readings: Sequence[CheckedSounding]) -> None:
        self.readings = list(readings)
        channels = np.array([reading.channel for reading in readings])
        channels[:, list(readings[-1].dead_elements)] = 0
        self.channels: Complexes = channels
        """(R, N, K) the soundings."""
        self.noise_mw: Floats = np.array([reading.noise_mw for reading in readings])
        self.kept: Bools = self.channels != 0
        """(R, N, K) the values that count."""
        self.wander = STEADY
        self.variance: Floats = np.zeros(channels.shape[2])
        """(K,) the variance of a value in one sounding."""
        self.agreeing = 1
        """The number of soundings that agree, for the element at which the fewest do."""
        if len(self.channels) > 1:
            self._clean()
        elif readings[-1].error_variance is not None:
            stated = np.asarray(readings[-1].error_variance, dtype=float) * np.ones(channels.shape[1:])
            self.variance = _median(stated, self.kept[0] & np.isfinite(stated), 0)[0]
        self.mean: Complexes = _mean(self.channels, self.kept)

    def _clean(self) -> None:
        """Drop outlying rows, bring the soundings into phase, and measure their scatter."""
        heard = self.kept
        sizes = np.abs(self.channels)
        level = np.sqrt((_median(sizes, heard, 0) ** 2).mean(1))[0]
        # Magnitudes come first, since junk would spoil the phases that are fitted next.
        kept = heard & ~_outlying_rows(sizes, heard, level)[..., None]
        alignment = self._simplest_alignment(kept, level)
        aligned = _aligned(self.channels, kept, alignment)
        for part in (aligned.real, aligned.imag):
            kept = kept & ~_outlying_rows(part, kept, level)[..., None]
        live_rows = heard.any((0, 2))
        self.agreeing = int(kept.any(2).sum(0)[live_rows].min(initial=len(kept)))
        self.variance = _variance(aligned, kept, alignment)
        # A phase that only jitters is aligned here, but still means something from one pose to the next.
        for each in _ALIGNMENTS:
            turned = (aligned * _aligned(self.channels, kept, each).conj())[kept]
            if not kept.any() or np.angle(turned).std() <= _WANDERING_RAD:
                self.wander = each
                break
        # Where no two soundings agree, the weakest is the least likely to hold a burst.
        weakest = np.where(heard.any(2), sizes.sum(2), np.inf).argmin(0)
        stands_in = (np.arange(len(kept))[:, None] == weakest) & ~kept.any((0, 2))
        self.kept = kept | (heard & stands_in[..., None])
        aligned = _aligned(self.channels, self.kept, alignment)
        self.channels = _without_alignment_bias(aligned, self.kept, self.variance, alignment)

    def _simplest_alignment(self, kept: Bools, level: Floats) -> Wander:
        """Return the fewest free phases that explain the soundings about as well as any more would."""
        weight = 1 / np.where(level > 0, level, np.inf) ** 2
        plain_power = (kept.sum(0) * np.abs(_mean(self.channels, kept)) ** 2).mean(0)
        # Wandering phases would have cancelled the plain mean. If it stands out, they must prove more.
        stands_out = weight @ plain_power > CLEARLY_HEARD * weight @ _variance(self.channels, kept, STEADY)
        share = np.pi / 4 if stands_out else 0.5
        misfits = np.array(
            [
                weight @ _variance(_aligned(self.channels, kept, each), kept, each, share)
                for each in _ALIGNMENTS
            ]
        )
        is_good_enough = misfits <= _ALIGNMENT_MUST_GAIN * misfits.min() + 1e-20
        return _ALIGNMENTS[is_good_enough.argmax()]

    def without(self, elements: Iterable[int]) -> "Repeats":
        """Return a copy in which these elements hear nothing."""
        in_use = ~np.isin(np.arange(len(self.mean)), list(elements))[:, None]
        fewer = copy.copy(self)
        fewer.kept = self.kept & in_use
        fewer.mean = self.mean * in_use
        return fewer

    def as_reading(self) -> CheckedSounding:
        """Return the mean as one sounding, with the variance of its error."""
        return replace(
            self.readings[-1],
            channel=self.mean,
            noise_mw=float(np.median(self.noise_mw)),
            error_variance=self.variance / np.maximum(self.kept.sum(0), 1),
        )

    def means_without_each(self) -> tuple[Complexes, Floats]:
        """Return the mean channel (R, N, K) and the mean noise (R,) with each sounding left out in turn."""
        values = self.channels * self.kept
        others = self.kept.sum(0) - self.kept
        channels = np.where(others > 0, (values.sum(0) - values) / np.maximum(others, 1), self.mean)
        return channels, (self.noise_mw.sum() - self.noise_mw) / (len(self.noise_mw) - 1)
