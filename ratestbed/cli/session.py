"""Opening a bench, real or simulated, so that it ends quiet whatever happens."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from ratestbed.bench.file import BenchFile
from ratestbed.bench.rig import BenchRig, Transports, open_rig
from ratestbed.bench.transports import RealTransports
from ratestbed.safety.guardian import Guardian, guarded
from ratestbed.safety.signals import stop_on_signals
from ratestbed.twin.inprocess import InProcess, simulate
from ratestbed.twin.world import World

if TYPE_CHECKING:
    from ratestbed.calibration.file import Calibration


@dataclass(frozen=True)
class Session:
    bench: BenchFile
    rig: BenchRig
    world: World | None
    """The twin's, if it runs in this process."""
    calibration: "Calibration | None"


def transports_for(bench: BenchFile, seed: int) -> Transports:
    return RealTransports() if bench.twin is None else simulate(bench, seed)


def calibration_of(bench: BenchFile, chosen: Path | None = None) -> "Calibration | None":
    """The one chosen on the command line, or else the bench file's."""
    path = chosen or (bench.beside(bench.bench.calibration) if bench.bench.calibration else None)
    if path is None:
        return None
    from ratestbed.calibration.file import load_calibration

    return load_calibration(path, bench)


@contextlib.contextmanager
def held(bench: BenchFile) -> Iterator[Guardian]:
    """Signals unwind the block. Real devices are locked against other commands, and watched by a guardian."""
    with (
        stop_on_signals(),
        guarded(bench) if bench.twin is None else contextlib.nullcontext(Guardian()) as guardian,
    ):
        yield guardian


@contextlib.contextmanager
def opened(bench: BenchFile, transports: Transports, calibration: "Calibration | None") -> Iterator[Session]:
    with held(bench) as guardian:
        guardian.all_clear = True  # a failed opening has turned nothing on, and cleans up after itself
        rig = open_rig(bench, transports, calibration.corrections() if calibration else None)
        guardian.all_clear = False
        try:
            with rig:
                yield Session(
                    bench, rig, transports.world if isinstance(transports, InProcess) else None, calibration
                )
        finally:
            guardian.all_clear = rig.transmitters_are_off
