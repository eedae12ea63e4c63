"""Holding the optimum while users move, are blocked, join or leave."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ratestbed.clock import Clock
from ratestbed.loop.bearings import Bearings
from ratestbed.loop.change import ROOM_CHANGE_LIMIT, channel_change
from ratestbed.loop.closed import DEFAULT_MOVES, ClosedLoop
from ratestbed.loop.confirm import with_margin
from ratestbed.loop.findings import CycleEvent, Finding, FindingCallback, SurveyEvent
from ratestbed.loop.nudge import Outlook, nudged
from ratestbed.loop.probe import Probe, Reading
from ratestbed.model.arrays import Bools, Floats
from ratestbed.model.gain import ElementPatterns
from ratestbed.model.geometry import to_angles
from ratestbed.model.rig import Rig, Sounding
from ratestbed.model.scenario import Scenario
from ratestbed.optimizer.allocate import best_powers, evaluate

BEACON_SHARE = 0.02
"""Of full power: a user who is not heard, or not worth serving, still sends this, so a change shows."""
SURVEY_GAIN = 0.005
"""What a fresh map is taken to add to the EE, over magnitudes alone, for each stale user."""
STILL_AFTER_S = 10.0
MISSES_BEFORE_SURVEY = 4
SURVEY_PAUSE_S = 30.0
"""Between surveys for a missed rate limit, which may be out of reach for as long as a blockage lasts."""
LEAST_SURE_GAIN = 0.001
"""A smaller gain from one element is within the error of the prediction."""
RATE_MARGIN_BPS_HZ = 0.1
"""Powers are set one cycle ahead, and the channel moves on meanwhile."""


class Motors(Protocol):
    """The energy side of the mounts."""

    @property
    def is_measured(self) -> bool:
        """Whether the energy is read from a supply, and not modelled."""

    def turn_energy_j(self, turn_deg: Floats) -> Floats:
        """About what one mount takes to turn this far."""

    def move_energy_j(self, zenith_deg: Floats, azimuth_deg: Floats) -> float:
        """What that move would take."""

    def holding_power_w(self) -> float: ...

    def energy_j(self) -> float:
        """So far, moving and holding."""


@dataclass(frozen=True)
class Policy:
    interval_s: float = 0.5
    horizon_s: float = 60.0
    """A move must win back its energy within this time."""


class Stillness:
    """For how long soundings of one pose have shown no change. A move does not count as one."""

    def __init__(self) -> None:
        self.duration_s = 0.0
        self._first: Sounding | None = None

    def moved(self) -> None:
        self._first = None

    def observe(self, sounding: Sounding, elapsed_s: float) -> None:
        if self._first is None:
            self._first = sounding
        elif channel_change(self._first, sounding).max() > ROOM_CHANGE_LIMIT:
            self._first, self.duration_s = sounding, 0.0
        else:
            self.duration_s += elapsed_s


class Tracker:
    """Making one runs the closed loop. After that, each `cycle` sounds once and acts on it."""

    def __init__(
        self,
        rig: Rig,
        scenario: Scenario,
        clock: Clock,
        motors: Motors,
        policy: Policy,
        record: FindingCallback,
        patterns: ElementPatterns | None = None,
    ) -> None:
        self.probe = Probe(rig, scenario)
        self._scenario, self._clock, self._motors, self._policy = scenario, clock, motors, policy
        self._record, self._patterns = record, patterns
        self._survey()

    def _survey(self, stale: Bools | None = None) -> None:
        """The poor poses of any survey but the first count against the tracker's EE."""

        def count_pose(_move: Finding) -> None:
            if stale is not None:
                self._record_cycle("surveying", loop.observations[-1].sounding, stale)

        scenario, spent_before_j, began_s = self._scenario, self._motors.energy_j(), self._clock.now_s()
        loop = ClosedLoop(self.probe, scenario, record=count_pose, patterns=self._patterns)
        self._powers_mw = self._with_beacons(loop.run(DEFAULT_MOVES).powers_mw)
        self._record(
            SurveyEvent(first_move=self.probe.moves - len(loop.visits) + 1, last_move=self.probe.moves)
        )
        self._map = loop.fit_map()
        self._bearings = Bearings(scenario, self._map.prior.lobes)
        for seen in loop.observations:
            self._bearings.update(seen.boresights, seen.sounding.channel, elapsed_s=0.7)
        self._last_channel = loop.observations[-1].sounding.channel
        self._surveyed_s = self._sounded_s = self._clock.now_s()
        holding_j = self._motors.holding_power_w() * (self._surveyed_s - began_s)
        self._survey_energy_j = self._motors.energy_j() - spent_before_j - holding_j
        self._stillness, self._misses, self._is_settled = Stillness(), 0, True

    def _with_beacons(self, powers_mw: Floats) -> Floats:
        return np.maximum(powers_mw, BEACON_SHARE * self._scenario.link.max_power_mw)

    def cycle(self) -> None:
        clock, link = self._clock, self._scenario.link
        clock.sleep(self._sounded_s + self._policy.interval_s - clock.now_s())
        elapsed_s, self._sounded_s = clock.now_s() - self._sounded_s, clock.now_s()
        sounding = self.probe.sound(self._powers_mw)
        heard = np.count_nonzero(sounding.channel, axis=0) > 0
        plan = best_powers(sounding.channel, sounding.noise_mw, with_margin(link, RATE_MARGIN_BPS_HZ))
        self._powers_mw = self._with_beacons(plan.powers_mw)
        self._misses = self._misses + 1 if (plan.rates_bps_hz[heard] < link.min_rate_bps_hz).any() else 0
        predicted = Sounding(self._map.channel(self.probe.boresights), sounding.noise_mw)
        stale = channel_change(predicted, sounding) > ROOM_CHANGE_LIMIT
        self._stillness.observe(sounding, elapsed_s)
        self._bearings.follow(self._last_channel, sounding.channel)
        self._bearings.update(self.probe.boresights, sounding.channel, elapsed_s)
        self._last_channel = sounding.channel
        surveys = self._needs_survey(int((stale & heard).sum()))
        target = None if surveys else self._better_pose(stale, heard)
        self._record_cycle("survey" if surveys else "hold" if target is None else "move", sounding, stale)
        if surveys:
            self._survey(stale)
        elif target is not None:
            self.probe.set_powers(self._powers_mw)
            self.probe.point(target, self._scenario.array.max_zenith_deg)
            self._stillness.moved()

    def _record_cycle(self, action: str, sounding: Reading, stale: Bools) -> None:
        link = self._scenario.link
        outcome = evaluate(sounding.channel, sounding.noise_mw, link, sounding.powers_mw)
        event = CycleEvent(
            action=action,
            ee_bps_hz_per_w=outcome.ee_bps_hz_per_w,
            rates_bps_hz=outcome.rates_bps_hz,
            power_mw=outcome.powers_mw.sum() + link.circuit_power_mw,
            servo_energy_j=self._motors.energy_j(),
            heard=sounding.channel.any(0),
            stale=stale,
            servo_energy_source="measured" if self._motors.is_measured else "modelled",
        )
        self._record(event)

    def _budget_j(self) -> float:
        """The energy over the horizon. A move pays if it adds a greater share to the rates than to this."""
        link_w = 1e-3 * float(self._powers_mw.sum() + self._scenario.link.circuit_power_mw)
        return self._policy.horizon_s * (link_w + self._motors.holding_power_w())

    def _needs_survey(self, stale_users: int) -> bool:
        if not stale_users:
            return False
        if self._misses >= MISSES_BEFORE_SURVEY:  # the rate limit is worth a survey at any price
            return self._sounded_s - self._surveyed_s > SURVEY_PAUSE_S
        pays = stale_users * SURVEY_GAIN > self._survey_energy_j / self._budget_j()
        return pays and self._stillness.duration_s > STILL_AFTER_S

    def _better_pose(self, stale: Bools, heard: Bools) -> Floats | None:
        if self._is_settled and not stale.any():
            return None
        budget_j = self._budget_j()
        target, gain = nudged(
            Outlook(self._map, self._bearings, stale),
            self.probe.boresights,
            self.probe.in_use(),
            np.where(heard, self._scenario.link.max_power_mw, 0.0),
            self._scenario.array.max_zenith_deg,
            lambda turn_deg: np.maximum(self._motors.turn_energy_j(turn_deg) / budget_j, LEAST_SURE_GAIN),
        )
        pays = gain > 0 and gain > self._motors.move_energy_j(*to_angles(target)) / budget_j
        self._is_settled = not pays and not stale.any()
        return target if pays else None
