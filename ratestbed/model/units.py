"""Decibels and the speed of light."""

from typing import Any, overload

import numpy as np

from ratestbed.model.arrays import Floats

SPEED_OF_LIGHT_M_S = 299_792_458.0
_SMALLEST_RATIO = 1e-30


@overload
def from_db(level_db: float) -> float: ...
@overload
def from_db(level_db: Floats) -> Floats: ...
def from_db(level_db: Any) -> Any:
    """Convert dB to a power ratio, or dBm to mW."""
    return 10.0 ** (level_db / 10)


@overload
def to_db(ratio: float) -> float: ...
@overload
def to_db(ratio: Floats) -> Floats: ...
def to_db(ratio: Any) -> Any:
    """Convert a power ratio to dB, or mW to dBm. Zero gives -300."""
    return 10 * np.log10(np.maximum(ratio, _SMALLEST_RATIO))
