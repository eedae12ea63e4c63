"""Tables of angles and levels, long or wide: measurements, and the text exports of HFSS, CST and others."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ratestbed.errors import InputError
from ratestbed.model.arrays import Floats, Ints
from ratestbed.patterns.data import joined
from ratestbed.patterns.readers.choices import MAX_COLUMNS, Choices, hertz_per_unit
from ratestbed.patterns.readers.tables import words as headings
from ratestbed.patterns.readers.tables.blocks import Block, Column, find_blocks
from ratestbed.patterns.readers.tables.cells import Row, to_cell
from ratestbed.patterns.readers.tables.roles import Roles, find_roles
from ratestbed.patterns.readers.tables.words import says
from ratestbed.patterns.readers.trace import Trace, field_level_db

log = logging.getLogger(__name__)


def _with_matrix_headings(block: Block) -> Block:
    """Under a corner such as "Theta\\Phi", each heading is a value of the second angle."""
    corner = re.match(r"(theta|phi)\b.{0,12}?(theta|phi)", block.columns[0].heading.lower())
    values = [to_cell(column.heading) for column in block.columns[1:]]
    if not corner or not values or any(isinstance(value, str) for value in values):
        return block
    pairs = zip(block.columns[1:], values, strict=True)
    levels = [replace(column, heading=f"level {corner[2]}={value}") for column, value in pairs]
    return replace(block, columns=[replace(block.columns[0], heading=corner[1]), *levels])


def _with_fields_summed(levels: list[Column]) -> list[Column]:
    """Real and imaginary parts of the field's components, as one column of total power for each setting."""
    parts: dict[str, list[Column]] = defaultdict(list)
    for column in levels:
        if says(column, "part"):
            parts[
                " ".join(f"{key}='{value}'" for key, value in headings.settings(column.heading).items())
            ].append(column)
    if not parts:
        return levels
    if any(len(columns) not in (2, 4) for columns in parts.values()):
        whole = [column for column in levels if not says(column, "part")]
        if whole:
            return whole
        raise InputError("cannot pair its real and imaginary parts. Choose one component with --level-column")
    return [
        Column(
            columns[0].index,
            f"field [dB] {setting}",
            field_level_db(np.column_stack([_volts(c) for c in columns])),
        )
        for setting, columns in parts.items()
    ]


def _volts(column: Column) -> Floats:
    prefix = re.search(r"\[([mu])V", column.heading)
    return column.values * ({"m": 1e-3, "u": 1e-6}[prefix[1]] if prefix else 1.0)


def _groups(roles: Roles) -> Iterator[tuple[Ints, str, float | None]]:
    """The rows, name and frequency of each pattern in a long table."""
    count = len(roles.angles[0].values)
    keys = np.nan_to_num(np.column_stack([np.zeros(count), *(column.values for column in roles.groups)]))
    distinct, group, sizes = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    if len(distinct) > MAX_COLUMNS:
        raise InputError(f"it holds over {MAX_COLUMNS} patterns. Export fewer frequencies or variations")
    for key, rows in zip(
        distinct, np.split(np.argsort(group, kind="stable"), np.cumsum(sizes)[:-1]), strict=True
    ):
        names, frequency_hz = [], None
        for column, value in zip(roles.groups, key[1:].tolist(), strict=True):
            if column.labels:
                names.append(column.labels[int(value)])
            elif says(column, "frequency"):
                frequency_hz = value * hertz_per_unit(column.heading)
            else:
                names.append(f"{column.name}={value:g}")
        yield rows, joined(*names), frequency_hz


def _directions(roles: Roles, level: Column, choices: Choices) -> tuple[Floats, Floats | None]:
    """(theta, phi) for each row, or (angle, None)."""
    angle = next((column for column in roles.angles[::-1] if column.index < level.index), roles.angles[0])
    angle_deg = headings.angles_deg(angle, choices)
    if roles.phi:
        # An "elevation" of 0 to 180 is counted from the zenith.
        from_horizon = says(angle, "elevation") and not (
            angle.known.min() >= 0 and 90 < np.nanmax(angle_deg) <= 180
        )
        return 90 - angle_deg if from_horizon else angle_deg, headings.angles_deg(roles.phi, choices)
    stated = headings.settings(level.heading)
    for swept, fixed in (("theta", "phi"), ("phi", "theta")):
        fixed_deg = headings.setting_deg(stated.get(fixed, ""))
        if says(angle, swept) and fixed_deg is not None:
            other_deg = np.full(len(angle_deg), fixed_deg)
            return (angle_deg, other_deg) if swept == "theta" else (other_deg, angle_deg)
    return angle_deg, None


def _names(levels: list[Column], with_angles: bool) -> list[str]:
    """What tells the level columns apart, other than frequency and a second angle."""
    stated = [headings.settings(column.heading) for column in levels]
    known = {"freq", "frequency"} | ({"theta", "phi"} if with_angles else set())
    keys = [key for key in stated[0] if key not in known and len({each.get(key) for each in stated}) > 1]
    quantities = [headings.quantity(column.name) for column in levels]
    if len(set(quantities)) == 1:
        quantities = (
            [""] * len(levels)
            if stated[0] or len(levels) == 1
            else [f"{q} {c.index}" for q, c in zip(quantities, levels, strict=True)]
        )
    return [
        joined(name, *(f"{key}={each.get(key)}" for key in keys))
        for name, each in zip(quantities, stated, strict=True)
    ]


def _merged(pieces: list[Trace]) -> Trace:
    phis_deg = [piece.phi_deg for piece in pieces if piece.phi_deg is not None]
    return replace(
        pieces[0],
        angle_deg=np.concatenate([piece.angle_deg for piece in pieces]),
        level_db=np.concatenate([piece.level_db for piece in pieces]),
        phi_deg=np.concatenate(phis_deg) if phis_deg else None,
    )


def _in_db(levels: list[Column], roles: Roles, title: str, choices: Choices) -> dict[Column, Floats]:
    """A column of unknown scale is left out if others can be read."""
    found, refusals = {}, []
    for level in levels:
        angle_deg = _directions(roles, level, choices)[0]
        try:
            found[level] = headings.levels_db(level, angle_deg, title, choices)
        except InputError as error:
            refusals.append(error)
    if refusals and not found:
        raise refusals[0]
    if refusals:
        log.warning("left out %d of %d level columns: %s", len(refusals), len(levels), refusals[0])
    return found


def _block_traces(block: Block, label: str, choices: Choices) -> list[Trace]:
    roles = find_roles(_with_matrix_headings(block).columns, choices)
    levels = [column for column in _with_fields_summed(roles.levels) if len(column.known)]
    if not levels:
        return []
    groups = list(_groups(roles))
    with_angles = _directions(roles, levels[0], choices)[1] is not None
    pieces: dict[object, list[Trace]] = defaultdict(list)
    names = dict(zip(levels, _names(levels, with_angles), strict=True))
    for level, level_db in _in_db(levels, roles, block.title, choices).items():
        level_name = names[level]
        angle_deg, phi_deg = _directions(roles, level, choices)
        stated_hz = headings.stated_frequency_hz(level.heading.replace("'", ""))
        if stated_hz and len(levels) > 1 and not headings.settings(level.heading):
            level_name = re.sub(r"(?i)[\d.,]+[ _]?[gmk]hz", "", level_name).strip()
        for rows, group_name, frequency_hz in groups:
            rows = rows[~(np.isnan(angle_deg[rows]) & np.isnan(level_db[rows]))]  # below a shorter pair
            trace = Trace(
                name=joined(label, group_name, level_name),
                angle_deg=angle_deg[rows],
                phi_deg=None if phi_deg is None else phi_deg[rows],
                level_db=level_db[rows],
                frequency_hz=frequency_hz or stated_hz,
                absolute=headings.is_absolute(level.heading),
                warnings=block.warnings,
            )
            pieces[trace.name, trace.frequency_hz, level.index if phi_deg is None else None].append(trace)
    return [_merged(group) for group in pieces.values()]


def _label(block: Block, number: int) -> str:
    last_line = re.sub(r"[\s,;\"#%!]+", " ", block.title.split("\n")[-1]).strip()
    return last_line[:40] or f"table {number}"


def read_tables(rows: list[Row], delimiter: str, choices: Choices) -> list[Trace]:
    blocks = find_blocks(rows, delimiter)
    if len(blocks) > MAX_COLUMNS:
        raise InputError(f"it holds over {MAX_COLUMNS} tables. Export fewer")
    if len(blocks) == 1:
        return _block_traces(blocks[0], "", choices)
    traces = []
    for number, block in enumerate(blocks):
        title_hz = headings.stated_frequency_hz(block.title)
        found = _block_traces(block, _label(block, number), choices)
        traces += [replace(trace, frequency_hz=trace.frequency_hz or title_hz) for trace in found]
    return traces
