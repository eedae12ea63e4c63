"""The closed loop as a recorded job."""

from pathlib import Path

from ratestbed.bench.reach import check_reach
from ratestbed.cli.jobs.frame import Job
from ratestbed.cli.options import EXIT_RATE_LIMIT
from ratestbed.cli.session import Session
from ratestbed.cli.terminal import print_grid, print_status
from ratestbed.loop.closed import ClosedLoop
from ratestbed.loop.findings import Finding
from ratestbed.loop.probe import Probe
from ratestbed.records.events import Event
from ratestbed.records.recording import RecordingRig
from ratestbed.reports.loop import write_loop_report
from ratestbed.reports.tables import setting_grids, summary_grid
from ratestbed.twin.oracle import TrueChannel, oracle, true_score


class Run(Job[tuple[Event, TrueChannel | None]]):
    def check(self) -> None:
        check_reach(self.order.bench, self.order.corrections)

    def measure(self, rig: RecordingRig, session: Session) -> tuple[Event, TrueChannel | None]:
        scenario, max_moves = session.bench.scenario, self.order.options["max_moves"]

        def note(move: Finding) -> None:
            if not rig.replaying:
                print_status(
                    "move {move:2} of at most {0}: {stage:7} {ee_bps_hz_per_w:8.1f} bit/s/Hz/W".format(
                        max_moves, **move.as_json()
                    )
                )
            rig.note(move)

        loop = ClosedLoop(
            Probe(rig, scenario), scenario, seed=self.order.seed, record=note, patterns=self.order.patterns
        )
        found = loop.run(max_moves)
        result = found.as_dict() | rig.effort()
        if session.world is None:
            return result, None
        true_ee, true_rates = true_score(session.world, found.decoding_order, found.dead_elements)
        truth = TrueChannel(session.world, dead=found.dead_elements)
        return result | {"ee_true_bps_hz_per_w": true_ee, "rates_true_bps_hz": true_rates}, truth

    def conclude(self, measured: tuple[Event, TrueChannel | None]) -> Event:
        result, truth = measured
        if truth is not None:
            result["ee_oracle_bps_hz_per_w"] = oracle(truth, self.order.bench.scenario).ee_bps_hz_per_w
        return result

    @staticmethod
    def write_report(folder: Path, refresh_s: int | None = None) -> None:
        write_loop_report(folder, refresh_s)

    def show(self, result: Event) -> None:
        for grid in (*setting_grids(self.order.bench, result), summary_grid(result)):
            print_grid(grid)

    def exit_code(self, result: Event) -> int:
        return EXIT_RATE_LIMIT if result["status"] == "rate-limit-not-met" else 0


JOB = Run
