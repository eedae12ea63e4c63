"""Four users send frames to nine elements on the twin, in its default room with Wi-Fi and passers-by.

Each case is three rooms. The troubles are added to that room one at a time, with the antennas at rest.
MMSE alone decodes the same captures without cancelling anybody. A pair such as "15 Mbit/J,
3200 bit/s/Hz/W" is the payload delivered for each joule, and the paper's EE at the measured SINRs.
"""

import argparse
import json
import logging
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

import ratestbed
from ratestbed.procedures.link.job import decode_recording
from sim.benches import write_bench
from sim.benchmarks.table import Row, report
from sim.served import served_twin

_SNAPSHOT = {"sounder": "snapshot"}
_TROUBLES = {
    "crystals that wander by 3e-9": ({"radios": {"crystal_wander": 3e-9}}, "phase wanders"),
    "short bursts 10% of the time": ({"wifi": {"bursts_per_s": 350}}, "interference"),
    "long packets 10% of the time": ({"wifi": {"busy_share": 0.1}}, "interference"),
    "crystals that warm up in 15 s": ({"radios": {"warm_up_s": 15}}, "drifts too fast"),
}
"""Changes to the default room, and the words by which the result names each."""
_RIVALS = {
    "without_sic": "Turned antennas, with MMSE alone",
    "fixed": "Fixed antennas, with SIC",
    "fixed_without_sic": "Fixed antennas, with MMSE alone",
}


def _link(path: Path, seed: int, **options) -> dict:
    with ratestbed.open_bench(path, seed=seed) as bench:
        return bench.link(out=path.with_name(f"link-{seed}"), **options).result


def _good_frames(scores: list[dict]) -> tuple[int, int]:
    users = [user for score in scores for user in score["users"]]
    return sum(user["frames_ok"] for user in users), sum(user["frames"] for user in users)


def _accuracy(name: str, scores: list[dict]) -> Iterator[Row]:
    good, frames = _good_frames(scores)
    yield f"{name}: good frames", f"{good} of {frames}", "97%", good >= 0.97 * frames
    users = [user for score in scores for user in score["users"] if user["frames"]]
    predicted_db = np.array([user["sinr_predicted_db"] for user in users])
    errors_db = np.array([user["sinr_db"] for user in users]) - predicted_db
    label = f"  SINR less its prediction, which is {predicted_db.min():.0f} to {predicted_db.max():.0f} dB"
    yield label, f"{errors_db.min():+.1f} to {errors_db.max():+.1f} dB", "2 dB", np.abs(errors_db).max() <= 2


def _mean_delivered(name: str, scores: list[dict]) -> Row:
    delivered = np.mean([score["delivered_bits_per_j"] for score in scores])
    ee = np.mean([score["ee_link_bps_hz_per_w"] for score in scores])
    return name, f"{delivered / 1e6:.2f} Mbit/J, {ee:.0f} bit/s/Hz/W", "", True


def default(folder: Path, rooms: int) -> Iterator[Row]:
    path = write_bench(folder, sounding=_SNAPSHOT)
    results = []
    cpu_s = []
    for seed in range(rooms):
        began_s = time.process_time()
        results.append(_link(path, seed, keep_captures=seed == 0))
        cpu_s.append(time.process_time() - began_s)
    yield from _accuracy("Turned antennas", results)
    yield from _accuracy("Fixed antennas", [result["fixed"] for result in results])
    yield _mean_delivered("Turned antennas, with SIC", results)
    for key, name in _RIVALS.items():
        yield _mean_delivered(name, [result[key] for result in results])
    yield "captures taken again", str(sum(result["retakes"] for result in results)), "", True
    yield (
        "CPU time of the whole command",
        f"{np.mean(cpu_s):.1f} s, at most {max(cpu_s):.1f}",
        "30 s",
        max(cpu_s) < 30,
    )
    began_s = time.process_time()
    decode_recording(max(folder.glob("link-0/captures/link-*.sigmf-meta")))
    decode_s = time.process_time() - began_s
    yield "CPU time to decode a capture, with and without SIC", f"{decode_s:.1f} s", "5 s", decode_s < 5


def troubles(folder: Path, rooms: int) -> Iterator[Row]:
    for name, (room, words) in _TROUBLES.items():
        path = write_bench(folder / name, room, sounding=_SNAPSHOT)
        results = [_link(path, 100 + seed, keep_pose=True) for seed in range(rooms)]
        good, frames = _good_frames(results)
        yield f"{name}: good frames", f"{good} of {frames}", "95%", good >= 0.95 * frames
        yield _mean_delivered("  delivered", results)
        yield (
            "  rooms whose result names the cause",
            str(sum(words in result["message"] for result in results)),
            "",
            True,
        )
        yield "  captures taken again", str(sum(result["retakes"] for result in results)), "", True


def _at_noise(folder: Path, noise_dbm: float, seed: int) -> dict:
    path = write_bench(folder / str(noise_dbm), sounding=_SNAPSHOT, link={"noise_dbm": noise_dbm})
    return _link(path, seed, keep_pose=True)


def weak(folder: Path, rooms: int) -> Iterator[Row]:
    levels_dbm = np.linspace(-48, -34, rooms).tolist()
    yield from _accuracy(
        "With more noise", [_at_noise(folder, level, seed) for seed, level in enumerate(levels_dbm)]
    )


def ceiling(folder: Path, _rooms: int) -> Iterator[Row]:
    for noise_dbm in (-67, -77, -97):
        users = _at_noise(folder, noise_dbm, seed=1)["users"]
        predicted_db = np.mean([user["sinr_predicted_db"] for user in users])
        measured_db = np.mean([user["sinr_db"] for user in users])
        yield f"mean SINR when {predicted_db:.1f} dB is predicted", f"{measured_db:.1f} dB", "", True


def overloaded(folder: Path, rooms: int) -> Iterator[Row]:
    path = write_bench(folder, sounding=_SNAPSHOT, array={"nx": 2, "ny": 1})
    results = [_link(path, seed) for seed in range(rooms)]
    yield from _accuracy("2 elements, 4 users", results)
    without_sic = [result["without_sic"] for result in results]
    yield "  good frames with MMSE alone", "{} of {}".format(*_good_frames(without_sic)), "", True
    yield _mean_delivered("  delivered with SIC", results)
    yield _mean_delivered("  delivered with MMSE alone", without_sic)


def wire(folder: Path, _rooms: int) -> Iterator[Row]:
    with served_twin(folder, write_bench(folder, sounding=_SNAPSHOT)) as twin:
        command = [
            sys.executable,
            "-m",
            "ratestbed",
            "link",
            twin.bench_path,
            "--json",
            "--out",
            folder / "run",
        ]
        began_s = time.monotonic()
        output = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
        wall_s = time.monotonic() - began_s
    result = json.loads(output)
    yield from _accuracy("on the wire", [result, result["fixed"]])
    yield (
        "on the wire: the whole command",
        f"{wall_s:.1f} s, {result['retakes']} retakes",
        "30 s",
        wall_s < 30,
    )


def main() -> int:
    parts = {part.__name__: part for part in (default, troubles, weak, ceiling, overloaded, wire)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; default: all but wire")
    parser.add_argument("--rooms", type=int, default=3)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        names = arguments.parts or [name for name in parts if name != "wire"]
        return report(chain.from_iterable(parts[name](Path(folder, name), arguments.rooms) for name in names))


if __name__ == "__main__":
    sys.exit(main())
