"""Running a plan's trials on a rig."""

from collections.abc import Mapping

import numpy as np

from ratestbed.loop.change import ROOM_CHANGE_LIMIT, channel_change
from ratestbed.loop.closed import ClosedLoop, survey_moves
from ratestbed.loop.findings import FindingCallback, RoomChangedEvent, SurveyEvent, TrialEvent
from ratestbed.loop.model_based import FEEDBACK_ROUNDS, ModelBased
from ratestbed.loop.plan import ExperimentPlan, Trial
from ratestbed.loop.probe import Observation, Probe
from ratestbed.loop.result import LoopResult
from ratestbed.loop.strategy import Strategy, play, score
from ratestbed.loop.survey import STRAIGHT_AHEAD
from ratestbed.model.gain import ElementPatterns
from ratestbed.model.rig import Rig
from ratestbed.model.scenario import Scenario
from ratestbed.optimizer.allocate import Allocation

_FIXED_SCHEMES = ("fa-noma", "ia-noma")


def most_moves(plan: ExperimentPlan, trials: list[Trial]) -> int:
    """If the room holds still, so that each repeat surveys once."""
    surveyed = survey_moves(plan.max_moves)
    turning = [
        trial for trial in trials if trial.strategy == "closed-loop" and trial.scheme not in _FIXED_SCHEMES
    ]
    moves_of = {"closed-loop": 1, "open-loop": 1, "paper": 1 + FEEDBACK_ROUNDS}
    others = sum(moves_of.get(trial.strategy, 1 + plan.max_moves) for trial in trials) - len(turning)
    return (
        len({trial.repeat for trial in turning}) * (1 + surveyed)
        + len(turning) * (plan.max_moves - surveyed)
        + others
    )


class Experiment:
    """Each repeat has its own survey, so the error bars include the survey's share of the scatter.

    A survey covers the bench's whole cone with all elements. So it serves every sweep point and
    scheme of its repeat, for as long as a sounding straight ahead still agrees with it.
    """

    def __init__(
        self,
        rig: Rig,
        scenario: Scenario,
        plan: ExperimentPlan,
        record: FindingCallback,
        patterns: ElementPatterns | None,
        own_strategies: Mapping[str, Strategy],
    ) -> None:
        self.probe = Probe(rig, scenario)
        self.surveys = self.room_changes = 0
        self._scenario, self._plan, self._record, self._patterns = scenario, plan, record, patterns
        self._own_strategies = own_strategies
        self._survey: list[Observation] = []
        self._survey_repeat = -1

    def run(self, trial: Trial) -> TrialEvent:
        scenario, unused = self._plan.conditions(self._scenario, trial.value)
        scheme = "fa-noma" if trial.scheme in _FIXED_SCHEMES else trial.scheme
        outcome: Allocation | LoopResult
        if trial.strategy in self._own_strategies:
            predicted_ee = None
            if scheme == "fa-noma":
                scenario = scenario.changed(max_zenith_deg=0)
            self.probe.point(np.tile(STRAIGHT_AHEAD, (scenario.element_count, 1)), 0)
            powers_mw = play(
                self._own_strategies[trial.strategy], self.probe, scenario, self._plan.max_moves, unused
            )
            outcome = score(self.probe, scenario, powers_mw, scheme, unused)
        elif trial.strategy == "closed-loop":
            predicted_ee, outcome = self._closed_loop(trial, scenario, scheme, unused)
        else:
            strategies = ModelBased(self.probe, scenario, scheme, unused, self._patterns)
            predicted_ee, outcome = (
                strategies.paper() if trial.strategy == "paper" else strategies.open_loop()
            )
        return TrialEvent(
            checkpoint=True,
            repeat=trial.repeat,
            value=trial.value,
            scheme=trial.scheme,
            strategy=trial.strategy,
            ee_bps_hz_per_w=outcome.ee_bps_hz_per_w,
            ee_predicted_bps_hz_per_w=predicted_ee,
            rate_limit_met=outcome.feasible,
            zenith_deg=self.probe.zenith_deg,
            azimuth_deg=self.probe.azimuth_deg,
            powers_mw=outcome.powers_mw,
            rates_bps_hz=outcome.rates_bps_hz,
            decoding_order=outcome.decoding_order,
            time_shares=outcome.time_shares,
            unused_elements=unused,
            dead_elements=sorted(self.probe.dead_elements),
            surveys=self.surveys,
        )

    def _closed_loop(
        self, trial: Trial, scenario: Scenario, scheme: str, unused: list[int]
    ) -> tuple[float, LoopResult]:
        def begun(survey: list[Observation]) -> ClosedLoop:
            loop = ClosedLoop(
                self.probe, scenario, survey, scheme=scheme, unused=unused, patterns=self._patterns
            )
            loop.survey(0)
            return loop

        if scheme == "fa-noma" or scenario.array.max_zenith_deg == 0:
            loop = begun([])
            return loop.with_fixed_antennas().ee_bps_hz_per_w, loop.finish()
        if trial.repeat != self._survey_repeat:
            self._survey_anew(trial.repeat)
        loop = begun(self._survey)
        change = channel_change(self._survey[0].sounding, loop.observations[-1].sounding)
        if np.max(change) > ROOM_CHANGE_LIMIT:
            self.room_changes += 1
            self._record(RoomChangedEvent(change=change))
            self._survey_anew(trial.repeat)
            loop = begun(self._survey)
        loop.refine(self._plan.max_moves - survey_moves(self._plan.max_moves) - 1)
        predictions = [visit.predicted_ee_bps_hz_per_w for visit in loop.visits]
        return next(filter(None, predictions), loop.with_fixed_antennas().ee_bps_hz_per_w), loop.finish()

    def _survey_anew(self, repeat: int) -> None:
        loop = ClosedLoop(self.probe, self._scenario)
        loop.survey(survey_moves(self._plan.max_moves))
        self._record(
            SurveyEvent(first_move=self.probe.moves - len(loop.visits) + 1, last_move=self.probe.moves)
        )
        self._survey, self._survey_repeat = loop.observations, repeat
        self.surveys += 1
