"""The unknowns that all elements share: their departure from cos^(2p), and the sources' polarisation."""

import numpy as np

from ratestbed.calibration.estimate.noise import PRIOR_RMS_RANGE, pooled_variance
from ratestbed.calibration.estimate.shapes import common_shapes
from ratestbed.model.arrays import Complexes, Floats

_USUAL_DEPARTURE_RMS = 0.02
"""Real antennas depart this much. Where echoes hide the departure, it must not be taken to be absent."""
_SIZE_DOUBT = 0.5
_LEAN_RMS = 0.25
"""The tangent of the angle by which a source's antenna may lean, or its share of circular polarisation."""


class CommonUnknowns:
    """Holds the common unknowns and their priors: the departure's coefficients, then the polarisation's."""

    def __init__(self, source_count: int, has_phase: bool) -> None:
        self._groups = common_shapes(has_phase).group
        self._units = np.array([1, 1j] if has_phase else [1])
        shape_count = len(self._groups)
        lean_count = source_count * len(self._units)
        self._departure = slice(0, shape_count)
        self._polarisation = slice(shape_count, None)
        self.prior_mean = np.array([0.0] * shape_count + [0.5] + [0.0] * lean_count)
        self.prior_rms = np.array([_USUAL_DEPARTURE_RMS] * shape_count + [0.5] + [_LEAN_RMS] * lean_count)
        self.values = self.prior_mean.copy()

    @property
    def departure(self) -> Floats:
        """The coefficient of each common shape."""
        return self.values[self._departure]

    def polarisation_match(self, roll_rad: Floats) -> tuple[Complexes, Complexes]:
        """Return the factor (K, M) that the antenna's roll puts on each source, and its derivatives.

        A mount rolls its antenna as it turns. For a linear source that leans by ψ the factor is
        cos(roll) - tan ψ·sin(roll), and for a circular one it is cos(roll) ± j·sin(roll). The first
        unknown is 1 for both, and 0 if the roll has no effect. The rest multiply sin(roll), by source.
        """
        per_source = np.kron(np.eye(len(roll_rad)), self._units)
        leaning = np.sin(roll_rad)[..., None] * per_source[:, None, :]
        slopes = np.concatenate([np.cos(roll_rad)[..., None] - 1, leaning], axis=-1).astype(complex)
        return 1 + slopes @ self.values[self._polarisation], slopes

    def learn(self, determined: Floats) -> None:
        """Learn the size of each group of shapes. `determined` says how well, from 0 to 1, each is known."""
        for group in np.unique(self._groups):
            members = np.flatnonzero(self._groups == group)
            power = (self.values[members] ** 2).sum()
            variance = pooled_variance(power, determined[members].sum(), _USUAL_DEPARTURE_RMS**2, _SIZE_DOUBT)
            self.prior_rms[members] = np.clip(np.sqrt(variance), *PRIOR_RMS_RANGE)
