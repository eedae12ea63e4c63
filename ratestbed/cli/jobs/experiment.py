"""An experiment as a recorded job, and its dry run."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from ratestbed.bench.reach import check_reach
from ratestbed.bench.rig import open_rig
from ratestbed.cli.jobs.frame import Job, Order
from ratestbed.cli.session import Session
from ratestbed.cli.terminal import print_grid, print_json, progress_bar
from ratestbed.errors import InputError
from ratestbed.files.tomlfile import load_toml, validate
from ratestbed.loop.closed import survey_moves
from ratestbed.loop.experiment import Experiment, most_moves
from ratestbed.loop.plan import NO_ISOTROPIC, ExperimentPlan
from ratestbed.loop.probe import Probe
from ratestbed.loop.result import left_out
from ratestbed.loop.survey import survey_poses
from ratestbed.model.scenario import Scenario
from ratestbed.records.events import Event
from ratestbed.records.recording import RecordingRig
from ratestbed.records.summary import experiment_points
from ratestbed.reports.experiment import points_grid, write_experiment_report
from ratestbed.reports.pages import Grid
from ratestbed.twin.inprocess import simulate
from ratestbed.twin.room import Room

log = logging.getLogger(__name__)


def with_plan(order: Order, plan_path: Path) -> Order:
    """The order for this plan, once it is known to fit the bench."""
    plan, bench = load_toml(ExperimentPlan, plan_path), order.bench
    if not plan.model_fields_set:
        raise InputError(f"{plan_path}: the plan is empty. Give it `schemes`, `strategies` or a [sweep]")
    scenario = simulate(bench, order.seed).world.tape_measured() if bench.twin else bench.scenario
    try:
        plan.check(scenario)
    except ValueError as error:
        raise InputError(f"{plan_path}: {error}") from None
    check_reach(bench, order.corrections)
    if len(plan.schemes_on(scenario)) < len(plan.schemes):
        log.warning("%s: left out: %s", plan_path, NO_ISOTROPIC)
    if order.calibration is None and set(plan.strategies) != {"closed-loop"}:
        log.warning("there is no calibration, so the model is the paper's formula with the bench file's p")
    users = [user.model_dump(exclude_none=True) for user in scenario.users]
    return replace(order, options={"plan": plan.model_dump(mode="json", exclude_none=True), "users": users})


def _plan_and_scenario(order: Order) -> tuple[ExperimentPlan, Scenario]:
    return validate(ExperimentPlan, order.options["plan"], "the plan"), order.bench.changed(
        users=order.options["users"]
    )


def dry_run(order: Order, as_json: bool) -> None:
    """Opens no device. The time is that of a survey rehearsed on a twin with the bench's settings."""
    plan, scenario = _plan_and_scenario(order)
    trials, array = plan.trials(scenario, order.seed), scenario.array
    poses = survey_poses(survey_moves(plan.max_moves) + 1, array.count, array.max_zenith_deg)
    with open_rig(order.bench, simulate(order.bench, 0, Room()), order.corrections) as rig:
        probe, times_s = Probe(rig, scenario), []
        for pose in poses:
            probe.point(pose, array.max_zenith_deg)
            times_s.append(rig.clock.now_s())
            probe.sound()
        sounding_s = rig.clock.now_s() - times_s[-1]
    moves = most_moves(plan, trials)
    time_s = moves * float(np.diff(times_s).mean()) + len(trials) * sounding_s
    if as_json:
        print_json(
            {"status": "dry-run", "trials": len(trials), "max_moves": moves, "max_bench_time_s": time_s}
        )
        return
    rows = [
        ("Limits", "every sweep point is within the bench's limits and the mounts' reach"),
        ("Trials", f"{len(trials)}, in {plan.repeats} shuffled repeats"),
        ("Moves", f"up to {moves}, if the room holds still"),
        ("Bench time", f"up to {time_s / 60:.1f} min, without the computing"),
    ]
    print_grid(Grid("Dry run: no device was opened", [], rows))


class Experimenting(Job[Event]):
    def measure(self, rig: RecordingRig, session: Session) -> Event:
        plan, scenario = _plan_and_scenario(self.order)
        experiment = Experiment(rig, scenario, plan, rig.note, self.order.patterns, {})
        trials, outcomes = plan.trials(scenario, self.order.seed), list[Event]()
        with progress_bar("Trials") as progress:
            for trial in trials:
                progress(len(outcomes), len(trials))
                event = experiment.run(trial)
                rig.note(event)
                outcomes.append(event.as_json())
            progress(len(trials), len(trials))
        remarks = left_out(experiment.probe.dead_elements)
        if experiment.room_changes or rig.room_has_changed:
            remarks.append("The room changed during the experiment, so not all trials saw the same channel.")
        if missed := sum(not outcome["rate_limit_met"] for outcome in outcomes):
            remarks.append(f"{missed} of {len(trials)} trials missed the rate limit.")
        if len(plan.schemes_on(scenario)) < len(plan.schemes):
            remarks.append(f"Left out: {NO_ISOTROPIC}.")
        return {
            "status": "complete",
            "message": " ".join(remarks),
            "sweep": plan.sweep.key,
            "points": outcomes,
            "trials": len(trials),
            "surveys": experiment.surveys,
            "dead_elements": sorted(experiment.probe.dead_elements),
            **rig.effort(),
        }

    def conclude(self, measured: Event) -> Event:
        return measured | {"points": experiment_points(measured["points"])}

    @staticmethod
    def write_report(folder: Path, refresh_s: int | None = None) -> None:
        write_experiment_report(folder, refresh_s)

    def show(self, result: Event) -> None:
        print_grid(points_grid(_plan_and_scenario(self.order)[0], result["points"], result["simulated"]))


JOB = Experimenting
