"""Tracking in sim/rooms/walking.toml, on the twin: python -m sim.benchmarks.tracking [--rooms N]

The true EE is sampled on a fixed grid of times, whatever the bench is doing, during moves and surveys too.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

from ratestbed.bench.file import load_bench
from ratestbed.bench.motors import BenchMotors
from ratestbed.bench.rig import open_rig
from ratestbed.loop.tracking import Policy, Tracker
from ratestbed.twin.clock import VirtualClock
from ratestbed.twin.inprocess import InProcess
from ratestbed.twin.oracle import TrueChannel, oracle, true_score
from ratestbed.twin.room import load_room
from ratestbed.twin.world import World
from sim.benchmarks.loop_figures import mean_and_least
from sim.benchmarks.table import report

BENCH = Path(__file__).parents[1] / "benches/walking.toml"
FROM_S = 15.0
UNTIL_S = 75.0
TIMES_S = np.arange(FROM_S + 1.25, UNTIL_S, 2.5)
HORIZONS_S = (60, 600)


class SamplingClock(VirtualClock):
    """A virtual clock that stops at each time of the grid to take a sample."""

    def __init__(self):
        super().__init__()
        self.samples = []
        self.take_sample = None

    def sleep(self, duration_s):
        until_s = self.now_s() + duration_s
        while len(self.samples) < len(TIMES_S) and TIMES_S[len(self.samples)] <= until_s:
            super().sleep(TIMES_S[len(self.samples)] - self.now_s())
            self.samples.append(self.take_sample())
        super().sleep(until_s - self.now_s())


def follow(seed, horizon_s):
    """Track for a minute, or with no horizon leave the first setting frozen.

    Returns the true EE at each time of the grid, the travel in degrees, the cycles' estimates of the
    frozen setting's EE, and the world.
    """
    bench = load_bench(BENCH)
    clock = SamplingClock()
    world = World(bench, load_room(bench), seed, clock)
    clock.take_sample = lambda: true_score(world, range(bench.user_count))[0]
    estimates = []

    def record(finding):
        if finding.kind == "cycle" and clock.now_s() > FROM_S:
            estimates.append(finding.ee_frozen_bps_hz_per_w)

    with open_rig(bench, InProcess(world)) as rig:
        motors = BenchMotors(rig.mounts, rig.servo_meter)
        tracker = Tracker(rig, bench.scenario, clock, motors, Policy(horizon_s=horizon_s or 1), record)
        travel_before_deg = rig.mounts.travel_deg
        while horizon_s and clock.now_s() < UNTIL_S:
            tracker.cycle()
        clock.sleep(max(UNTIL_S - clock.now_s(), 0))
    return clock.samples, rig.mounts.travel_deg - travel_before_deg, estimates, world


def rows(rooms):
    seeds = range(3000, 3000 + rooms)
    frozen_ee = []
    best_ee = []
    for seed in seeds:
        samples, _, _, world = follow(seed, None)
        frozen_ee.append(np.mean(samples))
        best = [oracle(TrueChannel(world, time_s), world.bench.scenario) for time_s in TIMES_S]
        best_ee.append(np.mean([each.ee_bps_hz_per_w for each in best]))
    frozen = 100 * np.array(frozen_ee) / best_ee
    yield "a frozen setting: share of the oracle", mean_and_least(frozen), "", True
    for horizon_s in HORIZONS_S:
        samples, travel_deg, estimates, _ = zip(*(follow(seed, horizon_s) for seed in seeds), strict=True)
        shares = 100 * np.mean(samples, axis=1) / best_ee
        won = (shares.mean() - frozen.mean()) / (100 - frozen.mean())
        yield f"tracking, horizon {horizon_s} s", mean_and_least(shares), "", True
        yield "  share won back of what a frozen setting loses", f"{won:.0%}", "75%", won >= 0.75
        yield "  servo travel", f"{np.mean(travel_deg):.0f}°", "", True
        errors = 100 * (np.array([np.mean(each) for each in estimates]) / frozen_ee - 1)
        figure = f"mean {errors.mean():+.1f}%, worst {np.abs(errors).max():.1f}%"
        yield "  the estimate of the frozen EE over the minute is off by", figure, "", True


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rooms", type=int, default=12)
    sys.exit(report(rows(parser.parse_args().rooms)))
