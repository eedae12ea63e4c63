"""`open_bench`: the one way to open devices."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ratestbed.bench.file import BenchFile, Half, load_bench
from ratestbed.bench.own_devices import Mounts, Radio, check_methods
from ratestbed.errors import InputError
from ratestbed.procedures.bench import Bench, PathLike
from ratestbed.procedures.progress import ProgressCallback
from ratestbed.procedures.session import Session, calibration_of

if TYPE_CHECKING:
    from ratestbed.calibration.file import Calibration


def open_bench(
    path: PathLike | None = None,
    *,
    seed: int = 0,
    calibration: PathLike | None = None,
    mounts: Mounts | None = None,
    radio: Radio | None = None,
    progress: ProgressCallback | None = None,
) -> Bench:
    """Open a bench, with its transmitters off. Leaving its `with` block by any route turns them off again.

    It prints nothing: progress goes to the callback, and warnings to the logger `ratestbed`.

    Args:
        path: A bench file. By default, the built-in simulated bench: no hardware is ever searched for.
        seed: The seed of all that is random, such as the twin's room.
        calibration: A calibration's file or folder, or what `load_calibration` gives. By default, the one
            that the bench file names, if any.
        mounts: Your own positioner, in place of the bench file's mounts: an object with `point`.
        radio: Your own transmitters and receiver: an object with `set_powers` and `sound`. The guardian
            cannot reach it, so nothing turns it off if this process is killed or frozen.
        progress: A function that is called with a `Progress` whenever a procedure gets further.

    Returns:
        The open bench.

    Raises:
        InputError: If a file or an argument is wrong.
        DeviceError: If a device does not answer.

    Example:
        >>> with ratestbed.open_bench() as bench:
        ...     print(bench.run().result["ee_bps_hz_per_w"])
    """
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed is {seed!r}. Give a whole number from 0")
    own_devices: list[Half] = []
    if mounts is not None:
        check_methods(mounts, "mounts", ["point"])
        own_devices.append("mounts")
    if radio is not None:
        check_methods(radio, "radio", ["set_powers", "sound"])
        own_devices.append("radio")
    settings = load_bench(None if path is None else Path(path), own_devices)
    calibration_path = None if calibration is None else Path(calibration)
    session = Session(
        settings, int(seed), calibration_of(settings, calibration_path), mounts, radio, progress
    )
    bench = Bench(session)
    with contextlib.ExitStack() as on_failure:
        on_failure.push(bench)
        session.connect()
        on_failure.pop_all()
    return bench


@contextlib.contextmanager
def open_unconnected(
    settings: BenchFile,
    seed: int = 0,
    calibration: "Calibration | None" = None,
    progress: ProgressCallback | None = None,
) -> Iterator[tuple[Bench, Session]]:
    """Open a bench as `open_bench` does, but connect each half only when it is first used.

    The commands use this, so that they refuse bad input before touching a device, and so that those
    which need only the mounts or only the radios leave the other half alone.
    """
    session = Session(settings, seed, calibration, on_progress=progress)
    with Bench(session) as bench:
        yield bench, session
