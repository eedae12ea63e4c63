"""Reading, naming and choosing frequencies. A frequency of 0 means that the file states none."""

import math
import re
from collections.abc import Collection

import numpy as np

from ratestbed.errors import InputError
from ratestbed.patterns.readers.choices import NUMBER, AmbiguousFile, Choices, Suggestion

MAX_FREQUENCIES = 12
"""Up to so many are all fitted. Among more, the user chooses."""

_HERTZ = {"thz": 1e12, "ghz": 1e9, "mhz": 1e6, "khz": 1e3, "hz": 1.0}
_STATED = re.compile(rf"(?<![\d.])({NUMBER})[ _]?([gmk]hz)|freq\w{{0,8}}[ \t]*[:=][ \t]*({NUMBER})")


def hertz_per_unit(text: str) -> float:
    """Return the size of the first unit of frequency in a text, or 1 if it names none."""
    unit = re.search(r"[tgmk]?hz", text.lower())
    return _HERTZ[unit[0]] if unit else 1.0


def stated_frequency_hz(text: str) -> float:
    """Find a frequency such as "2.45 GHz" or "Frequency: 2450" in a title."""
    found = _STATED.search(re.sub(r"(?<=\d),(?=\d)", ".", text.lower()))
    if not found:
        return 0.0
    return abs(float(found[1] or found[3])) * hertz_per_unit(text[found.start() :][:40])


def frequency_name(frequency_hz: float) -> str:
    """Write a frequency with its unit. A value below 1 MHz comes from a file that gave no unit."""
    for unit in ("GHz", "MHz"):
        if frequency_hz >= _HERTZ[unit.lower()]:
            return f"{frequency_hz / _HERTZ[unit.lower()]:.7g} {unit}"
    return f"frequency {frequency_hz:g}"


def frequency_flag(frequency_hz: float) -> str:
    """Write a frequency as the value of `--frequency`."""
    return frequency_name(frequency_hz).replace("frequency", "").replace(" ", "")


def span_name(low_hz: float, high_hz: float) -> str:
    return " to ".join(dict.fromkeys([frequency_name(low_hz), frequency_name(high_hz)]))


def asked_frequency(asked: str, low: float, high: float) -> float:
    """Read the value of `--frequency` in the unit of a file whose frequencies run from `low` to `high`."""
    written = re.fullmatch(rf"\s*({NUMBER})\s*([tgmk]?hz)?\s*", asked.lower().replace(",", "."))
    if not written or not 0 < float(written[1]) < math.inf:
        raise InputError(f"cannot read --frequency {asked!r}. Write a number and a unit, like 2.45GHz")
    value = float(written[1]) * hertz_per_unit(asked)
    # The flag or the file may lack a unit. Units lie so far apart that the file's range settles it.
    both_have_units = written[2] and low >= 1e6
    for power in [0] if both_have_units else [0, 3, 6, 9, -3, -6, -9]:
        if 0.99 * low <= value * 10.0**power <= 1.01 * high:
            return value * 10.0**power
    return value


def chosen_frequencies(held: Collection[float], asked: str | None) -> list[float]:
    """Return the frequency nearest to the one asked for, or all of them if they are few."""
    ordered = sorted(set(held))
    if not ordered or (asked is None and len(ordered) <= MAX_FREQUENCIES):
        return ordered
    span = span_name(ordered[0], ordered[-1])
    if asked is None:
        middle = Choices(frequency=frequency_flag(ordered[len(ordered) // 2]))
        raise AmbiguousFile(
            f"it holds {len(ordered)} frequencies, {span}", [Suggestion(middle, "for the middle one")]
        )
    wanted = asked_frequency(asked, ordered[0], ordered[-1])
    nearest = ordered[int(np.argmin(np.abs(np.array(ordered) - wanted)))]
    if abs(nearest - wanted) > 0.01 * wanted:
        raise AmbiguousFile(
            f"it holds nothing within 1% of {asked}, only {span}",
            [Suggestion(Choices(frequency=frequency_flag(nearest)), "for the nearest one")],
        )
    return [nearest]
