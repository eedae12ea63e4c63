"""What one element should have heard in a sweep, given its values."""

from dataclasses import dataclass

import numpy as np

from ratestbed.calibration.sweep.data import Sweep
from ratestbed.drivers.mounts.kinematics import to_frames
from ratestbed.model.arrays import Complexes, Floats
from ratestbed.model.gain import lobe_amplitude, plane_directivity
from ratestbed.model.geometry import antenna_frames, unit
from ratestbed.model.units import from_db

# Places in a vector of values. Gains are in nepers and phases in radians.
LOG_P = slice(0, 2)
ZERO_DEG = slice(2, 4)
SCALE = slice(4, 6)
BACKLASH_DEG = slice(6, 8)
FLOOR_DB = 8
PHASE_CENTRE_M = 9
GAIN_DRIFT = 10
PHASE_DRIFT = 11
_PER_ELEMENT = 12
# Then, for each source: its gain, its phase, and how far it stands from its stated direction, in radians.
GAINS, PHASES, ACROSS, UP = (slice(_PER_ELEMENT + place, None, 4) for place in range(4))
_RINGS = 8
NEPER_DB = 20 / float(np.log(10))


@dataclass(frozen=True, eq=False)
class ElementModel:
    """Values are (..., count) and results (..., M, K), so that one call gives all finite differences."""

    sweep: Sweep
    axes_deg: Floats
    sides: Floats
    source_frames: Floats

    @classmethod
    def of(cls, sweep: Sweep, element: int) -> "ElementModel":
        return cls(
            sweep,
            sweep.axes_deg[:, element],
            sweep.sides[:, element],
            antenna_frames(sweep.directions[element]),
        )

    def nominal(self) -> Floats:
        values = np.zeros(_PER_ELEMENT + 4 * len(self.source_frames))
        values[LOG_P], values[SCALE] = np.log(max(self.sweep.bench.array.directivity, 0.3)), 1
        values[FLOOR_DB] = -25
        return values

    def frames(self, values: Floats) -> Floats:
        each = values[..., None, :]
        true_deg = (
            each[..., SCALE] * self.axes_deg + each[..., ZERO_DEG] - self.sides * each[..., BACKLASH_DEG] / 2
        )
        return to_frames(true_deg, self.sweep.bench.mounts.kind)

    def local(self, values: Floats) -> Floats:
        """(..., M, K, 3): the sources, as the antenna sees them."""
        across, up, toward = np.moveaxis(self.source_frames, 1, 0)
        directions = unit(toward + values[..., ACROSS, None] * across + values[..., UP, None] * up)
        return directions[..., None, :, :] @ self.frames(values).swapaxes(-1, -2)

    def shape(self, values: Floats, local: Floats) -> Complexes:
        """The pattern toward (..., M, rays, 3), with a peak of 1."""
        each = values[..., None, None, :]
        cosine, planes = local[..., 2], np.exp(np.clip(each[..., LOG_P], -5, 9))
        floor = from_db(np.clip(each[..., FLOOR_DB], -100, 0))
        lobe = lobe_amplitude(cosine, 2 * plane_directivity(local, planes[..., 0], planes[..., 1]))
        phase = 2 * np.pi * each[..., PHASE_CENTRE_M] * cosine / self.sweep.bench.link.wavelength_m
        shape: Complexes = np.sqrt((1 - floor) * lobe + floor) * np.exp(1j * phase)
        return shape

    def departures(self, values: Floats) -> Complexes:
        """(M, K, count) ways in which a real pattern leaves the model: rings that fade toward the axis."""
        local = self.local(values)
        shape, around = self.shape(values, local), np.arctan2(local[..., 1], local[..., 0])[..., None]
        width = np.sqrt(np.log(2) / np.exp(values[LOG_P].mean().clip(-1, 9)))  # about half the beamwidth
        outward = np.log1p(np.arccos(np.clip(local[..., 2:], -1, 1)) / width)
        centres, spacing = np.linspace(0.5, max(outward.max(), 1), _RINGS, retstep=True)
        rings = np.exp(-(((outward - centres) / spacing) ** 2))
        turns = np.concatenate([np.cos(around * np.arange(4)), np.sin(around * np.arange(1, 4))], axis=-1)
        envelope = (1 - np.abs(shape)) ** 2 * shape / np.abs(shape) * self._strengths(values)
        departures: Complexes = envelope[..., None, None] * rings[..., None] * turns[..., None, :]
        return departures.reshape(*shape.shape, -1)

    @staticmethod
    def _strengths(values: Floats) -> Complexes:
        return np.exp(values[..., GAINS] + 1j * values[..., PHASES])[..., None, :]

    def response(self, values: Floats) -> Complexes:
        """The channel over that of isotropic antennas."""
        elapsed = np.linspace(-0.5, 0.5, len(self.axes_deg))[:, None]
        drift = (values[..., GAIN_DRIFT] + 1j * values[..., PHASE_DRIFT])[..., None, None] * elapsed
        response: Complexes = self.shape(values, self.local(values)) * self._strengths(values) * np.exp(drift)
        return response
