"""A calibration sweep as a recorded job, and its fit without the bench."""

import logging
from pathlib import Path
from typing import Any

from ratestbed.bench.file import BenchFile, load_bench
from ratestbed.calibration.estimate.result import calibrate
from ratestbed.calibration.file import Calibration, save_calibration
from ratestbed.calibration.plan import SweepPlan, load_plan, settled, with_sources_placed
from ratestbed.calibration.refit import find_substitution, find_sweep, refit
from ratestbed.calibration.sweep.data import read_sweep
from ratestbed.calibration.sweep.procedure import run_sweep
from ratestbed.cli.jobs.frame import Job, Order
from ratestbed.cli.session import Session
from ratestbed.cli.terminal import print_grid, print_json, print_status, progress_bar
from ratestbed.files.tomlfile import validate
from ratestbed.files.writing import new_folder, write_whole
from ratestbed.records.events import Event, read_history
from ratestbed.records.recording import RecordingRig
from ratestbed.reports.calibration import calibration_blocks
from ratestbed.reports.calibration_tables import failures, summary, value_grids, verdict
from ratestbed.reports.pages import Block, Text, render_page
from ratestbed.reports.run_page import REPORT_FILE, write_page
from ratestbed.twin.inprocess import simulate

log = logging.getLogger(__name__)


def sweep_order(bench_path: Path | None, plan_path: Path | None, seed: int, keep_captures: bool) -> Order:
    """A sweep sends raw angles, so an earlier calibration is neither read nor applied."""
    plan, bench = load_plan(plan_path), load_bench(bench_path)
    options = {"plan_as_written": plan.model_dump(mode="json", exclude_unset=True)}
    known = bench = Sweeping.bench_for(bench, options)
    if bench.twin is not None and not bench.users_are_placed:
        known = bench.model_copy(update={"users": simulate(bench, seed).world.tape_measured().users})
    options["plan"] = settled(plan, known, plan_path or bench.path).model_dump(mode="json", exclude_none=True)
    return Order("calibrate", bench, seed, options, None, keep_captures)


def _saved(calibration: Calibration, folder: Path) -> Event:
    path = save_calibration(calibration, folder)
    for warning in [*(finding.text for finding in calibration.findings), *failures(calibration)]:
        log.warning("%s", warning)
    return {"file": str(path), **summary(calibration)}


def _show(result: Event) -> None:
    calibration = validate(Calibration, result["calibration"], result["file"])
    for grid in value_grids(calibration):
        print_grid(grid)
    print(verdict(calibration) + " (simulated)" * calibration.simulated)
    print(f"To use it, pass --calibration {result['file']}, or name it as `calibration` under [bench].")


class Sweeping(Job[Event]):
    @staticmethod
    def bench_for(bench: BenchFile, options: dict[str, Any]) -> BenchFile:
        """The twin's sources stand where the plan puts them."""
        return (
            with_sources_placed(bench, SweepPlan.model_validate(options["plan_as_written"]))
            if bench.twin
            else bench
        )

    def measure(self, rig: RecordingRig, session: Session) -> Event:
        with progress_bar("Sweeping") as progress:
            run_sweep(rig, validate(SweepPlan, self.order.options["plan"], rig.record.path), progress)
        return rig.effort()

    def conclude(self, measured: Event) -> Event:
        return _saved(calibrate(read_sweep(self.folder), self.folder), self.folder) | measured

    @staticmethod
    def write_report(folder: Path, refresh_s: int | None = None) -> None:
        history = read_history(folder)
        poses = len({event["move"] for event in history.of_kind("sounding")})
        blocks: list[Block] = [
            Text(f"{poses} of {history.start['options']['plan']['poses']} poses are measured.")
        ]
        if history.result:
            calibration = validate(Calibration, history.result["calibration"], history.path)
            blocks = calibration_blocks(read_sweep(folder), calibration)
        write_page(history, "Calibration", blocks, refresh_s)

    def show(self, result: Event) -> None:
        _show(result)


def fit_again(
    path: Path, plan: Path | None, substitution: Path | None, out: Path | None, as_json: bool
) -> None:
    sweep, substituted = find_sweep(path, plan), find_substitution(path, substitution)
    folder = new_folder(out, "fit")
    calibration = refit(sweep, substituted, folder)
    result = _saved(calibration, folder)
    if as_json:
        print_json(result | {"folder": folder})
    else:
        _show(result)
    blocks = calibration_blocks(sweep, calibration)
    write_whole(
        folder / REPORT_FILE,
        render_page(f"Calibration: {calibration.bench}", blocks, simulated=calibration.simulated),
    )
    print_status(f"Report: {folder / REPORT_FILE}")


JOB = Sweeping
