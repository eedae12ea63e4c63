"""A served twin with more of its truth at hand than the public handle gives, for tests and benchmarks.

with served_twin(folder, seed=3) as twin:
    subprocess.run(["ratestbed", "run", twin.bench_path])
    assert not twin.radiated_mw().any()
"""

import contextlib
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ratestbed.bench.file import BenchFile, load_bench
from ratestbed.model.arrays import Complexes
from ratestbed.twin.served import ServedTwin, twin_process


class ObservedTwin(ServedTwin):
    """A served twin that also tells what was true at the last sounding, and whether a mount moves."""

    def __init__(self, bench_path: Path, process: "subprocess.Popen[bytes]") -> None:
        super().__init__(bench_path)
        self.process = process

    @property
    def bench(self) -> BenchFile:
        return load_bench(self.bench_path)

    def ask(self, action: str, **arguments: Any) -> Any:
        return self._ask(action, **arguments)

    def is_moving(self) -> bool:
        return bool(self.ask("moving"))

    def true_channel(self) -> Complexes:
        """Return the (N, K) channel at the last capture with a transmitter on."""
        sounded = self.ask("truth")["sounded"]
        return np.array(sounded["channel_real"]) + 1j * np.array(sounded["channel_imag"])

    def true_ee_bps_hz_per_w(self) -> float:
        """Return the EE under NOMA at the pose and powers of the last capture with a transmitter on."""
        return float(self.ask("truth")["sounded"]["ee_bps_hz_per_w"])


@contextlib.contextmanager
def served_twin(
    folder: Path, bench: Path | None = None, *, seed: int = 0, firmware: bool = False
) -> Iterator[ObservedTwin]:
    """Serve `bench`, or the built-in one. Its bench file and its log go into `folder`."""
    bench_path = folder / "served-bench.toml"
    with twin_process(bench_path, bench, seed, firmware) as process:
        yield ObservedTwin(bench_path, process)
