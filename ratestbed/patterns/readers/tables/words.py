"""What a column's heading and values say about it."""

import re

import numpy as np

from ratestbed.errors import InputError
from ratestbed.model.arrays import Floats
from ratestbed.patterns.readers.choices import NUMBER, Choices, Scale, hertz_per_unit
from ratestbed.patterns.readers.tables.blocks import Column

_SETTING = re.compile(r"""([\w$]{1,40}) ?= ?(?:'([^']*)'|([^\s,;)\]']+(?: ?(?:[GMk]?Hz|deg))?))""")
_FREQUENCY = re.compile(rf"(?<![\d.])({NUMBER})[ _]?([gmk]hz)|freq\w{{0,8}}[ \t]*[:=][ \t]*({NUMBER})")
_DECIBELS = r"(?<![a-z])db(?![a-z]{3})"
_PATTERNS = {
    "theta": r"^\W*(theta|θ|zenith|th\b)",
    "phi": r"^\W*(phi|φ|ϕ|ph\b)",
    "azimuth": r"^\W*(az(?![a-z])|a[zc]im|pan\b|bearing|heading)",
    "elevation": r"^\W*(el(?![a-z])|elev|tilt)",
    "angle": r"ang(le|ul|ol)|ángul|ângul|^ang\b|winkel|hoek|kąt|угол|角"
    r"|deg|°|grad|\brad\b|radian|position|rotat",
    "frequency": r"^\W*(\w*fre[qck]|f\b|f_)|^\W*[gmk]?hz\W*$",
    "decibels": rf"{_DECIBELS}|rssi",
    "level": r"gain|level|power|ampl|mag|dir(?!ect?ion)|grlz|s21|s12|signal|volt|field|pattern"
    r"|loss|atten|plane|pol\b|pegel|abs\(|total|\bre(theta|phi)|intens|norm",
    "other": r"phase|ang_(deg|rad)\(|\barg\(|ax\w*\W*ratio|time|date|temp|\bstd|stdev|sigma|uncert"
    r"|error|\bsnr|noise|background|vswr|return.?loss|s\W?(11|22|1,1|2,2)"
    r"|^\W*(index|idx|no|nr|n|id|row|sample|step|point|unnamed.*)\W*$",
    "total": r"tot|abs ?\((dir|gain|grlz|realized|[efhpv]) ?[.) ]",
    "part": r"^\W*(re|im|real|imag)\b|(real|imag\w*) ?(part)?\W*$",
}


def quantity(heading: str) -> str:
    """The heading without settings such as Phi='0deg'."""
    return re.sub(r"\[ ?\]|\( ?\)", "", _SETTING.sub("", heading)).strip(" -,")


def says(column: Column, kind: str) -> bool:
    return re.search(_PATTERNS[kind], quantity(column.heading).lower()) is not None


def settings(heading: str) -> dict[str, str]:
    return {found[1].lower(): found[2] or found[3] or "" for found in _SETTING.finditer(heading)}


def setting_deg(value: str) -> float | None:
    number = re.match(NUMBER, value)
    return None if not number else float(np.degrees(float(number[0]))) if "rad" in value else float(number[0])


def stated_frequency_hz(text: str) -> float | None:
    found = _FREQUENCY.search(re.sub(r"(?<=\d),(?=\d)", ".", text.lower()))
    return float(found[1] or found[3]) * hertz_per_unit(text[found.start() :][:40]) if found else None


def is_constant(column: Column) -> bool:
    return bool(column.known.min() == column.known.max())


def is_sweep(column: Column) -> bool:
    """Whether it runs one way, but for a few returns to the start."""
    steps = np.diff(np.clip(column.known, -1e9, 1e9))
    rising, falling = np.sum(steps > 0), np.sum(steps < 0)
    return bool(max(rising, falling) >= 3 and min(rising, falling) <= 0.13 * max(rising, falling))


def is_stepped(column: Column) -> bool:
    """Whether its distinct values are evenly spaced, as set angles are and readings are not."""
    steps = np.diff(np.unique(np.clip(column.known, -1e9, 1e9)))
    return len(steps) > 0 and bool(np.mean(np.abs(steps - np.median(steps)) < 0.02 * np.median(steps)) > 0.85)


def is_counter(column: Column) -> bool:
    return bool(
        column.known[0] in (0, 1) and (column.known == column.known[0] + np.arange(len(column.known))).all()
    )


def angles_deg(column: Column, choices: Choices) -> Floats:
    unit = choices.angle_unit
    if unit is None and re.search(r"deg|°|(?<![a-z])rad(?![a-z])|radian", heading := column.heading.lower()):
        unit = "deg" if re.search("deg|°", heading) else "rad"
    if unit is None and np.abs(column.known).max() < 6.4 and len(np.unique(column.known)) > 7:
        raise InputError(
            f"the angles in {column.name!r} look like radians. Say so with --angle-unit rad, or deg"
        )
    return np.degrees(np.clip(column.values, -1e9, 1e9)) if unit == "rad" else column.values


def _stated_scale(heading: str) -> Scale | None:
    rules: list[tuple[str, Scale]] = [
        (r"^10\^\(.*/ ?20\)", "amplitude"),
        (r"^10\^\(.*/ ?10\)", "power"),
        (_DECIBELS, "db"),
        (r"[\[(_ /][munµμ]?w(att)?s?(/m\S*|/sr)?\s*[\])]?$", "power"),
        (r"[\[(_ /][munµμ]?v(olt)?s?(/m)?\s*[\])]?$|\bre(total|theta|phi)|e/emax", "amplitude"),
        (r"(gain|dir)(total|theta|phi|[lr]hcp|l3[xy])|abs ?\((dir|gain|grlz)|power.*lin|lin.*power", "power"),
        (r"(ampl|mag|field).*lin|lin.*(ampl|mag|field)", "amplitude"),
    ]
    return next((scale for pattern, scale in rules if re.search(pattern, heading)), None)


def _scale(column: Column, angle_deg: Floats, context: str) -> Scale:
    heading, known = quantity(column.heading).lower(), column.known
    stated = _stated_scale(heading)
    if known.min() < 0:
        # A linear detector's noise dips just below zero, and most of its readings lie there.
        barely_negative = known.min() > -0.1 * known.max()
        if barely_negative and stated in ("power", "amplitude") and re.search(r"\[|\(|_", heading):
            return stated
        if stated or not (barely_negative and np.quantile(known, 0.4) < 0.05 * known.max()):
            return "db"
    if stated is None and re.search(r"\bin db|[\[(]db[imdc]?[\])]", context.lower()):
        stated = "db"
    if stated == "db" and re.search("loss|atten", heading):
        return "attenuation"
    ahead = np.abs((np.clip(angle_deg, -1e9, 1e9) + 180) % 360 - 180) < 3
    if stated is None or (stated == "db" and known.max() > 6 and (column.values[ahead] == 0).any()):
        raise InputError(
            f"the levels in {column.name!r} run from {known.min():g} to {known.max():g}, "
            "which fits several scales. Choose one with --scale db, power, amplitude or attenuation"
        )
    return stated


def levels_db(column: Column, angle_deg: Floats, context: str, choices: Choices) -> Floats:
    scale = choices.scale or _scale(column, angle_deg, context)
    if scale in ("db", "attenuation"):
        return column.values if scale == "db" else -column.values
    if -column.known.min() > 0.1 * column.known.max():
        raise InputError(f"{column.name!r} has negative values, so it is no {scale}. Try --scale db")
    with np.errstate(divide="ignore"):
        return (10 if scale == "power" else 20) * np.log10(np.maximum(column.values, 0))


def is_absolute(heading: str) -> bool:
    heading = heading.lower()
    names_gain = re.search(r"dbi|(gain|dir)total|abs ?\((dir|gain|grlz)", heading)
    return names_gain is not None and "norm" not in heading
