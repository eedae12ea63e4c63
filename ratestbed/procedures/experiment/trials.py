"""Measuring one block of an experiment's trials."""

import math
from collections.abc import Iterator, Mapping, Sequence

from ratestbed.model.objective import objective_of
from ratestbed.model.scenario import Scenario
from ratestbed.optimizer.setting import setting_of
from ratestbed.procedures.experiment.models import TrialEvent
from ratestbed.procedures.experiment.plan import FIXED, ExperimentPlan, Trial
from ratestbed.procedures.link.job import delivered_in_trial
from ratestbed.procedures.session import Session
from ratestbed.records.recording import RecordingRig
from ratestbed.search.built_in import BUILT_IN_STRATEGIES, closed_loop
from ratestbed.search.events import SurveyEvent
from ratestbed.search.model_based import FEEDBACK_ROUNDS
from ratestbed.search.result import LoopResult
from ratestbed.search.scoring.scorer import MOVES_IN_A_ROUND
from ratestbed.search.strategy import Contestant, Strategy, on_a_bench, run_strategies
from ratestbed.twin.oracle import TrueChannel, oracle

_MOVES_NEEDED = {FIXED: 0, "open-loop": 1, "paper": 1 + FEEDBACK_ROUNDS}
_AS_IN_THE_RESULT = (
    *("ee_ci95_bps_hz_per_w", "ee_predicted_bps_hz_per_w", "time_shares", "stuck_elements"),
    *("objective_value", "objective_fixed_value", "gain_percent", "gain_ci95_percent"),
    *("user_gains_db", "doubts"),
    *("moves", "search_time_s", "search_energy_j"),
)


def most_moves(plan: ExperimentPlan, scenario: Scenario, block: Sequence[Trial]) -> int:
    """Return the most moves of a block in a still room: the strategies', the score's and the room's check."""
    budget = plan.conditions(scenario, block[0].value).max_moves
    for_each_trial = MOVES_IN_A_ROUND + (plan.measure == "link")
    searching = sum(int(min(_MOVES_NEEDED.get(trial.strategy, math.inf), budget)) for trial in block)
    return searching + for_each_trial * len(block) + 3


class BlockMeter:
    """Runs the strategies of a block by their one shared path, and turns their results into events."""

    def __init__(
        self,
        session: Session,
        rig: RecordingRig,
        plan: ExperimentPlan,
        own_strategies: Mapping[str, Strategy],
    ) -> None:
        self._session = session
        self._rig = rig
        self._plan = plan
        # Where nothing may turn, the closed loop only chooses the best powers.
        self._strategies = {**BUILT_IN_STRATEGIES, FIXED: closed_loop, **own_strategies}

    def measure(self, scenario: Scenario, block: Sequence[Trial]) -> list[TrialEvent]:
        """Run and score the trials of a block, in the room of this scenario."""
        value = block[0].value
        conditions = self._plan.conditions(scenario, value)
        contestants = [
            Contestant(
                self._strategies[trial.strategy],
                conditions.scenario.changed(scheme=trial.scheme),
                conditions.max_moves,
                rng=trial.rng(self._session.seed),
                unused=conditions.unused,
            )
            for trial in block
        ]
        first_move = self._rig.moves + 1
        results = run_strategies(self._rig, contestants, self._rig.hooks(patterns=self._session.patterns))
        # `replay` fits its map to the last survey, and the highest value of any sweep shows it the most.
        if value is None or all(other is None or other <= value for other in self._plan.sweep.values):
            self._rig.record_finding(SurveyEvent(first_move=first_move, last_move=self._rig.moves))
        events = [
            _event(trial, result, conditions.unused) for trial, result in zip(block, results, strict=True)
        ]
        return list(self._with_oracles(events, conditions.scenario))

    def _with_oracles(self, events: Sequence[TrialEvent], scenario: Scenario) -> Iterator[TrialEvent]:
        """Add the oracle of each trial's scheme, if the channel is that of a twin in this process."""
        world = self._session.true_world
        if world is None:
            yield from events
            return
        best = {}
        for event in events:
            if event.scheme not in best:
                truth = TrueChannel(world, dead=(*event.dead_elements, *event.unused_elements))
                best[event.scheme] = oracle(truth, on_a_bench(scenario.changed(scheme=event.scheme)))
            oracles = {
                "ee_oracle_bps_hz_per_w": best[event.scheme].ee_bps_hz_per_w,
                "objective_oracle": objective_of(scenario.link).of(best[event.scheme]),
            }
            yield event.model_copy(update=oracles)

    def with_link(self, event: TrialEvent) -> TrialEvent:
        """Return to a trial's setting and send real frames there, if the plan asks for that."""
        if self._plan.measure != "link":
            return event
        self._rig.point(event.zenith_deg, event.azimuth_deg)
        delivered = delivered_in_trial(self._session, self._rig, event)
        return event.model_copy(update={"delivered_bits_per_j": delivered})


def _event(trial: Trial, result: LoopResult, unused: Sequence[int]) -> TrialEvent:
    """Return a trial's result as it is recorded."""
    return TrialEvent(
        **vars(trial),
        **setting_of(result),
        **{key: getattr(result, key) for key in _AS_IN_THE_RESULT},
        checkpoint=True,
        rate_limit_met=result.feasible,
        unused_elements=list(unused),
        dead_elements=list(result.dead_elements),
        surveys=0,
    )
