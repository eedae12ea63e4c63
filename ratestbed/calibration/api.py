"""A calibration as a script sees it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ratestbed.calibration.file import Calibration, log_warnings, read_calibration
from ratestbed.model.arrays import Floats
from ratestbed.model.gain import ElementPatterns

_SINGLE_KEYS = ("p", "relative_gain_db", "port_phase_deg")
_PAIRED_KEYS = ("hpbw_deg", "zero_deg", "scale", "backlash_deg")


@dataclass(frozen=True, eq=False)
class BenchCalibration:
    """The calibration of a bench's N elements. A value that was not measured is NaN.

    It stands for its file wherever a path is taken, as in `open_bench(calibration=...)`.
    """

    path: Path
    """The calibration file."""
    frequency_hz: float
    """The frequency that it holds for."""
    simulated: bool
    """True if it was made on the twin."""
    passed: bool
    """True if every element was within the limits of the sweep's plan."""
    warnings: tuple[str, ...] = field(repr=False)
    """What looked wrong in the sweep, and each limit that an element failed."""
    patterns: ElementPatterns = field(repr=False)
    """The measured patterns, for the `patterns` argument of `optimize`."""
    p: Floats = field(repr=False)
    """(N,) the exponent of cos^(2p) that fits the main lobe, as a mean of the two planes."""
    hpbw_deg: Floats = field(repr=False)
    """(N, 2) the half-power beamwidths in the antenna's x-z and y-z planes."""
    zero_deg: Floats = field(repr=False)
    """(N, 2) the boresight's true angle on each axis when that axis is told to go to 0."""
    scale: Floats = field(repr=False)
    """(N, 2) each axis's true degrees per degree commanded."""
    backlash_deg: Floats = field(repr=False)
    """(N, 2) the play in each axis's gears."""
    relative_gain_db: Floats = field(repr=False)
    """(N,) the gain of antenna, cable and port, against the mean of all elements."""
    port_phase_deg: Floats = field(repr=False)
    """(N,) the phase of cable and port, against the element nearest the middle."""
    ci95: Mapping[str, Floats] = field(repr=False)
    """The half-width of the 95% interval of each of those arrays, under its name."""

    def __fspath__(self) -> str:
        return str(self.path)


def _column(calibration: Calibration, key: str, part: str) -> Floats:
    """Return the `value` or the `ci95` of one key for all elements."""
    width = 2 if key in _PAIRED_KEYS else 1
    rows = [
        [getattr(each, part) for each in element.values(key)] or [np.nan] * width
        for element in calibration.elements
    ]
    return np.array(rows) if key in _PAIRED_KEYS else np.ravel(rows)


def load_calibration(path: str | os.PathLike[str]) -> BenchCalibration:
    """Read a calibration that `ratestbed calibrate run` or `Bench.calibrate` has made.

    Args:
        path: The calibration file, or the folder that holds it as `calibration.toml`.

    Returns:
        Each element's values and their intervals as arrays, and the measured patterns.

    Raises:
        InputError: If the file cannot be read, or is no calibration.

    Example:
        >>> calibration = ratestbed.load_calibration("sweep")
        >>> print(calibration.p, calibration.ci95["p"])
        >>> solution = ratestbed.optimize(scenario, patterns=calibration.patterns)
    """
    calibration = read_calibration(Path(path))
    log_warnings(calibration)
    keys = (*_SINGLE_KEYS, *_PAIRED_KEYS)
    return BenchCalibration(
        path=(calibration.path or Path(path)).resolve(),
        frequency_hz=calibration.frequency_hz,
        simulated=calibration.simulated,
        passed=calibration.passed,
        warnings=tuple(calibration.warnings()),
        patterns=calibration.patterns(),
        ci95={key: _column(calibration, key, "ci95") for key in keys},
        **{key: _column(calibration, key, "value") for key in keys},
    )
