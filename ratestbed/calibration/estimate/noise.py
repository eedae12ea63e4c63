"""What is left over when the model is taken from the data, learnt from the leftovers themselves.

Scatter is independent from sample to sample. Echoes are not: they are the same pattern aimed at other
directions, so they change smoothly with the pose. Taking them as a Gaussian process with that covariance
discounts whatever an echo could have caused, and widens the intervals by what cannot be told from one.
Two more disturbances are treated alike, but are shared by all sources: side lobes, which depend on the
direction in the antenna's own frame, and leakage, which is some mix of the other switch ports' channels.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls

from ratestbed.model.arrays import Bools, Floats

Values = NDArray[Any]
"""Complex, or real where only magnitudes were measured."""

_POWER_RATIOS = np.logspace(-8, 1, 55)
_MAX_RANK = 48
_LEAST_VARIANCE = 1e-9
_UNHEARD_VARIANCE = 1e12


def _adjoint(matrices: Values) -> Values:
    return matrices.conj().swapaxes(-1, -2)


def echo_basis(responses: Values) -> Values:
    """(M, rank): the few ways in which echoes of power 1, from the directions of (M, rays), can add up."""
    gram = (
        _adjoint(responses) @ responses
        if len(responses) > responses.shape[1]
        else responses @ _adjoint(responses)
    )
    strengths, vectors = np.linalg.eigh(gram / responses.shape[1])
    kept = slice(-min(_MAX_RANK, len(responses) // 3), None)
    if len(gram) < len(responses):
        return np.asarray(responses @ vectors[:, kept] / np.sqrt(responses.shape[1]))
    return np.asarray(vectors[:, kept] * np.sqrt(np.maximum(strengths[kept], 0)))


@dataclass(frozen=True, eq=False)
class _Disturbance:
    """A random mix of a few known shapes, on top of scatter of variance 1. Arrays are (batch, rows, any)."""

    power_ratio: float
    modes: Values
    powers: Floats

    @classmethod
    def likeliest(cls, residual: Values, shapes: Values) -> "_Disturbance":
        powers, vectors = np.linalg.eigh(_adjoint(shapes) @ shapes)
        powers = np.maximum(powers, 1e-9 * powers.max(initial=0) + 1e-30)
        modes = shapes @ vectors / np.sqrt(powers)[:, None]
        seen = np.abs(_adjoint(modes) @ residual)[..., 0] ** 2
        trials = _POWER_RATIOS[:, None, None] * powers
        best = np.argmin((np.log1p(trials) + seen / (1 + trials)).sum(axis=(1, 2)))
        return cls(float(_POWER_RATIOS[best]), modes, trials[best])

    def whitened(self, columns: Values) -> Values:
        """Done twice, this takes the disturbance out."""
        removed = 1 - 1 / np.sqrt(1 + self.powers)
        return np.asarray(columns - self.modes @ (removed[..., None] * (_adjoint(self.modes) @ columns)))

    @property
    def leverage(self) -> Floats:
        return np.asarray((np.abs(self.modes) ** 2 * (self.powers / (1 + self.powers))[:, None]).sum(-1))


def _stacked(columns: Values) -> Values:
    """All sources as one batch."""
    return columns.reshape(1, columns.shape[0] * columns.shape[1], columns.shape[2])


class Noise:
    """Arrays are (K, M) or (K, M, any), for sources of strength 1."""

    def __init__(self, residual: Values, usable: Bools) -> None:
        self._usable = usable
        # Gaussian scatter passes these about once in 100,000 samples.
        self._outlier_ratio, self._median_ratio = (12.0, 0.69) if np.iscomplexobj(residual) else (20.0, 0.45)
        self._scatter = np.ones(residual.shape)
        self._set_scatter(np.abs(residual) ** 2, None)
        self._echoes = _Disturbance.likeliest(residual[..., None], np.zeros((*residual.shape, 0)))
        self._shared: list[_Disturbance] = []
        self.shared_parts: list[Values] = []
        """The likeliest (K, M, 1) part that each shared disturbance has in the residual."""

    @property
    def echo_ratio(self) -> float:
        return self._echoes.power_ratio

    def _set_scatter(self, squares: Floats, causes: Floats | None) -> None:
        """Share the squares out among their causes, and give an outlier next to no weight."""
        typical = np.median((squares / self._scatter)[self._usable]) / self._median_ratio
        self._scatter = np.maximum(self._scatter * typical, _LEAST_VARIANCE)
        if causes is not None:
            trusted = self._usable & (squares < self._outlier_ratio * self._scatter)
            weights = 1 / self._scatter[trusted]
            shares = nnls((causes[:, trusted] * weights).T, squares[trusted] * weights, maxiter=100)[0]
            self._scatter = np.maximum(np.tensordot(shares, causes, 1), _LEAST_VARIANCE)
        excess = squares / (self._outlier_ratio * self._scatter)
        self.outliers: Bools = self._usable & (excess > 2)
        variance = np.where(self._usable, self._scatter * np.maximum(excess, 1) ** 3, _UNHEARD_VARIANCE)
        self._spread = np.sqrt(variance)[..., None]

    def _set_disturbances(self, residual: Values, echoes: Values, shared: Sequence[Values]) -> None:
        """Each in turn, allowing for those before it and with the last estimate of those after it removed."""
        residual, parts = residual[..., None], self.shared_parts
        self._echoes = _Disturbance.likeliest((residual - sum(parts)) / self._spread, echoes / self._spread)
        self._shared = []
        for index, shapes in enumerate(shared):
            rest = self._white(residual - sum(parts[index + 1 :]))
            self._shared.append(_Disturbance.likeliest(rest, self._white(shapes)))
        weighted = _stacked(self.scatter_in(residual) / self._spread)
        self.shared_parts = [
            disturbance.power_ratio * shapes @ (_adjoint(_stacked(shapes)) @ weighted)
            for disturbance, shapes in zip(self._shared, shared, strict=True)
        ]

    def learn(self, residual: Values, echoes: Values, shared: Sequence[Values], causes: Floats) -> None:
        """`causes` is (count, K, M): how each cause of scatter would vary from sample to sample."""
        if not self._shared:  # echoes can mimic almost anything, so the others get the first try
            self._set_disturbances(residual, echoes[..., :0], shared)
        for _ in range(2):
            self._set_disturbances(residual, echoes, shared)
            scatter = (self.scatter_in(residual[..., None]) * self._spread)[..., 0]
            self._set_scatter(np.abs(scatter) ** 2 / self.freedom, causes)
        self._set_disturbances(residual, echoes, shared)

    @property
    def freedom(self) -> Floats:
        """The share of each sample's scatter that the disturbances cannot explain away."""
        freedom = 1 - self._echoes.leverage
        for disturbance in self._shared:
            freedom *= 1 - disturbance.leverage.reshape(freedom.shape)
        return np.maximum(freedom, 0.05)

    def _white(self, columns: Values) -> Values:
        white = _stacked(self._echoes.whitened(columns / self._spread))
        for disturbance in self._shared:
            white = disturbance.whitened(white)
        return white

    def scatter_in(self, columns: Values) -> Values:
        """What is left without the disturbances, in units of the scatter."""
        left = self._white(columns)
        for disturbance in reversed(self._shared):
            left = disturbance.whitened(left)
        return self._echoes.whitened(left.reshape(columns.shape))

    def whitened(self, columns: Values) -> Floats:
        """Real rows, which for noise are independent and of variance 1."""
        rows = self._white(columns)[0]
        return np.asarray(np.sqrt(2) * np.vstack([rows.real, rows.imag]) if np.iscomplexobj(rows) else rows)
