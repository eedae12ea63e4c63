"""The real client libraries against the served twin, on loopback, with nine elements and four users.

The twin is another process, so the CPU time is the host's own. A whole run over the wire is compared with
the same run in process, in three quiet rooms.
"""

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

from ratestbed.devices.transports import Transports
from ratestbed.safety.shutdown import radios_among, turn_off_bench
from sim.benches import QUIET_ROOM, write_bench
from sim.benchmarks.table import Row, report
from sim.drivers import open_sounder
from sim.served import served_twin

_SOUNDINGS = 50
_ROOMS = 3


def host(folder: Path) -> Iterator[Row]:
    """Time soundings and turning off. The twin is another process, so the CPU time is the host's own."""
    with served_twin(folder) as twin:
        bench = twin.bench
        with contextlib.closing(open_sounder(bench, Transports())) as radio:
            radio.set_powers(np.ones(bench.user_count))
            radio.sound()
            began_cpu_s = time.process_time()
            began_s = time.monotonic()
            for _ in range(_SOUNDINGS):
                radio.sound()
            cpu_ms = 1e3 * (time.process_time() - began_cpu_s) / _SOUNDINGS
            sounding_s = (time.monotonic() - began_s) / _SOUNDINGS
            began_s = time.monotonic()
            # This process still holds the Arduino's port, as a frozen one would.
            failures = turn_off_bench(radios_among(bench.guarded_devices()), Transports())
            turn_off_s = time.monotonic() - began_s
            is_off = not failures and not twin.radiated_mw().any()
    yield "9×4 sounding, the host's CPU time", f"{cpu_ms:.1f} ms", "50 ms", cpu_ms <= 50
    yield "9×4 sounding, by the clock", f"{sounding_s:.3f} s", "", True
    yield (
        "the radios turned off, on new connections",
        f"{turn_off_s:.3f} s",
        "5 s",
        is_off and turn_off_s <= 5,
    )


def _run(folder: Path, seed: int, bench: Path) -> Any:
    command = [sys.executable, "-m", "ratestbed", "run", str(bench), "--seed", str(seed), "--json"]
    return json.loads(subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout)


def closed_loop(folder: Path) -> Iterator[Row]:
    """Compare a run over the wire with the run in process, in quiet rooms, where timing plays no part."""
    bench = write_bench(folder, QUIET_ROOM)
    gaps = []
    for seed in range(_ROOMS):
        with served_twin(folder, bench, seed=seed) as twin:
            _run(folder, seed, twin.bench_path)
            in_process = _run(folder, seed, bench)["ee_true_bps_hz_per_w"]
            gaps.append(abs(twin.true_ee_bps_hz_per_w() / in_process - 1))
    name = f"final true EE against in process, {_ROOMS} quiet rooms"
    yield name, f"{max(gaps):.3%} apart at worst", "0.5%", max(gaps) <= 0.005


def main() -> int:
    with tempfile.TemporaryDirectory() as name, threadpool_limits(1):
        return report(chain(host(Path(name)), closed_loop(Path(name))))


if __name__ == "__main__":
    sys.exit(main())
