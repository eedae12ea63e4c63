"""Motions from rest to rest with limited speed and acceleration, in closed form: nothing has to tick."""

import numpy as np

from ratestbed.model.arrays import Floats, Ints

AT_ONCE = 1e12
"""A speed or an acceleration that is no limit."""
_LONG_AGO_S = -1e6


class Ramps:
    """Holds one motion for each axis, in any unit of position."""

    def __init__(self, positions: Floats) -> None:
        self.origins: Floats = positions.copy()
        self.targets: Floats = positions.copy()
        self.starts_s = np.full(len(positions), _LONG_AGO_S)
        self.ends_s = np.full(len(positions), _LONG_AGO_S)
        self._speeding_up_s = np.zeros(len(positions))
        self._accelerations = np.ones(len(positions))

    def begin(
        self,
        axes: Ints,
        origins: Floats,
        targets: Floats,
        starts_s: Floats | float,
        speeds: Floats | float = AT_ONCE,
        accelerations: Floats | float = AT_ONCE,
    ) -> None:
        """Replace the motions of these axes. Each speeds up, cruises if there is room, and slows down."""
        distances = np.abs(targets - origins)
        speeding_up_s = np.minimum(speeds / accelerations, np.sqrt(distances / accelerations))
        cruising_s = (distances - accelerations * speeding_up_s**2) / speeds
        self.origins[axes] = origins
        self.targets[axes] = targets
        self.starts_s[axes] = starts_s
        self.ends_s[axes] = starts_s + 2 * speeding_up_s + cruising_s
        self._speeding_up_s[axes] = speeding_up_s
        self._accelerations[axes] = accelerations

    def at(self, time_s: float) -> Floats:
        """Return the position of every axis at this time."""
        if time_s >= self.ends_s.max():
            return self.targets.copy()
        elapsed_s = np.maximum(time_s - self.starts_s, 0)
        left_s = np.maximum(self.ends_s - time_s, 0)
        accelerations = np.sign(self.targets - self.origins) * self._accelerations
        rising_s = np.minimum(elapsed_s, self._speeding_up_s)
        before_slowing = self.origins + accelerations * rising_s * (elapsed_s - rising_s / 2)
        while_slowing = self.targets - accelerations * left_s**2 / 2
        positions: Floats = np.where(left_s <= self._speeding_up_s, while_slowing, before_slowing)
        return positions
