"""Measured antenna patterns as tables, with smooth interpolation between their entries."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ratestbed.model.arrays import Complexes, Floats
from ratestbed.model.geometry import to_boresights


def table_directions(off_axis_deg: Floats, around_count: int) -> Floats:
    """Return the unit vectors (rings, around_count, 3) of a table's entries, in the antenna's frame."""
    around_deg = 360 * np.arange(around_count) / around_count
    return to_boresights(off_axis_deg[:, None], around_deg)


@dataclass(frozen=True, eq=False)
class PatternTable:
    """The complex pattern of each element, tabulated on rings around its boresight.

    Between rings the pattern is a cubic, and around a ring it is a Fourier series. So its slope is
    continuous, which the optimizer needs. Beyond the last ring it keeps that ring's values.

    Attributes:
        off_axis_deg: (rings,) angles from the boresight, ascending from 0.
        amplitude: (N, rings, around) amplitude gains. The entries of a ring are evenly spaced,
            starting at the antenna's own +x axis and turning toward its +y axis.
    """

    off_axis_deg: Floats
    amplitude: Complexes

    @cached_property
    def _orders(self) -> Floats:
        """The number of cycles per turn of each Fourier term."""
        count = self.amplitude.shape[-1]
        return np.asarray(np.fft.fftfreq(count, 1 / count), dtype=float)

    @cached_property
    def _cubics(self) -> Complexes:
        """(N, rings - 1, 4, orders): each Fourier term between two rings, as a cubic from 0 to 1."""
        terms = np.fft.fft(self.amplitude, axis=-1, norm="forward")
        slopes = np.gradient(terms, self.off_axis_deg, axis=1)
        # Only a term with one cycle per turn can have a slope where it crosses the axis.
        slopes[:, 0, np.abs(self._orders) != 1] = 0
        widths_deg = np.diff(self.off_axis_deg)[:, None]
        rise = np.diff(terms, axis=1)
        inner_slope = slopes[:, :-1] * widths_deg
        outer_slope = slopes[:, 1:] * widths_deg
        square = 3 * rise - 2 * inner_slope - outer_slope
        cube = inner_slope + outer_slope - 2 * rise
        return np.stack([terms[:, :-1], inner_slope, square, cube], axis=2)

    def toward(self, local: Floats) -> Complexes:
        """Return the amplitudes (..., N, K) toward unit vectors (..., N, K, 3) in each antenna's frame."""
        x, y, z = np.moveaxis(local, -1, 0)
        off_axis_deg = np.degrees(np.arctan2(np.hypot(x, y), z))
        ring_count = len(self.off_axis_deg)
        place = np.interp(off_axis_deg, self.off_axis_deg, np.arange(ring_count))
        ring = np.minimum(place.astype(int), ring_count - 2)
        share = (place - ring)[..., None]

        elements = np.arange(len(self.amplitude))[:, None]
        terms = self._cubics[elements, ring, 3]
        for power in (2, 1, 0):
            terms = terms * share + self._cubics[elements, ring, power]
        turns = np.exp(1j * np.arctan2(y, x)[..., None] * self._orders)
        # With an even number of entries, the highest order stands for both senses of rotation.
        is_highest = 2 * np.abs(self._orders) == len(self._orders)
        turns[..., is_highest] = turns[..., is_highest].real
        return np.asarray((terms * turns).sum(axis=-1))

    @cached_property
    def highest_power(self) -> Floats:
        """(N,) a ceiling on the squared amplitude in any direction, between the entries too."""
        ring_count, around_count = self.amplitude.shape[1:]
        fine_deg = np.interp(np.arange(4 * ring_count) / 4, np.arange(ring_count), self.off_axis_deg)
        directions = table_directions(fine_deg, 4 * around_count).reshape(1, -1, 3)
        margin = 1.01  # for a peak that lies between the directions tried
        return np.asarray(margin * (np.abs(self.toward(directions)) ** 2).max(axis=-1))
