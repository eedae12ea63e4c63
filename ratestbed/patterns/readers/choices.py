"""What a user can settle about a pattern file, and the limits on one."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ratestbed.errors import InputError

MAX_PATTERN_BYTES = 100_000_000
MAX_ROWS = 2_000_000
MAX_COLUMNS = 5000
MAX_CUTS = 64
MAX_FREQUENCIES = 12

Scale = Literal["db", "power", "amplitude", "attenuation"]
NUMBER = r"[-+]?(?:\d{1,30}(?:\.\d{0,30})?|\.\d{1,30})(?:[eE][-+]?\d{1,3})?"
_HERTZ = {"thz": 1e12, "ghz": 1e9, "mhz": 1e6, "khz": 1e3, "hz": 1.0}


@dataclass(frozen=True)
class Choices:
    """Columns go by name, or by number from 0."""

    angle_column: str | None = None
    level_column: str | None = None
    scale: Scale | None = None
    frequency: str | None = None
    angle_unit: Literal["deg", "rad"] | None = None
    step_deg: float | None = None


def hertz_per_unit(text: str) -> float:
    """1 if the text names no unit."""
    unit = re.search(r"[tgmk]?hz", text.lower())
    return _HERTZ[unit[0]] if unit else 1.0


def frequency_name(frequency_hz: float) -> str:
    for unit in ("GHz", "MHz"):
        if frequency_hz >= _HERTZ[unit.lower()]:
            return f"{frequency_hz / _HERTZ[unit.lower()]:.7g} {unit}"
    return f"frequency {frequency_hz:g}"


def chosen_frequencies(
    held: Collection[float], asked: str | None, limit: int = MAX_FREQUENCIES
) -> list[float]:
    """The one nearest to what was asked, or else all of them if they are few."""
    ordered = sorted(set(held))
    if not ordered:
        return []
    span = " to ".join(dict.fromkeys(map(frequency_name, (ordered[0], ordered[-1]))))
    if asked is None:
        if len(ordered) > limit:
            example = frequency_name(ordered[len(ordered) // 2]).replace("frequency", "").replace(" ", "")
            raise InputError(
                f"it holds {len(ordered)} frequencies, {span}. Choose one: --frequency {example}"
            )
        return ordered
    written = re.fullmatch(rf"\s*({NUMBER})\s*([tgmk]?hz)?\s*", asked.lower())
    if not written or not 0 < float(written[1]) < math.inf:
        raise InputError(f"cannot read --frequency {asked!r}. Write it like 2.45GHz")
    # The option or the file may lack a unit. Units lie so far apart that the file's range settles it.
    powers = [0] if written[2] and ordered[0] >= 1e6 else [0, 3, 6, 9, -3, -6, -9]
    for power in powers:
        wanted = float(written[1]) * hertz_per_unit(asked) * 10.0**power
        nearest = ordered[int(np.argmin(np.abs(np.array(ordered) - wanted)))]
        if abs(nearest - wanted) <= 0.01 * wanted:
            return [nearest]
    raise InputError(f"it holds nothing within 1% of {asked}, only {span}. Choose another --frequency")
