"""A rig whose channels come from NEC-2, with all coupling and shadowing. It needs `pip install PyNEC`.

Three-element Yagis stand over a metal floor, and each user is an upright dipole.
"""

import numpy as np
from PyNEC import nec_context
from scipy.interpolate import RBFInterpolator

from sim.lab_rig import LabRig, from_pan_tilt, to_pan_tilt, unit_vectors

HEIGHT_M = 1.8
SEGMENTS = 5
YAGI = ((-0.1, 0.50), (0.1, 0.46), (0.3, 0.43))
"""The reflector, the driven element and the director: place ahead of the pivot and length, in wavelengths."""
TABLE_POINTS = 90


class NecRig(LabRig):
    """`true_channel` solves the whole array. `channel` is a smooth table of it, for the oracle."""

    def _build_room(self, level, direct_to_echo_db):
        users = self.scenario.user_count
        pan, tilt = np.radians([self.rng.uniform(-45, 45, users), self.rng.uniform(-15, 20, users)])
        self.users_m = from_pan_tilt(pan, tilt) * self.rng.uniform(3, 5, (users, 1))
        self._solved = {}
        index = np.arange(TABLE_POINTS)
        zenith_deg = self.scenario.array.max_zenith_deg * np.sqrt(index / (TABLE_POINTS - 1))
        directions = unit_vectors(zenith_deg, 137.508 * index)
        table = np.array([self._currents(np.tile(way, (len(self.pan_error), 1))) for way in directions])
        self._scale = level / np.abs(table).max(0).mean()
        self._tables = [RBFInterpolator(directions[:, :2], rows) for rows in table.swapaxes(0, 1)]

    def _wires(self, boresights):
        """Yield the centre and the half-length vector of each wire: first the Yagis', then the users'."""
        wavelength_m = self.scenario.link.wavelength_m
        pan, tilt = to_pan_tilt(self.true_boresights(boresights))
        axes = zip(from_pan_tilt(pan, tilt), from_pan_tilt(pan, tilt + np.pi / 2), strict=True)
        for place_m, (forward, up) in zip(self.scenario.element_positions_m, axes, strict=True):
            for ahead, length in YAGI:
                yield place_m + ahead * wavelength_m * forward, length / 2 * wavelength_m * up
        for place_m in self.users_m:
            yield place_m, np.array([0, 0.235 * wavelength_m, 0])

    def _currents(self, boresights):
        """Return (N, K): the current in each Yagi's load while each user is fed."""
        context = nec_context()
        geometry = context.get_geometry()
        for tag, (centre_m, half_m) in enumerate(self._wires(boresights), start=1):
            # NEC's floor is z = 0, so the array's (x, y, z) becomes (z, x, y).
            ends_m = [np.roll(centre_m + sign * half_m, 1) + np.array([0, 0, HEIGHT_M]) for sign in (-1, 1)]
            geometry.wire(tag, SEGMENTS, *ends_m[0], *ends_m[1], 0.0004, 1.0, 1.0)
        context.geometry_complete(0)
        context.gn_card(1, 0, 0, 0, 0, 0, 0, 0)
        feed = SEGMENTS // 2 + 1
        driven = len(YAGI) * np.arange(len(boresights)) + 1
        for wire in driven.tolist():
            context.ld_card(4, wire + 1, feed, feed, 50, 0, 0)
        context.fr_card(0, 1, self.scenario.link.frequency_hz / 1e6, 0)
        columns = []
        for user in range(len(self.users_m)):
            context.ex_card(0, len(YAGI) * len(boresights) + user + 1, feed, 0, 1, 0, 0, 0, 0, 0)
            context.xq_card(0)
            currents = np.array(context.get_structure_currents(user).get_current())
            columns.append(currents[SEGMENTS * driven + feed - 1])
        return np.transpose(columns)

    def channel(self, boresights):
        flat = boresights.reshape(-1, *boresights.shape[-2:])
        rows = [table(flat[:, element, :2]) for element, table in enumerate(self._tables)]
        return self._scale * np.stack(rows, axis=1).reshape(*boresights.shape[:-1], -1)

    def true_channel(self, boresights):
        key = boresights.tobytes()
        if key not in self._solved:
            self._solved[key] = self._scale * self._currents(boresights)
        return self._solved[key]
