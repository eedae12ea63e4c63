"""Which columns of a table are angles, which are levels, and which part it into several patterns."""

from dataclasses import dataclass

import numpy as np

from ratestbed.errors import InputError
from ratestbed.patterns.readers.choices import Choices
from ratestbed.patterns.readers.tables.blocks import Column
from ratestbed.patterns.readers.tables.words import is_constant, is_counter, is_stepped, is_sweep, says

_ANGLE_KINDS = ("theta", "phi", "azimuth", "elevation", "angle")


@dataclass(frozen=True, eq=False)
class Roles:
    angles: list[Column]
    """One, or several side by side, each for the levels to its right. With `phi`, theta or elevation."""
    phi: Column | None
    levels: list[Column]
    groups: list[Column]


def _listing(columns: list[Column]) -> str:
    shown = [
        f"{column.index}: {column.heading or f'{column.known[0]:g}, ...'}"[:50] for column in columns[:10]
    ]
    return "; ".join(shown) + ("; ..." if len(columns) > 10 else "")


def _named(columns: list[Column], choice: str, option: str) -> list[Column]:
    wanted = choice.strip().lower()
    for matches in (
        [column for column in columns if column.heading.lower() == wanted],
        [column for column in columns if str(column.index) == wanted],
        [column for column in columns if wanted in column.heading.lower()],
    ):
        if matches:
            return matches
    raise InputError(f"{option} {choice!r} names no column of numbers. They are {_listing(columns)}")


def _distinct(column: Column) -> int:
    return len(np.unique(column.known))


def _named_angles(columns: list[Column]) -> list[Column]:
    named = [
        column
        for column in columns
        if any(says(column, kind) for kind in _ANGLE_KINDS)
        and not says(column, "other")
        and not says(column, "decibels")
    ]
    # In "Angle, Azimuth, Elevation" the last two are levels.
    if named and is_sweep(named[0]) and _distinct(named[0]) > 0.9 * len(named[0].known):
        return [column for column in named if is_sweep(column) or is_constant(column)]
    return named


def _unnamed_angles(columns: list[Column]) -> list[Column]:
    """Those that sweep, or two that together form a grid."""
    plain = [
        column
        for column in columns
        if not any(says(column, kind) for kind in ("decibels", "frequency", "other"))
    ]
    plain = [column for column in plain if not is_constant(column) and np.abs(column.known).max() <= 1100]
    if len(plain) >= 2 and len(columns) > 2 and all(map(is_stepped, plain[:2])):
        cells = _distinct(plain[0]) * _distinct(plain[1])
        if min(map(_distinct, plain[:2])) > 1 and cells <= 1.05 * len(plain[0].values):
            return plain[:2]
    sweeps = [column for column in plain if is_sweep(column)]
    if len(sweeps) > 1 and len(columns) > 2 and is_counter(sweeps[0]):
        return sweeps[1:2]
    if len(columns) == 2:
        shuffled = [column for column in plain if column is columns[0] and np.ptp(column.known) >= 90]
        sweeps = [column for column in sweeps if is_stepped(column)] or sweeps or shuffled
    return sweeps[:1]


def _likeliest(angles: list[Column], kind: str) -> list[Column]:
    """A solver lists design variables such as "theta0" first, and they stand still."""
    named = [column for column in angles if says(column, kind)]
    return [column for column in named if not is_constant(column)] or named[-1:]


def _as_theta_and_phi(angles: list[Column]) -> tuple[Column, Column] | None:
    for first, second in (("theta", "phi"), ("elevation", "azimuth"), ("theta", "azimuth")):
        found = [_likeliest(angles, kind) for kind in (first, second)]
        if len(found[0]) == len(found[1]) == 1:
            theta, phi = found[0][0], found[1][0]
            side_by_side = abs(theta.index - phi.index) > 1 and all(
                _distinct(c) > 0.9 * len(c.known) for c in (theta, phi)
            )
            # With one held still, azimuth or elevation is a plain angle, and keeps its own zero.
            is_plain = first == "elevation" and is_constant(theta) != is_constant(phi)
            return None if side_by_side or is_plain else (theta, phi)
    return None


def _angle_roles(columns: list[Column], choices: Choices) -> tuple[list[Column], Column | None]:
    if choices.step_deg:
        counter = Column(-1, "", np.arange(len(columns[0].values), dtype=float))
        steps = (
            _named(columns, choices.angle_column, "--angle-column")[0] if choices.angle_column else counter
        )
        return [Column(steps.index, "angle [deg]", choices.step_deg * np.clip(steps.values, -1e9, 1e9))], None
    if choices.angle_column:
        names = choices.angle_column.split(",", 1)
        chosen = [_named(columns, name, "--angle-column")[0] for name in names]
        return chosen[:1], chosen[1] if len(chosen) > 1 else None
    named = _named_angles(columns)
    if pair := _as_theta_and_phi(named):
        return [pair[0]], pair[1]
    moving = [column for column in named if not is_constant(column)]
    if len(moving) > 1 and not all(
        is_sweep(column) and _distinct(column) > 0.9 * len(column.known) for column in moving
    ):
        raise InputError(
            f"several columns are angles ({_listing(moving)}). "
            "Name one with --angle-column, or theta and phi as A,B"
        )
    found = moving or (_unnamed_angles(columns) if len(columns) > 1 else [])
    if not found:
        raise InputError(
            f"no column holds angles ({_listing(columns)}). Name it with --angle-column, "
            "or give the degrees from row to row with --step-deg"
        )
    if not moving and len(found) == 2:
        raise InputError(
            f"two columns form a grid ({_listing(found)}). Say which are theta and phi, as in "
            f"--angle-column {found[0].index},{found[1].index}, or name the one angle"
        )
    if not moving and is_counter(found[0]) and len(found[0].known) < 90:
        raise InputError(
            f"{found[0].name!r} may count rows and not degrees. Give the degrees per row with --step-deg"
        )
    return found, None


def _level_roles(rest: list[Column], choices: Choices) -> list[Column]:
    if choices.level_column:
        return _named(rest, choices.level_column, "--level-column")
    usable = [column for column in rest if not says(column, "other") and not is_counter(column)]
    usable = [
        column for column in usable if says(column, "decibels") or not says(column, "frequency")
    ] or usable
    named = [column for column in usable if any(says(column, kind) for kind in ("decibels", "level", "part"))]
    if named:
        return [column for column in named if says(column, "total")] or named
    changing = [column for column in usable if not is_constant(column)] or usable[:1]
    # Headings such as "H" and "V", over values that can only be dB, name one pattern each.
    if len(changing) == 1 or (
        changing
        and all(
            column.heading and np.median(column.known) < 0 and column.known.max() < 50 for column in changing
        )
    ):
        return changing
    raise InputError(
        f"cannot tell which column holds the levels ({_listing(changing or rest)}). "
        "Name it with --level-column"
    )


def _parts_table(column: Column, repeats: float) -> bool:
    """Whether it is a setting, such as frequency or polarisation, with which each angle comes again."""
    if says(column, "frequency") and not column.labels:
        return is_constant(column) or repeats > 1.4
    is_reading = any(says(column, kind) for kind in ("other", "decibels"))
    return repeats > 1.4 and 1 < _distinct(column) <= 1.5 * repeats and not is_reading


def find_roles(columns: list[Column], choices: Choices) -> Roles:
    numeric = [column for column in columns if not column.labels]
    if not numeric:
        raise InputError("it holds no column of numbers")
    angles, phi = _angle_roles(numeric, choices)
    taken = {column.index for column in (*angles, phi) if column}
    rest = [column for column in numeric if column.index not in taken]
    if not rest and (text := next((column for column in columns if column.labels), None)):
        raise InputError(
            f"{text.name!r} holds text such as {text.labels[0][:30]!r}. Save the levels as plain numbers"
        )
    if not rest:
        raise InputError("it holds angles but no levels. If the one column is levels, give --step-deg")
    levels = _level_roles(rest, choices)
    taken |= {column.index for column in levels}
    directions = angles[0].values + 1j * np.nan_to_num(phi.values if phi else 0, posinf=0, neginf=0)
    repeats = len(directions) / len(np.unique(directions))
    groups = [column for column in columns if column.index not in taken and _parts_table(column, repeats)]
    return Roles(angles, phi, levels, groups)
