"""The twin's own CPU time for a capture, with four users in the default room.

Then each sounder closes the loop twice in each of six rooms: on fresh devices, and on ones that another
program has left in a random state. Nobody passes, since the two runs would meet them at other moments.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sim.bare_radios import RATE_HZ, BareRadios
from sim.benches import write_bench
from sim.benchmarks.table import Row, report

SEEDS = range(6)


def _capture_ms(radios: BareRadios, samples: int, repeats: int) -> float:
    radios.capture(4096)  # the first one computes the tables of noise
    started_s = time.process_time()
    for _ in range(repeats):
        radios.capture(samples)
    return 1e3 * (time.process_time() - started_s) / repeats


def capture_times() -> Iterator[Row]:
    """Time captures of four users in the default room."""
    two_chains = BareRadios({})
    stepped = BareRadios({}, sounding={"sounder": "snapshot"})
    for transmitter in two_chains.transmitters + stepped.transmitters:
        transmitter.set_power(1.0)
    yield "4,096 samples on two chains", f"{_capture_ms(two_chains, 4096, 100):.1f} ms", "", True
    stepped.step_switch(list(range(10)), slot_s=50e-6)
    yield "65,536 samples, 50 µs slots", f"{_capture_ms(stepped, 65536, 20):.1f} ms", "", True
    stepped.step_switch(list(range(10)), slot_s=5e-6)
    rng = np.random.default_rng(0)
    in_band = np.abs(np.fft.fftfreq(2**21, 1 / RATE_HZ) - 667e3) < 7e3
    for transmitter in stepped.transmitters:
        transmitter.send(np.fft.ifft(in_band * np.exp(2j * np.pi * rng.random(2**21))), 0.5)
    yield "2,097,152 modulated samples, 5 µs slots", f"{_capture_ms(stepped, 2**21, 1):.0f} ms", "", True


def _run(sounder: str, seed: int, left_over: bool) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        room = {"left_over_states": left_over, "people": {"crossings_per_minute": 0}}
        bench = write_bench(Path(folder), room, sounding={"sounder": sounder})
        command = [sys.executable, "-m", "ratestbed", "run", str(bench), "--seed", str(seed), "--json"]
        done = subprocess.run([*command, "--out", f"{folder}/run"], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"the run with seed {seed} failed:\n{done.stderr}")
    result: dict[str, Any] = json.loads(done.stdout)
    return result


def left_over_states(sounder: str) -> Iterator[Row]:
    """Run the closed loop in each room twice: with fresh devices, and with left-over ones."""
    pairs = [(_run(sounder, seed, False), _run(sounder, seed, True)) for seed in SEEDS]
    for name, key, limit in (("true", "ee_true_bps_hz_per_w", 1), ("reported", "ee_bps_hz_per_w", 2)):
        changes = [100 * (used[key] / fresh[key] - 1) for fresh, used in pairs]
        figure = f"mean {np.mean(changes):+.2f}%, worst {max(changes, key=abs):+.2f}%"
        is_met = max(map(abs, changes)) < limit
        yield f"{sounder}: {name} EE, left-over against fresh", figure, f"within {limit}%", is_met


def rows() -> Iterator[Row]:
    """Yield every figure."""
    yield from capture_times()
    for sounder in ("pluto", "snapshot"):
        yield from left_over_states(sounder)


if __name__ == "__main__":
    sys.exit(report(rows()))
