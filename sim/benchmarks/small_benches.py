"""Whole runs on the benches that `ratestbed init --simulated` writes for receivers with no switch, in the
twin's default room. The four-chain SDR is the twin's plain receiver, so the SoapySDR driver does not run.
A share is the true EE over the oracle's.
The link's rival is the snapshot sounder with the same four elements and users, in the same rooms.
A meter's rates are defined by the stated noise, so its true EE is taken at that noise too.
"""

import argparse
import logging
import sys
import tempfile
from pathlib import Path

import numpy as np

import ratestbed
from ratestbed.bench.template import bench_template
from ratestbed.cli.questions import Answers
from sim.benchmarks.loop_figures import run_rows
from sim.benchmarks.table import report

FOUR_CHAINS = Answers(nx=2, ny=2, users=4, receiver="soapy", sounder="parallel")
RUNS = {
    "Two-chain Pluto, 2 elements, 2 users": Answers(nx=2, ny=1, users=2, sounder="parallel"),
    "Four-chain SDR, 4 elements, 4 users": FOUR_CHAINS,
    "Power meter, 1 element, 1 user": Answers(nx=1, ny=1, users=1, receiver="power-meter"),
}
LINKS = {"parallel": FOUR_CHAINS, "snapshot": Answers(nx=2, ny=2, users=4, sounder="snapshot")}


def result_in_room(answers, seed, procedure):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "bench.toml"
        path.write_text(bench_template(answers.as_parts(simulated=True)), encoding="utf-8")
        with ratestbed.open_bench(path, seed=seed) as bench:
            return getattr(bench, procedure)(out=Path(folder) / "out").result


def link_rows(name, answers, seeds):
    results = [result_in_room(answers, seed, "link") for seed in seeds]
    users = [user for result in results for user in result["users"] if user["frames"]]
    errors_db = np.array([user["sinr_db"] - user["sinr_predicted_db"] for user in users])
    figure = f"{errors_db.min():+.1f} to {errors_db.max():+.1f} dB"
    yield f"Link, {name}: SINR less its prediction", figure, "2 dB", np.abs(errors_db).max() <= 2
    good = sum(user["frames_ok"] for user in users)
    yield "  good frames", f"{good} of {sum(user['frames'] for user in users)}", "", True
    figure = f"{results[0]['symbol_rate_bd'] / 1e3:g} kBd, {results[0]['switching_loss_db']:.1f} dB"
    yield "  symbol rate, and loss to switching", figure, "", True
    sinr_db = np.mean([user["sinr_db"] for user in users])
    goodput_bps = np.mean([result["goodput_bps"] for result in results])
    yield "  mean SINR, and data of all users", f"{sinr_db:.1f} dB, {goodput_bps / 1e3:.0f} kbit/s", "", True


def rows(rooms, link_rooms):
    for name, answers in RUNS.items():
        yield from run_rows(
            name, [result_in_room(answers, seed, "run") for seed in range(1000, 1000 + rooms)]
        )
    for name, answers in LINKS.items():
        yield from link_rows(name, answers, range(1000, 1000 + link_rooms))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rooms", type=int, default=16)
    parser.add_argument("--link-rooms", type=int, default=2)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    sys.exit(report(rows(options.rooms, options.link_rooms)))
