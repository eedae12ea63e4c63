"""The snapshot sounder's error and its locks, on samples that are made apart from the twin.

An error is the mean of 40 captures of 9 elements and 4 users, at an SNR in 1 MHz, beside the limit that noise
sets. The locks are tried once each on 2 to 15 elements, with clock errors, late steps and bursts.
The tree of switches is simulated by the twin, in runs of three moves.
"""

import argparse
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import ratestbed
from sim import stepped
from sim.benches import write_bench
from sim.benchmarks.table import Row, report

_ERROR_TRIALS = 40
_SNAPSHOT: dict[str, Any] = {"sounding": {"sounder": "snapshot"}}


def channel_error() -> Iterator[Row]:
    """Give the channel's error beside the noise limit, and the estimator's CPU time."""
    cases = {
        "no leakage": (stepped.Faults(isolation_db=200), 0.0),
        "30 dB of isolation": (stepped.Faults(), 0.0),
        "30 dB of isolation, corrected by a known share": (stepped.Faults(), 0.7),
    }
    for name, (faults, shared_leakage) in cases.items():
        for snr_db in (-15, 0, 10, 25):
            rng = np.random.default_rng(0)
            error_db, limit_db = stepped.channel_error_db(snr_db, faults, _ERROR_TRIALS, rng, shared_leakage)
            is_noise_limited = name == "no leakage" and snr_db <= 10
            figure = f"{error_db:.1f} dB (limit {limit_db:.1f} dB)"
            is_met = not is_noise_limited or error_db - limit_db <= 2
            yield (
                f"error at {snr_db} dB SNR, {name}",
                figure,
                "limit + 2 dB" if is_noise_limited else "",
                is_met,
            )
    yield from _estimator_time()


def _estimator_time() -> Iterator[Row]:
    """Time the estimator on fading channels, with users up to 25 dB apart."""
    rng = np.random.default_rng(0)
    plan = stepped.snapshot_plan(4)
    faults = stepped.Faults()
    times_ms = []
    for _ in range(_ERROR_TRIALS):
        at_ports = stepped.through_switch(stepped.awkward_channel("fading", 9, 4, rng), faults, rng)
        samples = stepped.stepped_capture(plan, at_ports, rng.uniform(-120e3, 120e3, 4), faults, rng)
        start_s = time.process_time()
        stepped.estimate(plan, samples, 9)
        times_ms.append(1e3 * (time.process_time() - start_s))
    yield "CPU time of one 9×4 estimate", f"{np.mean(times_ms):.1f} ms", "30 ms", np.mean(times_ms) <= 30


def locks(captures: int, first_seed: int) -> Iterator[Row]:
    """Count the outcomes of awkward captures, each estimated once, with no retake."""
    outcomes = Counter(stepped.lock_trial(first_seed + number) for number in range(captures))
    for kind in stepped.AWKWARD_KINDS:
        counts = ", ".join(f"{outcomes[kind, each]} {each}" for each in ("right", "refused", "unheard"))
        yield f"locks on an awkward channel: {kind}", counts, "", True
    wrong = sum(outcomes[kind, "wrong"] for kind in stepped.AWKWARD_KINDS)
    yield f"wrong locks in {captures} captures", str(wrong), "0", wrong == 0


def switch_tree(rooms: int, first_seed: int) -> Iterator[Row]:
    """Count the short runs whose interval covers the true EE, behind the build page's tree of switches."""
    covered = 0
    stated_db = []
    with tempfile.TemporaryDirectory() as folder:
        path = write_bench(Path(folder), {"switch": {"layout": "tree"}}, **_SNAPSHOT)
        for seed in range(first_seed, first_seed + rooms):
            with ratestbed.open_bench(path, seed=seed) as bench:
                result = bench.run(max_moves=3, out=Path(folder) / str(seed)).result
                stated_db.append(bench.sound().details["isolation_db"])
            error = abs(result["ee_bps_hz_per_w"] - result["ee_true_bps_hz_per_w"])
            covered += error <= result["ee_ci95_bps_hz_per_w"]
    yield (
        "tree of switches: isolation stated, at most",
        f"{max(stated_db):g} dB",
        "30 dB",
        max(stated_db) <= 30,
    )
    yield "  intervals that cover the true EE", f"{covered} of {rooms}", "90%", covered >= 0.9 * rooms


def main() -> int:
    """Run the parts that the command line names, or all of them."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help="error, lock or tree; default: all")
    parser.add_argument("--captures", type=int, default=600)
    parser.add_argument("--rooms", type=int, default=24)
    parser.add_argument("--first-seed", type=int, default=1000)
    given = parser.parse_args()
    parts = {
        "error": channel_error(),
        "lock": locks(given.captures, given.first_seed),
        "tree": switch_tree(given.rooms, given.first_seed),
    }
    if not set(given.parts) <= set(parts):
        parser.error(f"the parts are: {', '.join(parts)}")
    with threadpool_limits(1):
        return report(row for name in given.parts or parts for row in parts[name])


if __name__ == "__main__":
    sys.exit(main())
