"""The closed loop: explore, go to the map's best pose, and fall back on the best one that was measured."""

from collections.abc import Sequence

import numpy as np

from ratestbed.model.arrays import Floats
from ratestbed.model.gain import ElementPatterns
from ratestbed.model.objective import objective_of
from ratestbed.model.scenario import Scenario
from ratestbed.optimizer.allocate import Allocation
from ratestbed.optimizer.solve import optimize
from ratestbed.search.closed_loop.planner import PosePlanner
from ratestbed.search.closed_loop.poses import STRAIGHT_AHEAD, fan_pose, unseen_pose
from ratestbed.search.closed_loop.powers import channel_value, send_best_powers
from ratestbed.search.closed_loop.surveyor import Surveyor, Visit
from ratestbed.search.events import EventCallback
from ratestbed.search.limited_rig import SearchOutcome
from ratestbed.search.mapping.channel_map import ChannelMap
from ratestbed.search.measuring.probe import Probe

DEFAULT_MOVES = 16
WORTH_A_MOVE = 3e-4
"""The share of the objective that a move must be expected to gain, or to teach."""
WORTH_A_RETURN = 3e-3
"""The share by which an earlier pose must have measured better. It is above a measurement's error."""
MOVES_FOR_THE_MAP = 4
"""The last moves are never spent on covering the cone."""
RECENT_VISITS = 3
"""So many predictions show how far the map can be trusted."""
MAP_DOUBT = 0.05
_NARROWEST_CONE_DEG = 0.5


def _gain(one: Allocation, other: Allocation) -> float:
    """Return the share by which one allocation beats another. Keeping the rate limit outweighs any share."""
    is_feasible, value = one.merit
    other_is_feasible, other_value = other.merit
    if is_feasible != other_is_feasible:
        return 1.0 if is_feasible else -1.0
    return (value - other_value) / max(value, other_value, 1e-300)


class ClosedLoop(Surveyor):
    """Finds the best setting for the scenario's scheme and objective, from soundings alone."""

    def __init__(
        self,
        probe: Probe,
        scenario: Scenario,
        *,
        unused: Sequence[int] = (),
        record: EventCallback | None = None,
        patterns: ElementPatterns | None = None,
    ) -> None:
        super().__init__(probe, scenario, unused=unused, record=record, patterns=patterns)
        self.powers_mw: Floats = np.zeros(scenario.user_count)
        """The powers that `find` left the rig at."""
        self._rng = np.random.default_rng(0)
        self._last_move = 0

    @property
    def _moves_left(self) -> int:
        return self._last_move - self.probe.moves

    def find(self, moves: int) -> SearchOutcome:
        """Search from straight ahead in at most `moves` moves, and leave the rig at the best setting."""
        self._last_move = self.probe.moves + moves
        self.measure("fixed")
        # The pose straight ahead says nothing of direction, so a single move would be a blind guess.
        if moves > 1 and self.reach.max_zenith_deg > _NARROWEST_CONE_DEG:
            self._look_around()
            while step := self._next_step():
                self.visit(*step)
            self._fall_back()
        last = self.visits[-1]
        self.powers_mw = send_best_powers(
            self.probe, last.repeats, self.heard, self.scenario.link, self.unused
        )
        return SearchOutcome(
            predicted_ee_bps_hz_per_w=(last.predicted or last.best).ee_bps_hz_per_w,
            stuck_elements=tuple(sorted(fault.element for fault in self.mounts.faults)),
            remarks=(*self.mounts.remarks(), *self._doubts()),
        )

    def _look_around(self) -> None:
        """Measure a fan, and then the parts of the cone that no antenna has looked at.

        The map would take those to be as quiet as the rest. With many elements, the fan leaves none.
        """
        array = self.scenario.array
        self.visit(fan_pose(array.count, array.max_zenith_deg), "survey")
        while self._moves_left > (MOVES_FOR_THE_MAP if self.heard.any() else 1):
            seen = np.array([each.boresights for each in self.observations])
            pose = unseen_pose(self.reach, seen, self.probe.in_use(self.unused), array.directivity)
            if pose is None or self.mounts.none_moves:
                return
            self.visit(pose, "survey")

    def _next_step(self) -> tuple[Floats, str] | None:
        """Return the pose that is most worth a move and the reason to go there, or None if none is."""
        if not self._moves_left or not self.heard.any() or self.mounts.none_moves:
            return None
        channel_map = self.fit_map()
        # All users count alike: one who is not worth serving at the poses so far may be so at another.
        power_mw = self._best_visit().best.powers_mw.max() or self.scenario.link.max_power_mw
        planner = PosePlanner(channel_map, np.where(self.heard, power_mw, 0.0), self.reach, self._rng)
        if self._moves_left > 1 and (pose := self._look_for_all_users(channel_map, planner)) is not None:
            return pose, "survey"
        planned = self.scenario.model_copy(update={"link": self.planned_link})
        best = optimize(planned, channel=channel_map, seed=int(self._rng.integers(2**32))).boresights
        if (
            self._moves_left > 2
            and (pose := self._look_for_objective(channel_map, planner, best)) is not None
        ):
            return pose, "survey"
        promised = self._on_map(channel_map, best)
        if self._moves_left == 1 and not self._is_worth_the_last_move(promised):
            return None
        # The present pose is judged on the map too, so that the map's errors largely cancel.
        gain = _gain(promised, self._on_map(channel_map, self.probe.boresights))
        return (best, "refine") if gain > WORTH_A_MOVE else None

    def _is_worth_the_last_move(self, promised: Allocation) -> bool:
        """Return whether to trust a promise, although no move will be left to undo a disappointment."""
        present = self.visits[-1]
        has_arrived = (
            present.stage == "refine" and _gain(self._best_visit().best, present.best) < WORTH_A_RETURN
        )
        return not has_arrived and bool(self._losses(promised).mean() <= 0)

    def _look_for_all_users(self, channel_map: ChannelMap, planner: PosePlanner) -> Floats | None:
        """Return the pose that teaches the most about the sum rate, or None if that is not worth a move."""
        is_last = self._moves_left == 2
        pose, teaches = planner.most_instructive(self.probe.boresights, is_last=is_last)
        if is_last:
            # This look takes the move that could otherwise undo a disappointment.
            risk = self._losses(self._on_map(channel_map, planner.best)).clip(0).mean()
            return pose if teaches > WORTH_A_MOVE + risk else None
        tests = self.mounts.tests(channel_map)
        for element, boresight in tests.items():
            pose[element] = boresight
        return pose if teaches > WORTH_A_MOVE or tests else None

    def _look_for_objective(
        self, channel_map: ChannelMap, planner: PosePlanner, best: Floats
    ) -> Floats | None:
        """The same for the scenario's own scheme and objective, whose best pose on the map is `best`."""
        value = channel_value(channel_map.channel(best), channel_map.noise_mw, self.planned_link, self.heard)
        pose, teaches = planner.most_instructive_for(value, best, self.probe.boresights)
        return pose if teaches > WORTH_A_MOVE else None

    def _on_map(self, channel_map: ChannelMap, pose: Floats) -> Allocation:
        """Return the best powers for the channel that the map expects at a pose."""
        return self.best_powers(channel_map.channel(pose), channel_map.noise_mw)

    def _best_visit(self) -> Visit:
        return max(self.visits, key=lambda visit: visit.best.merit)

    def _losses(self, promised: Allocation) -> Floats:
        """Return the share by which a promise loses to the best pose measured, for each recent error."""
        shortfalls = np.array([visit.shortfall for visit in self.visits[-RECENT_VISITS:]])
        losses: Floats = shortfalls - _gain(promised, self._best_visit().best)
        return losses

    def _fall_back(self) -> None:
        """Go back to an earlier pose if it measured clearly better than the present one."""
        if self.mounts.none_moves:
            if self._moves_left:
                self.visit(STRAIGHT_AHEAD, "return")
            return
        present = self.visits[-1]
        # If the earlier pose is no better now, the room has changed, and the way leads back again.
        for visit in (self._best_visit(), present):
            if self._moves_left and _gain(visit.best, self.visits[-1].best) > WORTH_A_RETURN:
                self.visit(visit.observation.boresights, "return")

    def _doubts(self) -> list[str]:
        """Return the reasons to think that a better setting may exist, and the cure."""
        names = self.scenario.user_names
        doubts = [
            f"The channel of {names[user]} seems to have changed during the search, as when someone passes."
            for user in self.restless_users()
        ]
        last = self.visits[-1]
        best = self._best_visit().best
        measured = f"{last.best.objective_value:.4g} {objective_of(self.scenario.link).unit}"
        if _gain(best, last.best) > MAP_DOUBT:
            doubts.append(f"The search ended at {measured}, but had measured {best.objective_value:.4g}.")
        elif last.predicted and abs(last.shortfall) > MAP_DOUBT:
            predicted = last.predicted.objective_value
            doubts.append(f"The search ended at {measured}, where the map predicted {predicted:.4g}.")
        if doubts:
            doubts.append("So a better setting may exist. Keep the room still, or allow more moves.")
        return doubts
