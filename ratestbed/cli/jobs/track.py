"""Tracking as a recorded job."""

from pathlib import Path

from ratestbed.bench.motors import BenchMotors
from ratestbed.bench.reach import check_reach
from ratestbed.cli.jobs.frame import Job
from ratestbed.cli.session import Session
from ratestbed.cli.terminal import print_grid, progress_bar
from ratestbed.loop.findings import Finding
from ratestbed.loop.result import left_out
from ratestbed.loop.tracking import Policy, Tracker
from ratestbed.records.events import Event
from ratestbed.records.recording import RecordingRig
from ratestbed.records.summary import TrackingTotals
from ratestbed.reports.pages import Grid
from ratestbed.reports.tracking import tracking_headlines, write_tracking_report


class Tracking(Job[Event]):
    resumable = False

    def check(self) -> None:
        check_reach(self.order.bench, self.order.corrections)

    def measure(self, rig: RecordingRig, session: Session) -> Event:
        options, scenario, mounts = self.order.options, session.bench.scenario, session.rig.mounts
        motors, totals = (
            BenchMotors(mounts, session.rig.servo_meter),
            TrackingTotals(scenario.link.min_rate_bps_hz),
        )

        def note(finding: Finding) -> None:
            time_s = rig.note(finding)
            if finding.kind == "cycle":
                totals.add(finding.as_json() | {"time_s": time_s})

        with progress_bar("Tracking (s)") as progress:
            policy, duration_s = Policy(options["interval_s"], options["horizon_s"]), options["duration_s"]
            progress(0, round(duration_s))
            tracker = Tracker(rig, scenario, session.rig.clock, motors, policy, note, self.order.patterns)
            travel_before_deg = mounts.travel_deg
            while not (figures := totals.figures()) or figures["tracked_s"] < duration_s:
                tracker.cycle()
                progress(int(figures["tracked_s"]) if figures else 0, round(duration_s))
            progress(round(duration_s), round(duration_s))
        remarks = left_out(tracker.probe.dead_elements)
        for name, share in zip(scenario.user_names, figures["unheard_share"], strict=True):
            remarks += (
                [f"{name} was not heard {share:.1%} of the time, and had no rate then."] if share else []
            )
        return {
            "status": "complete",
            "message": " ".join(remarks),
            **figures,
            "horizon_s": policy.horizon_s,
            "travel_deg": mounts.travel_deg - travel_before_deg,
            "dead_elements": sorted(tracker.probe.dead_elements),
            **rig.effort(),
        }

    def conclude(self, measured: Event) -> Event:
        return measured

    @staticmethod
    def write_report(folder: Path, refresh_s: int | None = None) -> None:
        write_tracking_report(folder, refresh_s)

    def show(self, result: Event) -> None:
        print_grid(Grid("Tracking" + " (simulated)" * result["simulated"], [], tracking_headlines(result)))


JOB = Tracking
