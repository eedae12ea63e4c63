"""Whole runs on mounts that reach less than the cone, on the twin with 9 elements and 4 users.

The sounder is the two-chain Pluto. A share is the true EE over that of an oracle with the same mounts.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import ratestbed
from sim.benches import write_bench
from sim.benchmarks.loop_figures import run_rows
from sim.benchmarks.table import report

MOUNTS = {
    "Pan only": {"kind": "pan"},
    "Tilt within ±10°": {"axes": [{"axis": "tilt", "min_deg": -10, "max_deg": 10}]},
}


def result_in_room(mounts, seed):
    with tempfile.TemporaryDirectory() as folder:
        path = write_bench(Path(folder), mounts=mounts)
        with ratestbed.open_bench(path, seed=seed) as bench:
            return bench.run(out=Path(folder) / "run").result


def rows(seeds):
    for name, mounts in MOUNTS.items():
        yield from run_rows(name, [result_in_room(mounts, seed) for seed in seeds])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rooms", type=int, default=16)
    sys.exit(report(rows(range(1000, 1000 + parser.parse_args().rooms))))
