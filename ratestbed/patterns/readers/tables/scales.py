"""The unit of each column: angles become degrees, levels decibels, and phases radians."""

import re

import numpy as np

from ratestbed.model.arrays import Floats
from ratestbed.patterns.readers.choices import SCALES, AmbiguousFile, Choices, Scale, Suggestion
from ratestbed.patterns.readers.tables.table import Column
from ratestbed.patterns.readers.tables.words import DECIBELS, plain_words, stated

SCALE_UNITS: dict[Scale, str] = {
    "db": "dB",
    "power": "linear power",
    "amplitude": "linear amplitude",
    "attenuation": "dB of attenuation",
}
_LARGEST_RADIANS = 6.4
_FORMULAS: list[tuple[str, Scale]] = [(r"^10\^\(.*/ ?20\)", "amplitude"), (r"^10\^\(.*/ ?10\)", "power")]
_LINEAR_UNITS: list[tuple[str, Scale]] = [
    (r"[\[(_ /][munµμ]?w(att)?s?(/m\S*|/sr)?\s*[\])]?$", "power"),
    (r"[\[(_ /][munµμ]?v(olt)?s?(/m)?\s*[\])]?$|\bre(total|theta|phi)|e/emax", "amplitude"),
    (r"(gain|dir)(total|theta|phi|[lr]hcp|l3[xy])|abs ?\((dir|gain|grlz)|power.*lin|lin.*power", "power"),
    (r"(ampl|mag|field).*lin|lin.*(ampl|mag|field)", "amplitude"),
]


def _stated_angle_unit(column: Column) -> str | None:
    heading = column.heading.lower()
    if re.search("deg|°", heading):
        return "deg"
    return "rad" if re.search(r"(?<![a-z])rad(?![a-z])|radian", heading) else None


def angle_unit(column: Column, choices: Choices) -> str:
    """Return "deg" or "rad" for a column of angles, and ask if its values could be either."""
    unit = choices.angle_unit or _stated_angle_unit(column)
    if unit is None and np.abs(column.known).max() < _LARGEST_RADIANS and len(column.distinct) > 7:
        raise AmbiguousFile(
            f"the angles in {column.name!r} have no unit, and look like radians",
            [Suggestion(Choices(angle_unit="rad")), Suggestion(Choices(angle_unit="deg"))],
        )
    return unit or "deg"


def phase_unit(column: Column) -> str:
    """Return "deg" or "rad" for a column of phases. With no unit, values up to 2π are radians."""
    return _stated_angle_unit(column) or ("rad" if np.abs(column.known).max() < _LARGEST_RADIANS else "deg")


def in_degrees(column: Column, unit: str) -> Floats:
    return np.degrees(np.clip(column.values, -1e9, 1e9)) if unit == "rad" else column.values


def _stated_scale(heading: str) -> Scale | None:
    """Return the scale that a heading states. A formula comes first, since it may turn dB into a ratio."""
    quantity = stated(heading).quantity.lower()
    rules = _FORMULAS + ([("", "db")] if re.search(DECIBELS, plain_words(heading)) else _LINEAR_UNITS)
    return next((scale for pattern, scale in rules if re.search(pattern, quantity)), None)


def _scale_of_signed_levels(column: Column) -> Scale | None:
    """Return the scale of levels that go below zero, which is dB unless they are a detector's noise."""
    scale = _stated_scale(column.heading)
    # A linear detector's noise dips just below zero, and most of its readings lie there.
    barely_negative = column.known.min() > -0.1 * column.known.max()
    has_unit = re.search(r"[\[(_]", stated(column.heading).quantity)
    if barely_negative and scale in ("power", "amplitude") and has_unit:
        return scale
    mostly_near_zero = np.quantile(column.known, 0.4) < 0.05 * column.known.max()
    return None if scale is None and barely_negative and mostly_near_zero else "db"


def _guessed_scale(column: Column, angle_deg: Floats, title: str, has_phase: bool) -> Scale | None:
    """Return the scale that the heading, the title and the values leave, or None if they leave several."""
    if column.known.min() < 0:
        return _scale_of_signed_levels(column)
    scale = _stated_scale(column.heading)
    if scale is None and re.search(r"\bin db|[\[(]db[imdc]?[\])]", title.lower()):
        scale = "db"
    if scale is None and has_phase and column.known.max() <= 1:
        return "amplitude"  # the magnitude of a transmission
    if scale == "db" and re.search("loss|atten", column.heading.lower()):
        return "attenuation"
    ahead = np.abs((np.clip(angle_deg, -1e9, 1e9) + 180) % 360 - 180) < 3
    may_be_attenuation = scale == "db" and column.known.max() > 6 and (column.values[ahead] == 0).any()
    return None if may_be_attenuation else scale


def level_scale(column: Column, angle_deg: Floats, title: str, has_phase: bool, choices: Choices) -> Scale:
    """Return the scale of a column of levels, and ask if it could be several."""
    scale = column.scale or choices.scale or _guessed_scale(column, angle_deg, title, has_phase)
    low = column.known.min()
    high = column.known.max()
    if scale is None:
        raise AmbiguousFile(
            f"the levels in {column.name!r} run from {low:g} to {high:g}, which fits several scales",
            [Suggestion(Choices(scale=each), f"if they are {SCALE_UNITS[each]}") for each in SCALES],
        )
    if scale in ("power", "amplitude") and -low > 0.1 * high:
        raise AmbiguousFile(
            f"{column.name!r} has negative values, so it is no {scale}", [Suggestion(Choices(scale="db"))]
        )
    return scale


def in_decibels(column: Column, scale: Scale) -> Floats:
    if scale in ("db", "attenuation"):
        return column.values if scale == "db" else -column.values
    with np.errstate(divide="ignore"):
        return (10 if scale == "power" else 20) * np.log10(np.maximum(column.values, 0))


def in_volts(column: Column) -> Floats:
    """Scale one part of a field. A solver may give the parts in different units, such as V and mV."""
    prefix = re.search(r"\[([mu])V", column.heading)
    return column.values * ({"m": 1e-3, "u": 1e-6}[prefix[1]] if prefix else 1.0)


def is_gain_in_dbi(heading: str) -> bool:
    heading = heading.lower()
    names_gain = re.search(r"dbi|(gain|dir)total|abs ?\((dir|gain|grlz)", heading)
    return names_gain is not None and "norm" not in heading
