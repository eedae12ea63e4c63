"""Kills, freezes and faults at random points: python -m sim.benchmarks.upsets

Each is followed by `ratestbed resume`, and compared with an undisturbed run in the same room. The bench has
four elements and two users, in the twin's default room.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

from sim import upsets
from sim.benches import write_bench
from sim.benchmarks.table import report

ROOMS = 20
_OFF_WITHIN_S = {"SIGKILL": 2, "SIGSEGV": 2, "SIGTERM": 2, "SIGINT": 2, "SIGHUP": 2}


def trials(bench, undisturbed, in_process, on_the_wire):
    """Yield (kind, expected exit code, room seed, what was seen) for each trial."""
    for seed in range(in_process + on_the_wire):
        rng = np.random.default_rng(seed)
        kinds = upsets.IN_PROCESS if seed < in_process else upsets.ON_THE_WIRE
        kind = list(kinds)[seed % len(kinds)]
        room_seed = int(rng.integers(ROOMS))
        with tempfile.TemporaryDirectory() as folder:
            if seed < in_process:
                due_s = rng.uniform(0.5, 0.95 * undisturbed[room_seed]["bench_time_s"])
                seen = upsets.in_process(Path(folder), kind, bench, room_seed, due_s, rng)
            else:
                seen = upsets.on_the_wire(Path(folder), kind, bench, room_seed, rng)
        if seen.lost or seen.doubled or seen.left_on or seen.exit_code != kinds[kind]:
            print(f"seed {seed}, {kind}: {seen}", flush=True)
        yield kind, kinds[kind], room_seed, seen


def rows(folder, in_process, on_the_wire):
    bench = write_bench(folder, users=2, array={"nx": 2, "ny": 2})
    undisturbed = [
        upsets.command("run", bench, "--out", folder / str(seed), "--seed", seed)[1] for seed in range(ROOMS)
    ]
    done = list(trials(bench, undisturbed, in_process, on_the_wire))
    for name in ("lost", "doubled", "left_on"):
        count = sum(getattr(seen, name) for *_, seen in done)
        yield f"{name.replace('_', ' ')}, in {len(done)} trials", str(count), "0", count == 0
    wrong = sum(seen.exit_code != code for _, code, _, seen in done)
    yield "unexpected exit codes", str(wrong), "0", wrong == 0
    wrong = sum(seen.warned != kind.startswith("dead transmitter") for kind, *_, seen in done)
    yield "missing or false warnings of a transmitter left on", str(wrong), "0", wrong == 0
    apart = [abs(seen.true_ee / undisturbed[room]["ee_true_bps_hz_per_w"] - 1) for *_, room, seen in done]
    figure = f"median {np.median(apart):.2%}, most {max(apart):.2%}"
    yield "true EE after resuming, against an undisturbed run", figure, "", True
    for kind in upsets.ON_THE_WIRE:
        times_s = [
            seen.off_after_s for each, *_, seen in done if each == kind and seen.off_after_s is not None
        ]
        if times_s:
            limit_s = _OFF_WITHIN_S.get(kind, 5)
            figure = f"median {np.median(times_s):.2f} s, most {max(times_s):.2f} s"
            yield f"off and still after {kind}", figure, f"{limit_s} s", max(times_s) <= limit_s


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--in-process", type=int, default=950)
    parser.add_argument("--on-the-wire", type=int, default=50)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(report(rows(Path(scratch), given.in_process, given.on_the_wire)))
