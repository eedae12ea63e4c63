"""`close_loop` on the default twin, through the real drivers, with 9 antennas and 4 users 3 to 5 m away.

A share is the true value at the final setting over that of an oracle, which searches the true channel for the
same scheme and objective. The moves and the bench time include the score's. With 6 moves the score is not
paired, and says so: someone who passes just then is in its figure. The rows for `run` allow 16 moves besides
the score's, as that command does.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import ratestbed
from ratestbed.bench.file import load_bench
from ratestbed.bench.rig import BenchRig
from ratestbed.bench.template import bench_template
from ratestbed.cli.questions import Answers
from ratestbed.model.channel import LineOfSight
from ratestbed.model.geometry import to_angles
from ratestbed.optimizer.allocate import best_powers
from ratestbed.twin.inprocess import simulate
from ratestbed.twin.oracle import TrueChannel, oracle, true_score
from sim.benchmarks.loop_figures import (
    Outcome,
    error_row,
    mean_and_least,
    share_row,
    timed_loop,
)
from sim.benchmarks.table import report

TARGETS = {16: (99.5, 98.5), 6: (99, 0)}
"""For each budget of moves: the mean and the least share of the oracle."""
CLEAN_PORTS = "[antennas]\ncoupling_db = -300\n[radios]\nisolation_db = 80\n"
OTHER_AIMS = (
    ("the sum rate", 'objective = "sum-rate"', ""),
    ("the least rate", 'objective = "max-min"', ""),
    ("the least rate, with no coupling and no leakage", 'objective = "max-min"', CLEAN_PORTS),
    ("the EE under SDMA", 'scheme = "ra-sdma"', ""),
    ("the EE under TDMA", 'scheme = "ra-tdma"', ""),
)
"""A line for the bench file's [link], and the changes to the room."""


def rivals(rig, world):
    """Return the rivals' true EE. Fixed and aimed antennas get the best powers for their true channel."""
    placed = world.tape_measured()
    link = world.bench.link
    count = world.bench.element_count
    at_users = LineOfSight(placed).directions[np.arange(count), np.arange(count) % placed.user_count]
    scores = {}
    for name, angles_deg in (
        ("fixed antennas", np.zeros((2, count))),
        ("each aimed at one user", to_angles(at_users)),
    ):
        rig.point(*angles_deg)
        scores[name] = best_powers(world.steady_channel(), world.noise_mw(), link).ee_bps_hz_per_w
    planned = ratestbed.optimize(placed)
    rig.point(planned.zenith_deg, planned.azimuth_deg)
    rig.set_powers(planned.powers_mw)
    return scores | {"open loop from known positions": true_score(world, planned.decoding_order)[0]}


def in_room(seed, max_moves):
    """Return the loop's outcome, its bench time, and the rivals' true EE."""
    bench = load_bench(None)
    twin = simulate(bench, seed)
    with BenchRig(bench, twin).connect() as rig:
        began_s = twin.clock.now_s()
        result, cpu_s = timed_loop(rig, bench.scenario, max_moves)
        bench_time_s = twin.clock.now_s() - began_s
        ee, rates = true_score(twin.world, result.decoding_order)
        # The level and the noise drift, so the oracle is that of this instant.
        best_ee = oracle(TrueChannel(twin.world), bench.scenario).ee_bps_hz_per_w
        others = rivals(rig, twin.world)
    return Outcome(result, cpu_s, rates, ee, others["fixed antennas"], best_ee), bench_time_s, others


def twin_rows(seeds):
    for max_moves, wanted in TARGETS.items():
        outcomes, times_s, others = zip(*(in_room(seed, max_moves) for seed in seeds), strict=True)
        yield share_row(f"the EE, at most {max_moves} moves, {len(seeds)} rooms", outcomes, *wanted)
        yield error_row(outcomes)
        moves, cpu_s = np.mean([(each.result.moves, each.cpu_s) for each in outcomes], axis=0)
        yield (
            "  mean moves, bench time, computing",
            f"{moves:.1f}, {np.mean(times_s):.1f} s, {cpu_s:.1f} s",
            "",
            True,
        )
        named = sum(len(each.result.stuck_elements + each.result.dead_elements) for each in outcomes)
        yield "  working elements that were named", str(named), "0", named == 0
    for name in others[0]:
        shares = [100 * ee[name] / each.oracle_ee for ee, each in zip(others, outcomes, strict=True)]
        yield f"rival: {name}", mean_and_least(shares), "", True


def share_for_aim(seed, link_line, room):
    """Return the share of its own oracle that a whole run reaches."""
    text = bench_template(Answers().as_parts(simulated=True)).replace("[link]\n", f"[link]\n{link_line}\n")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "bench.toml")
        path.write_text(text.replace("[twin]", '[twin]\nroom = "room.toml"'), encoding="utf-8")
        path.with_name("room.toml").write_text(f"format_version = 3\n{room}", encoding="utf-8")
        with ratestbed.open_bench(path, seed=seed) as bench:
            result = bench.run(out=Path(folder, "run")).result
    return 100 * result["objective_true"] / result["objective_oracle"]


def aim_rows(seeds):
    for name, link_line, room in OTHER_AIMS:
        shares = [share_for_aim(seed, link_line, room) for seed in seeds]
        yield (
            f"`run` for {name}, {len(seeds)} rooms",
            mean_and_least(shares),
            "99%",
            np.mean(shares) >= 99,
        )


def command_rows():
    """Time the command itself. This needs Linux or macOS, for the peak memory."""

    def measured(*arguments):
        began_s = time.perf_counter()
        quiet = subprocess.DEVNULL
        process = subprocess.Popen(
            [sys.executable, "-m", "ratestbed", *arguments], stdout=quiet, stderr=quiet
        )
        _, status, usage = os.wait4(process.pid, 0)
        assert status == 0
        return time.perf_counter() - began_s, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)

    with tempfile.TemporaryDirectory() as folder:
        wall_s, peak_mb = np.median([measured("run", "--out", f"{folder}/{n}") for n in range(3)], axis=0)
    yield "ratestbed run", f"{wall_s:.1f} s, {peak_mb:.0f} MB", "10 s, 300 MB", wall_s < 10 and peak_mb < 300
    help_s = np.median([measured("--help")[0] for _ in range(7)])
    yield "ratestbed --help", f"{help_s:.2f} s", "0.3 s", help_s < 0.3


def rows(seeds, with_command):
    yield from twin_rows(seeds)
    yield from aim_rows(seeds[: max(2 * len(seeds) // 3, 1)])
    if with_command:
        yield from command_rows()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rooms", type=int, default=12)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--command", action="store_true", help="also time the command, on a quiet machine")
    given = parser.parse_args()
    sys.exit(report(rows(range(given.first_seed, given.first_seed + given.rooms), given.command)))
