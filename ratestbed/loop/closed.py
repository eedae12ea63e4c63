"""The closed loop: survey, fit the map, optimise, move, measure, refine, confirm."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from ratestbed.errors import DeviceError, InputError
from ratestbed.loop.channel_map import ChannelMap, Lobes, MapFit
from ratestbed.loop.confirm import confirm, with_margin
from ratestbed.loop.findings import FindingCallback, MoveEvent
from ratestbed.loop.health import failed_elements
from ratestbed.loop.probe import Observation, Probe, Reading
from ratestbed.loop.result import LoopResult, left_out, shortfalls
from ratestbed.loop.survey import STRAIGHT_AHEAD, survey_poses
from ratestbed.model.arrays import Complexes, Floats
from ratestbed.model.gain import ElementPatterns
from ratestbed.model.geometry import angle_between_deg
from ratestbed.model.rig import Rig
from ratestbed.model.scenario import Scenario
from ratestbed.model.units import to_db
from ratestbed.optimizer.allocate import Allocation, best_powers
from ratestbed.optimizer.solution import Solution
from ratestbed.optimizer.solve import optimize

DEFAULT_MOVES = 16
MAX_SURVEY_MOVES = 40
SURVEY_SHARE = 0.57
RATE_MARGIN_BPS_HZ = 0.02
WORTH_A_MOVE = 2e-4
"""The least gain in EE, as a share."""
SAME_POSE_DEG = 0.5
MAP_DOUBT = 0.05


@dataclass(frozen=True, eq=False)
class Visit:
    observation: Observation
    predicted_ee_bps_hz_per_w: float | None


class ClosedLoop:
    """`observations` are those of an earlier survey, if any. `unused` elements stay straight ahead."""

    def __init__(
        self,
        probe: Probe,
        scenario: Scenario,
        observations: Sequence[Observation] = (),
        *,
        scheme: str = "ra-noma",
        unused: Sequence[int] = (),
        seed: int = 0,
        record: FindingCallback | None = None,
        patterns: ElementPatterns | None = None,
    ) -> None:
        self.probe, self.observations, self.visits = probe, list(observations), list[Visit]()
        self._scenario, self._scheme, self._unused, self._record = scenario, scheme, unused, record
        self._rng = np.random.default_rng(seed)
        self._link = with_margin(scenario.link, RATE_MARGIN_BPS_HZ)
        self._lobes = Lobes.expected(scenario, patterns)
        self.map: ChannelMap | None = None

    def _reading(self, visit: Visit) -> Reading:
        return self.probe.without(visit.observation.sounding, self._unused)

    def _merit(self, channel: Complexes, noise_mw: float) -> tuple[bool, float]:
        """Whether the users heard meet the rate limit; then the EE, or else their least rate."""
        allocation = best_powers(channel, noise_mw, self._link, self._scheme)
        heard = np.any([seen.sounding.channel.any(0) for seen in self.observations], axis=0)
        least_rate = float(allocation.rates_bps_hz[heard].min(initial=np.inf))
        meets_limit = least_rate >= self._link.min_rate_bps_hz - RATE_MARGIN_BPS_HZ / 2
        return meets_limit, allocation.ee_bps_hz_per_w if meets_limit else least_rate

    def _measured_merit(self, visit: Visit) -> tuple[bool, float]:
        return self._merit(self._reading(visit).channel, visit.observation.sounding.noise_mw)

    def _best_ee(self, channel: Complexes, noise_mw: float) -> float:
        return best_powers(channel, noise_mw, self._scenario.link, self._scheme).ee_bps_hz_per_w

    def with_fixed_antennas(self) -> Allocation:
        """Straight ahead, where every loop begins."""
        reading = self._reading(self.visits[0])
        return best_powers(reading.channel, reading.noise_mw, self._scenario.link, self._scheme)

    def visit(self, boresights: Floats, stage: str) -> None:
        """One move, and a sounding at full power."""
        probe, max_power_mw = self.probe, self._scenario.link.max_power_mw
        probe.point(boresights, self._scenario.array.max_zenith_deg, self._unused)
        sounding = probe.sound()
        used, predicted_ee, snrs_db = probe.without(sounding, self._unused), None, {}
        if self.map is not None:
            predicted = self.map.channel(probe.boresights)
            predicted_ee = self._best_ee(predicted, self.map.noise_mw)
            for key, channel in (("snr_predicted_db", predicted), ("snr_db", used.channel)):
                snr_db = to_db(np.abs(channel) ** 2 * max_power_mw / used.noise_mw)
                snrs_db[key] = np.where(used.channel == 0, np.nan, snr_db.round(2))
        self.observations.append(Observation(probe.boresights, sounding))
        self.visits.append(Visit(self.observations[-1], predicted_ee))
        if self._record:
            ee = self._best_ee(used.channel, used.noise_mw)
            fields = {"ee_bps_hz_per_w": ee, "ee_predicted_bps_hz_per_w": predicted_ee, **snrs_db}
            self._record(MoveEvent(move=probe.moves, stage=stage, **fields))

    def survey(self, moves: int) -> None:
        """Straight ahead, and then `moves` poses over the cone."""
        array = self._scenario.array
        self.visit(np.tile(STRAIGHT_AHEAD, (array.count, 1)), "fixed")
        if array.max_zenith_deg > SAME_POSE_DEG:
            for pose in survey_poses(moves, array.count, array.max_zenith_deg):
                self.visit(pose, "survey")
        channels = np.array([visit.observation.sounding.channel for visit in self.visits])
        self.probe.dead_elements.update(failed_elements(channels))
        if not any(seen.sounding.channel.any() for seen in self.observations):
            raise DeviceError("no user is heard at any pose. Check the transmitters and the cables")

    def fit_map(self) -> ChannelMap:
        fit = MapFit(
            np.array([seen.boresights for seen in self.observations]),
            np.array([self.probe.without(seen.sounding, self._unused).channel for seen in self.observations]),
            self._scenario.array,
            self.map.prior if self.map else self._lobes,
        )
        noise_mw = float(np.median([seen.sounding.noise_mw for seen in self.observations]))
        self.map = fit.channel_map(noise_mw)
        return self.map

    def best_on_map(self) -> Solution:
        return optimize(
            self._scenario.model_copy(update={"link": self._link}),
            scheme=self._scheme,
            channel=self.fit_map(),
            seed=int(self._rng.integers(2**32)),
        )

    def refine(self, moves: int) -> None:
        """Go where the map is best, and improve the map there. One move is kept to go back to the best."""
        for _ in range(moves - 1):
            solution = self.best_on_map()
            if self._gains_nothing(solution):
                break
            self.visit(solution.boresights, "refine")
        best = max(self.visits, key=self._measured_merit)
        if best is not self.visits[-1] and moves > 0:
            self.visit(best.observation.boresights, "return")

    def _gains_nothing(self, solution: Solution) -> bool:
        """Both are judged on the map, so that its errors cancel."""
        assert self.map is not None
        meets_limit, ee = self._merit(self.map.channel(self.probe.boresights), self.map.noise_mw)
        if meets_limit:
            return solution.ee_bps_hz_per_w <= ee * (1 + WORTH_A_MOVE)
        apart_deg = angle_between_deg(solution.boresights, self.probe.boresights)
        return bool(apart_deg[self.probe.in_use(self._unused)].max(initial=0) < SAME_POSE_DEG)

    def _warnings(self) -> list[str]:
        reading, predicted_ee = self._reading(self.visits[-1]), self.visits[-1].predicted_ee_bps_hz_per_w
        measured_ee = self._best_ee(reading.channel, reading.noise_mw)
        if not predicted_ee or abs(measured_ee / predicted_ee - 1) < MAP_DOUBT:
            return []
        return [
            f"The map predicted an EE of {predicted_ee:.0f} here, but {measured_ee:.0f} was measured, so "
            "a better setting may exist. Keep the room still, or allow more moves."
        ]

    def finish(self) -> LoopResult:
        """Set and confirm the powers for the pose of the last visit."""
        scenario, probe = self._scenario, self.probe
        outcome = confirm(
            lambda powers_mw: probe.sound(powers_mw, self._unused),
            self._reading(self.visits[-1]),
            scenario.link,
            self._scheme,
        )
        remarks = shortfalls(scenario.user_names, outcome.rates_bps_hz, scenario.link.min_rate_bps_hz)
        status = "rate-limit-not-met" if remarks else "complete"
        dead = tuple(sorted(probe.dead_elements))
        remarks += left_out(dead) + self._warnings()
        fixed = self.with_fixed_antennas()
        return LoopResult(
            status=status,
            message=" ".join(remarks),
            zenith_deg=probe.zenith_deg,
            azimuth_deg=probe.azimuth_deg,
            powers_mw=outcome.powers_mw,
            rates_bps_hz=outcome.rates_bps_hz,
            decoding_order=outcome.decoding_order,
            ee_bps_hz_per_w=outcome.ee_bps_hz_per_w,
            ee_fixed_bps_hz_per_w=fixed.ee_bps_hz_per_w,
            fixed_rate_limit_met=fixed.feasible,
            moves=probe.moves,
            dead_elements=dead,
            time_shares=outcome.time_shares,
        )

    def run(self, max_moves: int) -> LoopResult:
        self.survey(survey_moves(max_moves))
        self.refine(max_moves - len(self.visits))
        return self.finish()


def survey_moves(max_moves: int) -> int:
    """Besides these there is one move straight ahead, and if possible one to try and one to go back."""
    return max(min(round(SURVEY_SHARE * max_moves), max_moves - 3, MAX_SURVEY_MOVES), 0)


@contextlib.contextmanager
def turn_off_on_failure(set_powers: Callable[[Floats], None], user_count: int) -> Iterator[None]:
    try:
        yield
    except BaseException:
        with contextlib.suppress(Exception):  # the first failure is the one to report
            set_powers(np.zeros(user_count))
        raise


def close_loop(rig: Rig, scenario: Scenario, max_moves: int = DEFAULT_MOVES) -> LoopResult:
    """Find the setting with the highest energy efficiency, in at most `max_moves` calls of `rig.point`.

    The users' positions are not used. The rig is left at the returned setting, with its transmitters on.
    If the loop fails or is interrupted, it sets all powers to zero.
    """
    if not isinstance(max_moves, int | np.integer) or max_moves < 1:
        raise InputError(f"max_moves is {max_moves!r}. Give a whole number of at least 1")
    with turn_off_on_failure(rig.set_powers, scenario.user_count), threadpool_limits(1):
        return ClosedLoop(Probe(rig, scenario), scenario).run(max_moves)
