"""Finding mounts that do not move, from the soundings alone, since a hobby servo cannot report a stall.

The map only raises a suspicion: it cannot tell a stuck axis from an antenna that it does not describe.
The proof is a turn that was commanded, and that left the element's levels as they were. The map can only
excuse that: an antenna that looks away from all users hears much the same at any pose.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ratestbed.model.arrays import Bools, Floats
from ratestbed.model.scenario import Scenario, reach_of
from ratestbed.model.units import from_db
from ratestbed.search.mapping.channel_map import ChannelMap
from ratestbed.search.mapping.lobes import MIN_DIRECTIVITY, Axis, StuckAxis
from ratestbed.search.mapping.map_fit import MapFit
from ratestbed.search.mapping.observations import Observation

NO_MOUNT_MOVES = (
    "No mount seems to move: turning changed nothing that the antennas hear. "
    "Check the servo supply and the controller's cable."
)
SAME_LEVELS = 0.1
"""An element's amplitudes count as unchanged if they differ by less than this share."""
EXPECTED_CHANGE = 0.2
"""Unchanged amplitudes count only if the map expected a change of this share beyond the tolerance."""
LEVELS_FOR_PROOF = 6
"""So many unchanged levels in a row are no chance. A turn gives one for each user who is heard."""
LEVELS_FOR_TESTED_PROOF = 4
"""Fewer will do for turns that were chosen to change the levels as much as possible."""
SUSPICION = 4.0
"""The log likelihood by which a stuck axis must explain the soundings better, to be worth a test."""
POSES_BETWEEN_SEARCHES = 3
_SAME_DIRECTION_COSINE = np.cos(np.radians(1))
_TRIED_ANGLES_DEG: dict[Axis, tuple[float, ...]] = {
    "pan": (-50, -30, -15, 0, 15, 30, 50),
    "tilt": (-50, -30, -15, 0, 15, 30, 50),
    "azimuth": (-60, -30, 0, 30, 60, 90),
    "zenith": (-40, -20, 0, 20, 40),
}


class MountCheck:
    """Follows the observations of one search, and keeps the faults that they prove."""

    def __init__(self, scenario: Scenario, observations: Sequence[Observation]) -> None:
        self._observations = observations
        self._reach = reach_of(scenario)
        directivity = max(scenario.array.directivity, MIN_DIRECTIVITY)
        self._half_power_cosine = 0.5 ** (0.5 / directivity)
        """A smaller turn stays within the lobe's half-power width, and so proves nothing."""
        self._suspects: list[StuckAxis] = []
        self._searched_poses = 1
        self._expected_levels: dict[int, Floats] = {}
        """(N, K) what the map predicted, by the number of the observation."""
        self._frozen: list[StuckAxis] = []
        self.none_moves = False

    @property
    def faults(self) -> tuple[StuckAxis, ...]:
        """The faults that are proven, one for each element at most."""
        proven = [fault for fault in self._suspects if self._is_proven(fault)]
        return tuple({fault.element: fault for fault in (*proven, *self._frozen)}.values())

    def _is_telling(self, fault: StuckAxis, before: Floats, after: Floats) -> Bools:
        """Return whether a turn between boresights (..., 3) is large, and yet none at all with this fault."""
        is_large = (before * after).sum(-1) < self._half_power_cosine
        is_none = (fault.applied_to(before) * fault.applied_to(after)).sum(-1) > _SAME_DIRECTION_COSINE
        return np.asarray(is_large & is_none)

    def _outcomes(self, fault: StuckAxis) -> list[float]:
        """Return for each telling turn, latest first, the weight of its unchanged levels, or 0 for a change.

        Leakage from the other elements changes as they turn. So a weak port's levels may differ by more,
        and then prove less.
        """
        latest_first = self._observations[::-1]
        boresights = np.array([seen.boresights[fault.element] for seen in latest_first])
        channels = np.abs([seen.sounding.channel for seen in latest_first])
        levels = channels[:, fault.element]
        size = np.maximum(np.linalg.norm(levels[1:], axis=1), 1e-150)
        isolation_db = latest_first[0].sounding.readings.isolation_db or np.inf
        leaked = from_db(-isolation_db) ** 0.5 * np.linalg.norm(channels[1:], axis=(1, 2))
        tolerance = np.hypot(SAME_LEVELS, leaked / size)
        is_same = (np.linalg.norm(np.diff(levels, axis=0), axis=1) < tolerance * size) & levels[1:].any(1)
        is_telling = self._is_telling(fault, boresights[1:], boresights[:-1]) & (tolerance < 1)
        for number, expected in self._expected_levels.items():
            turn = len(levels) - 1 - number
            expected_change = np.linalg.norm(expected[fault.element] - levels[turn + 1]) / size[turn]
            is_telling[turn] &= not is_same[turn] or expected_change > tolerance[turn] + EXPECTED_CHANGE
        return list((is_same * np.log(tolerance) / np.log(SAME_LEVELS))[is_telling])

    def _unchanged_levels(self, fault: StuckAxis) -> float:
        """Return how many levels have stayed the same since a telling turn last changed them."""
        return sum(itertools.takewhile(bool, self._outcomes(fault))) * int(self._observations[-1].heard.sum())

    def _is_proven(self, fault: StuckAxis) -> bool:
        return all(self._outcomes(fault)) and self._unchanged_levels(fault) >= LEVELS_FOR_TESTED_PROOF

    def note_expected(self, channel_map: ChannelMap) -> None:
        """Keep the levels that the map predicts at the last pose. Call it before the map is fitted again."""
        levels = np.abs(channel_map.channel(self._observations[-1].boresights))
        # The map cannot excuse a mount that it already takes to be stuck.
        levels[[fault.element for fault in channel_map.prior.lobes.stuck]] = np.inf
        self._expected_levels[len(self._observations) - 1] = levels

    def find_frozen(self, in_use: Bools) -> None:
        """Look for mounts that do not move at all. This works before there is a map, too."""
        faults = [StuckAxis(element, "both", 0) for element in np.flatnonzero(in_use).tolist()]
        levels = np.array([self._unchanged_levels(fault) for fault in faults])
        self.none_moves = bool(levels.all() and levels.sum() >= LEVELS_FOR_PROOF)
        self._frozen = list(itertools.compress(faults, self.none_moves | (levels >= LEVELS_FOR_PROOF)))

    def find_suspects(self, fit: MapFit) -> None:
        """Look for the axes that the map would explain better as stuck, unless they were seen to move."""
        was_one_cleared = not all(all(self._outcomes(fault)) for fault in self._suspects)
        if fit.pose_count < self._searched_poses + POSES_BETWEEN_SEARCHES and not was_one_cleared:
            return
        self._searched_poses = fit.pose_count
        lobes = replace(fit.prior.lobes, stuck=())
        elements = range(len(lobes.floor))
        as_commanded = fit.misfit_with(lobes)
        best: dict[int, tuple[float, StuckAxis]] = {}
        for axis, angles_deg in _TRIED_ANGLES_DEG.items():
            may_be_stuck = [all(self._outcomes(StuckAxis(element, axis, 0))) for element in elements]
            for angle_deg in angles_deg:
                faults = tuple(StuckAxis(element, axis, angle_deg) for element in elements)
                evidence = as_commanded - fit.misfit_with(replace(lobes, stuck=faults))
                for fault, strength in itertools.compress(zip(faults, evidence, strict=True), may_be_stuck):
                    if strength > best.get(fault.element, (SUSPICION,))[0]:
                        best[fault.element] = (strength, fault)
        self._suspects = [fault for _, fault in best.values()]

    def tests(self, channel_map: ChannelMap) -> dict[int, Floats]:
        """Return a boresight for each suspect element, which differs from its present one in that axis alone.

        Of those, it is the one at which a working mount would change the levels the most.
        """
        present = self._observations[-1].boresights
        proven = {fault.element for fault in self.faults}
        tests = {}
        for fault in self._suspects:
            element = fault.element
            if element in proven:
                continue
            poses = np.repeat(present[None], 1 + len(_TRIED_ANGLES_DEG[fault.axis]), axis=0)
            for pose, angle_deg in zip(poses[1:], _TRIED_ANGLES_DEG[fault.axis], strict=True):
                pose[element] = replace(fault, angle_deg=angle_deg).applied_to(present[element])
            poses = self._reach.nearest(poses)
            levels = np.abs(channel_map.channel(poses)[:, element])
            is_telling = self._is_telling(fault, present[element], poses[:, element])
            if is_telling.any():
                change = np.linalg.norm(levels - levels[0], axis=1)
                tests[element] = poses[np.where(is_telling, change, -1).argmax(), element]
        return tests

    def remarks(self) -> list[str]:
        """Return a sentence for each fault."""
        if self.none_moves:
            return [NO_MOUNT_MOVES]
        return [_described(fault) for fault in self.faults]


def _described(fault: StuckAxis) -> str:
    if fault.axis == "both":
        what = f"The mount of element {fault.element} does not seem to move"
    else:
        what = f"The {fault.axis} axis of element {fault.element} seems stuck near {fault.angle_deg:.0f}°"
    return f"{what}: turning it changed nothing that the antenna hears. Check its servo, horn and cable."
