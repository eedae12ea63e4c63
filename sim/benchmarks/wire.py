"""The real client libraries against the served twin: `python -m sim.benchmarks.wire`."""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ratestbed.bench.radio import open_radio_chain, turn_off_transmitters
from ratestbed.bench.transports import RealTransports
from sim.benchmarks.table import Row, report
from sim.served import served_twin

_SOUNDINGS = 50
_ROOMS = 5


def host(folder: Path) -> Iterator[Row]:
    """The twin is another process, so this one's CPU time is the host's own work."""
    with served_twin(folder) as twin:
        bench = twin.bench
        with contextlib.closing(open_radio_chain(bench, bench, RealTransports())) as radio:
            radio.set_powers(np.ones(bench.user_count))
            radio.sound()
            cpu_s, wall_s = time.process_time(), time.monotonic()
            for _ in range(_SOUNDINGS):
                radio.sound()
            cpu_ms = 1e3 * (time.process_time() - cpu_s) / _SOUNDINGS
            sounding_s, started_s = (time.monotonic() - wall_s) / _SOUNDINGS, time.monotonic()
            transmitters_are_off = (
                not turn_off_transmitters(bench, bench, RealTransports()) and not twin.radiated_mw().any()
            )
            silence_s = time.monotonic() - started_s
    yield "9×4 sounding, the host's CPU time", f"{cpu_ms:.1f} ms", "50 ms", cpu_ms <= 50
    yield "9×4 sounding, by the clock", f"{sounding_s:.3f} s", "", True
    yield (
        "four transmitters off, on new connections",
        f"{silence_s:.3f} s",
        "1 s",
        transmitters_are_off and silence_s <= 1,
    )


def _run(folder: Path, seed: int, *bench: Path) -> Any:
    command = [sys.executable, "-m", "ratestbed", "run", *bench, "--seed", str(seed), "--json"]
    return json.loads(subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout)


def closed_loop(folder: Path) -> Iterator[Row]:
    gaps = []
    for seed in range(_ROOMS):
        with served_twin(folder, seed=seed) as twin:
            _run(folder, seed, twin.bench_path)
            gaps.append(abs(twin.true_ee_bps_hz_per_w() / _run(folder, seed)["ee_true_bps_hz_per_w"] - 1))
    name = f"final true EE against in process, {_ROOMS} rooms"
    yield name, f"{max(gaps):.3%} apart at worst", "0.5%", max(gaps) <= 0.005


def main() -> int:
    with tempfile.TemporaryDirectory() as name, threadpool_limits(1):
        return report(chain(host(Path(name)), closed_loop(Path(name))))


if __name__ == "__main__":
    sys.exit(main())
