"""Tracking in sim/rooms/walking.toml, on the twin: python -m sim.benchmarks.tracking [--rooms N]

The true EE is sampled on a fixed grid of times, whatever the bench is doing, during moves and surveys too.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import ratestbed
from ratestbed.bench.file import load_bench
from ratestbed.bench.motors import BenchMotors
from ratestbed.bench.rig import open_rig
from ratestbed.loop.tracking import Policy, Tracker
from ratestbed.twin.clock import VirtualClock
from ratestbed.twin.inprocess import InProcess
from ratestbed.twin.oracle import TrueChannel, oracle, true_score
from ratestbed.twin.room import load_room
from ratestbed.twin.world import World
from sim.benchmarks.table import report

BENCH = Path(__file__).parents[1] / "benches/walking.toml"
FROM_S, UNTIL_S = 15.0, 75.0
TIMES_S = np.arange(FROM_S + 0.75, UNTIL_S, 1.5)
SURVEY_EVERY_S = 20.0


class SamplingClock(VirtualClock):
    def __init__(self):
        super().__init__()
        self.samples, self.take_sample = [], None

    def sleep(self, duration_s):
        until_s = self.now_s() + duration_s
        while len(self.samples) < len(TIMES_S) and TIMES_S[len(self.samples)] <= until_s:
            super().sleep(TIMES_S[len(self.samples)] - self.now_s())
            self.samples.append(self.take_sample())
        super().sleep(until_s - self.now_s())


def frozen(rig, scenario):
    ratestbed.close_loop(rig, scenario)
    return lambda: rig.clock.sleep(1)


def periodic(rig, scenario):
    ratestbed.close_loop(rig, scenario)

    def step():
        rig.clock.sleep(SURVEY_EVERY_S - rig.clock.now_s() % SURVEY_EVERY_S)
        if rig.clock.now_s() < UNTIL_S:
            ratestbed.close_loop(rig, scenario)

    return step


def no_note(finding):
    pass


def tracking(rig, scenario):
    return Tracker(
        rig, scenario, rig.clock, BenchMotors(rig.mounts, rig.servo_meter), Policy(), no_note
    ).cycle


def follow(strategy, seed):
    """The mean true EE, the travel in degrees after the first closed loop, and the world."""
    bench, clock = load_bench(BENCH), SamplingClock()
    world = World(bench, load_room(bench), seed, clock)
    clock.take_sample = lambda: true_score(world, range(bench.user_count))[0]
    with open_rig(bench, InProcess(world)) as rig:
        step = strategy(rig, bench.scenario)
        travel_before_deg = rig.mounts.travel_deg
        while clock.now_s() < UNTIL_S:
            step()
    return np.mean(clock.samples), rig.mounts.travel_deg - travel_before_deg, world


def in_room(seed):
    ee, travel_deg, worlds = zip(
        *(follow(strategy, seed) for strategy in (tracking, frozen, periodic)), strict=True
    )
    best = [
        oracle(TrueChannel(worlds[0], time_s), worlds[0].bench.scenario).ee_bps_hz_per_w for time_s in TIMES_S
    ]
    return 100 * np.array(ee) / np.mean(best), travel_deg


def rows(rooms):
    with ProcessPoolExecutor() as pool:
        shares, travel_deg = np.transpose(list(pool.map(in_room, range(2000, 2000 + rooms))), (1, 2, 0))
    names = ("tracking", "a frozen setting", f"a full survey every {SURVEY_EVERY_S:g} s")
    for name, share in zip(names, shares, strict=True):
        figure = f"mean {share.mean():.1f}%, least {share.min():.1f}%"
        yield (
            f"{name}: share of the oracle",
            figure,
            *(("97%", share.mean() >= 97) if name == names[0] else ("", True)),
        )
    tracked, _, surveyed = travel_deg.mean(1)
    yield (
        "servo travel: tracking, periodic survey",
        f"{tracked:.0f}°, {surveyed:.0f}°",
        "less",
        tracked < surveyed,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rooms", type=int, default=48)
    sys.exit(report(rows(parser.parse_args().rooms)))
