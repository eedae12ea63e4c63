"""The numbers that summarise a measured pattern: its boresight, its beamwidths, p and the floor.

They are defined on the pattern itself, so they mean the same for a beam that is skewed or flat-topped.
Each changes smoothly with the pattern, which lets the pattern's uncertainty be carried over to them.
"""

from dataclasses import dataclass

import numpy as np

from ratestbed.model.arrays import Floats
from ratestbed.model.geometry import to_boresights
from ratestbed.model.units import from_db

# Places in the vector that `BeamCuts.summary` returns. Pairs are (x-z plane, y-z plane).
LOG_P = slice(0, 2)
FLOOR = 2
"""As a share of the peak power. It is negative if the pattern dies away faster than cos^(2p)."""
HPBW_DEG = slice(3, 5)
CENTRE_DEG = slice(5, 7)

_TOP_DB = 1.0
_MISFIT_WINDOWS_DB = (6.0, 10.0)
_HIGHEST_FLOOR_UNDER_LOBE = from_db(-15.0)
"""Anything higher is a side lobe or a wide skirt, which does not lie under the main lobe."""
_SAMPLES_PER_SIDE = 40
_STEP = 1e-6


def half_width_deg(p: float) -> float:
    """Return the angle from the boresight to half power of cos^(2p), kept between 1° and 45°."""
    return float(np.clip(np.degrees(np.arccos(0.5 ** (0.5 / max(p, 0.1)))), 1, 45))


@dataclass(frozen=True, eq=False)
class BeamCuts:
    """The two principal cuts through a beam, each as two halves that start on the boresight.

    Amplitudes on the cuts have the shape (..., 2 planes, 2 sides, angles).
    """

    off_axis_deg: Floats

    @classmethod
    def for_width(cls, half_width_deg: float) -> "BeamCuts":
        """Choose angles out to 90° that lie closest together in the main lobe."""
        knee_deg = 2 * half_width_deg
        return cls(knee_deg * np.expm1(np.linspace(0, np.log1p(90 / knee_deg), _SAMPLES_PER_SIDE)))

    @property
    def directions(self) -> Floats:
        """(2, 2, angles, 3) unit vectors in the antenna's frame: toward +x and -x, then +y and -y."""
        return to_boresights(self.off_axis_deg, np.array([[0, 180], [90, 270]])[..., None])

    @property
    def _log_cosine(self) -> Floats:
        return np.asarray(np.log(np.maximum(np.cos(np.radians(self.off_axis_deg)), 1e-9)))

    def _relative_power(self, amplitudes: Floats) -> Floats:
        """Return the power on each cut as a share of that cut's peak.

        The peak is that of a parabola through the top of the lobe in dB. The highest sample would follow
        every ripple, and an error of 0.1 dB in the peak is one of 3% in p.
        """
        power = amplitudes**2
        power = power / power.max(axis=(-2, -1), keepdims=True)
        by_plane = power.reshape(*power.shape[:-2], -1)
        angles = np.radians(np.concatenate([self.off_axis_deg, -self.off_axis_deg]))
        terms = np.vander(angles, 3)
        in_top = np.maximum(by_plane - from_db(-_TOP_DB), 0)
        weighted = terms.T * (in_top * np.tile(np.gradient(self.off_axis_deg), 2))[..., None, :]
        normal = weighted @ terms + 1e-15 * np.eye(3)
        parabola = np.linalg.solve(normal, weighted @ np.log(np.maximum(by_plane, 1e-6))[..., None])
        log_peak = np.where(in_top > 0, (terms @ parabola)[..., 0], -np.inf).max(axis=-1)
        return np.asarray(power / np.exp(log_peak)[..., None, None])

    def _half_power_deg(self, power: Floats) -> Floats:
        """Return the angle (..., 2, 2) at which each half cut first falls to half power."""
        lowest_so_far = np.minimum.accumulate(power, axis=-1)
        inner = lowest_so_far[..., :-1]
        outer = lowest_so_far[..., 1:]
        share_above_half = np.clip((inner - 0.5) / np.maximum(inner - outer, 1e-12), 0, 1)
        return np.asarray(share_above_half @ np.diff(self.off_axis_deg))

    @staticmethod
    def _p_of_width(hpbw_deg: Floats, floor: Floats) -> Floats:
        """Return the p (..., 2) for which cos^(2p) over this floor has these beamwidths."""
        under_lobe = np.clip(floor, 0, _HIGHEST_FLOOR_UNDER_LOBE)[..., None]
        edge_cosine = np.cos(np.radians(np.clip(hpbw_deg / 2, 0.01, 89.9)))
        return np.asarray(np.log((0.5 - under_lobe) / (1 - under_lobe)) / (2 * np.log(edge_cosine)))

    def _p_of_window(self, power: Floats, floor: float, window_db: float) -> Floats:
        """Fit p (2,) to each plane's main lobe in dB, with weights that fall to zero at `window_db` down."""
        under_lobe = np.clip(floor, 0, _HIGHEST_FLOOR_UNDER_LOBE)
        in_lobe = np.maximum(np.minimum.accumulate(power, axis=-1) - from_db(-window_db), 0)
        # The first term keeps the fit defined for a pattern with no main lobe at all.
        weights = (1e-9 + in_lobe) * np.gradient(self.off_axis_deg) * (self.off_axis_deg < 85)
        log_cosines = np.tile(self._log_cosine, 2)
        slopes = [
            np.polyfit(log_cosines, np.log(np.maximum(plane - under_lobe, 1e-6)), 1, w=np.sqrt(weight))[0]
            for plane, weight in zip(power.reshape(2, -1), weights.reshape(2, -1), strict=True)
        ]
        return np.asarray(np.maximum(np.array(slopes) / 2, 0.01))

    def _floor(self, power: Floats, p: Floats) -> Floats:
        """Return the mean level where cos^(2p) has died away, as a share of the peak."""
        lobe = np.exp(2 * p[..., None, None] * self._log_cosine)
        weights = np.gradient(self.off_axis_deg) / (1 + (lobe / 0.003) ** 2)
        beyond_lobe = (weights * (power - lobe)).mean(axis=(-3, -2, -1))
        return np.asarray(beyond_lobe / (weights * (1 - lobe)).mean(axis=(-3, -2, -1)))

    def summary(self, amplitudes: Floats) -> Floats:
        """Return the vector (..., 7) whose places are named at the top of this module.

        The centre is midway between the two half-power points of each plane. That is the boresight.
        p is the exponent for which cos^(2p) is as wide between those points as the pattern is.
        """
        power = self._relative_power(amplitudes)
        edges_deg = self._half_power_deg(power)
        hpbw_deg = edges_deg.sum(axis=-1)
        centre_deg = (edges_deg[..., 0] - edges_deg[..., 1]) / 2
        floor = np.zeros(power.shape[:-3])
        for _ in range(2):  # p and the floor each depend a little on the other
            floor = self._floor(power, self._p_of_width(hpbw_deg, floor))
        log_p = np.log(self._p_of_width(hpbw_deg, floor))
        return np.concatenate([log_p, floor[..., None], hpbw_deg, centre_deg], axis=-1)

    def summary_slopes(self, amplitudes: Floats) -> Floats:
        """Return the derivatives (7, 4 × angles) of one pattern's summary by each of its amplitudes."""
        steps = _STEP * np.eye(amplitudes.size).reshape(-1, *amplitudes.shape)
        # The four halves share their first sample, so it must change in all of them at once.
        steps[..., 0] = 0
        steps[0, ..., 0] = _STEP
        return np.asarray((self.summary(amplitudes + steps) - self.summary(amplitudes)).T / _STEP)

    def log_p_misfit(self, amplitudes: Floats) -> Floats:
        """Return how far log p (2,) moves if it is fitted to the top 6 or 10 dB of the lobe instead.

        This is zero for a pattern that is cos^(2p). For any other, p has no meaning finer than this.
        """
        summary = self.summary(amplitudes)
        power = self._relative_power(amplitudes)
        floor = float(summary[FLOOR])
        fitted = [self._p_of_window(power, floor, window_db) for window_db in _MISFIT_WINDOWS_DB]
        return np.asarray(np.abs(np.log(fitted) - summary[LOG_P]).max(axis=0))
