"""Smooth shapes whose sum describes how a real pattern departs from cos^(2p).

Each shape is a ring around the boresight, times a cosine or sine of the angle around it. All of them
vanish on the boresight, so that they cannot change the gain or the phase there.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ratestbed.model.arrays import Complexes, Floats, Ints

OUTERMOST_DEG = 125.0
"""The rings reach this far from the boresight. A sweep sees little beyond it."""
_BROAD_RINGS = 7
_FINE_RINGS = 18
_HIGHEST_ORDER = 4
_ORDERS = np.array([*range(_HIGHEST_ORDER + 1), *range(1, _HIGHEST_ORDER + 1)])
"""Cycles per turn of each harmonic: first the cosines, then the sines."""


@dataclass(frozen=True, eq=False)
class ShapeSet:
    """A list of shapes, each with one real coefficient. Every array has one entry per shape."""

    ring: Ints
    harmonic: Ints
    unit: Complexes
    """1 for a shape that changes the amplitude, and j for one that changes the phase."""
    group: Ints
    """Shapes of one group are taken to be of like size, and that size is learnt from the data."""

    def __len__(self) -> int:
        return len(self.ring)

    def weights(self, coefficients: Floats) -> Complexes:
        """Arrange the coefficients as a (rings, harmonics) matrix, as `Rings.departure` takes them."""
        weights = np.zeros((_BROAD_RINGS + _FINE_RINGS, len(_ORDERS)), dtype=complex)
        np.add.at(weights, (self.ring, self.harmonic), self.unit * coefficients)
        return weights


def _shape_set(families: list[tuple[range, int, complex]], is_finely_grouped: bool) -> ShapeSet:
    """List the shapes of each family, which is given as (rings, highest order, unit)."""
    rows = []
    for family, (rings, highest_order, unit) in enumerate(families):
        for ring, harmonic in product(rings, np.flatnonzero(highest_order >= _ORDERS)):
            group = 4 * family
            if is_finely_grouped:
                is_outer = ring - rings.start >= 0.4 * len(rings)
                is_round = _ORDERS[harmonic] == 0
                group += 2 * is_outer + is_round
            rows.append((ring, harmonic, unit, group))
    return ShapeSet(*(np.array(column) for column in zip(*rows, strict=True)))


def common_shapes(has_phase: bool) -> ShapeSet:
    """Return the shapes of the departure that all elements share, being antennas of one type."""
    broad = range(_BROAD_RINGS)
    fine = range(_BROAD_RINGS, _BROAD_RINGS + _FINE_RINGS)
    families: list[tuple[range, int, complex]] = [(broad, 4, 1), (fine, 3, 1)]
    if has_phase:
        families.append((broad, 2, 1j))
    return _shape_set(families, is_finely_grouped=True)


def own_shapes(has_phase: bool) -> ShapeSet:
    """Return the shapes in which one element may differ from the others."""
    families: list[tuple[range, int, complex]] = [(range(_BROAD_RINGS), 2, 1)]
    if has_phase:
        families.append((range(_BROAD_RINGS), 2, 1j))
    return _shape_set(families, is_finely_grouped=False)


@dataclass(frozen=True)
class Rings:
    """Places the rings for a beam of a given width: close together in the main lobe, wider apart outside."""

    half_width_deg: float
    """The angle from the boresight to half power."""

    def _outward(self, off_axis_deg: Floats) -> Floats:
        """Map the angle from the boresight onto 0 to 1, where the rings are evenly spaced."""
        knee_deg = 4 * self.half_width_deg
        return np.asarray(np.log1p(off_axis_deg / knee_deg) / np.log1p(OUTERMOST_DEG / knee_deg))

    def spaced_deg(self, count: int) -> Floats:
        """Return `count` angles from the boresight to OUTERMOST_DEG, spaced as the rings are."""
        all_deg = np.linspace(0, OUTERMOST_DEG, 1000)
        return np.interp(np.linspace(0, 1, count), self._outward(all_deg), all_deg)

    def _factors(self, local: Floats) -> tuple[Floats, Floats]:
        """Return each ring's and each harmonic's value, on a last axis, toward directions (..., 3)."""
        x, y, z = np.moveaxis(local, -1, 0)
        across = np.hypot(x, y)
        off_axis_deg = np.degrees(np.arctan2(across, z))
        outward = self._outward(off_axis_deg)[..., None]
        distances = [outward * count - np.arange(0.5, count) for count in (_BROAD_RINGS, _FINE_RINGS)]
        # The cap keeps exp() away from denormal numbers, which are very slow.
        rings = np.exp(-np.minimum(0.7 * np.concatenate(distances, axis=-1) ** 2, 40))

        fade = np.tanh(off_axis_deg / (0.6 * self.half_width_deg))
        turn = fade * (x + 1j * y) / np.maximum(across, 1e-12)
        turns = np.cumprod(np.repeat(turn[..., None], _HIGHEST_ORDER, axis=-1), axis=-1)
        harmonics = np.concatenate([fade[..., None] ** 2, turns.real, turns.imag], axis=-1)
        return rings, harmonics

    def columns(self, local: Floats, shapes: ShapeSet) -> Complexes:
        """Return each shape's value, on a last axis, toward directions (..., 3)."""
        rings, harmonics = self._factors(local)
        return np.asarray(rings[..., shapes.ring] * harmonics[..., shapes.harmonic] * shapes.unit)

    def departure(self, local: Floats, weights: Complexes) -> Complexes:
        """Return the weighted sum of all shapes toward directions (..., 3)."""
        rings, harmonics = self._factors(local.reshape(-1, 3))
        in_phase = np.einsum("ph,ph->p", rings @ weights.real.copy(), harmonics)
        quadrature = np.einsum("ph,ph->p", rings @ weights.imag.copy(), harmonics)
        return np.asarray(in_phase + 1j * quadrature).reshape(local.shape[:-1])
