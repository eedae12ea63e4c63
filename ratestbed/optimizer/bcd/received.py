"""What the MMSE beamformers of one point receive, which the convex subproblems hold fixed."""

import numpy as np

from ratestbed.model.arrays import Complexes, Floats
from ratestbed.model.rates import interferers, mmse_beamformers
from ratestbed.optimizer.fields import FormulaField
from ratestbed.optimizer.problem import Points, Problem


class Received:
    """Holds what each user's beamformer receives of each user. Powers are in units of the noise."""

    def __init__(self, problem: Problem, point: Points) -> None:
        self._field = problem.field
        users = problem.field.users
        self.boresights: Floats = point.boresights[0]
        self.channel = problem.field.channel(self.boresights)
        order = point.orders[0] if problem.access == "noma" else None
        shared = problem.access != "tdma"
        self.beamformers = mmse_beamformers(self.channel, point.powers_mw[0] * shared, 1.0, order)
        self.disturbs: Floats = interferers(users, order) * shared
        """(K, K): 1 where user i (column) disturbs user k (row)."""
        self._amplitudes = self.beamformers.conj().T @ self.channel
        self.gains: Floats = np.abs(self._amplitudes) ** 2
        """(K, K): |wkᴴ·hi|²."""

    def channel_slopes(self) -> Complexes:
        """Return (N, 3, K): the channel's derivatives by the components of each boresight."""
        field = self._field
        slopes = field.slopes(self.boresights, np.broadcast_to(np.eye(3), (field.elements, 3, 3)))[1]
        if isinstance(field, FormulaField):
            return slopes
        # The relaxed boresight may shrink. Let any model then fade as the formula does.
        return slopes + max(field.directivity, 1) * self.boresights[:, :, None] * self.channel[:, None, :]

    def gain_slopes(self) -> Floats:
        """Return (K, K, 3N): the derivatives of `gains`, which are the slopes of the paper's Γ."""
        moved = np.einsum("nk,ndi->kind", self.beamformers.conj(), self.channel_slopes())
        slopes: Floats = 2 * (self._amplitudes.conj()[..., None] * moved.reshape(*self.gains.shape, -1)).real
        return slopes
