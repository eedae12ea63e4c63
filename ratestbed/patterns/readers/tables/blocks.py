"""Finding the tables among rows of cells, and the heading of each column."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby, takewhile, zip_longest

import numpy as np

from ratestbed.errors import InputError
from ratestbed.model.arrays import Floats
from ratestbed.patterns.readers.tables.cells import COMMENT_SIGNS, Cell, Row, split_line, to_cell

MIN_ROWS = 4
_UNIT_IN_CELL = re.compile(r"\d\s?(°|deg|db[imdc]?|[gmk]?hz)\W*$", re.I)
_ACCOUNTANTS_NEGATIVE = re.compile(r"\(\d[\d.,]*\)|\d[\d.,]*-")


@dataclass(frozen=True, eq=False)
class Column:
    index: int
    heading: str
    values: Floats
    """For a column of text, an index into `labels`."""
    labels: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return self.heading[:200] or f"column {self.index}"

    @property
    def known(self) -> Floats:
        return self.values[np.isfinite(self.values)]


@dataclass(frozen=True, eq=False)
class Block:
    columns: list[Column]
    title: str
    """The text above the headings."""
    warnings: tuple[str, ...]


class _Run:
    """The rows of one table, and the text above them."""

    def __init__(self, above: list[Row], rows: list[Row], skipped: list[int]) -> None:
        self.above = above
        self.rows: list[Row] = []
        self.skipped: list[int] = []
        self._firsts: set[Cell] = set()
        self._pairs: set[tuple[Cell, ...]] = set()
        self.extend(rows, skipped)

    def extend(self, rows: list[Row], skipped: list[int]) -> None:
        self.rows += rows
        self.skipped += skipped
        self._firsts.update(row.cells[0] for row in rows)
        self._pairs.update(tuple(row.cells[:2]) for row in rows)

    def goes_on_with(self, between: list[Row], rows: list[Row]) -> bool:
        """Whether rows after a note or a repeated heading carry on this table, and do not start over."""
        first, last = rows[0], self.rows[-1]
        if len(first.cells) != len(last.cells) or first.words != last.words:
            return False
        if len(first.cells) == 1:
            return all(row.text.lstrip().startswith(COMMENT_SIGNS) for row in between)
        keys = [key for row in (self.rows[0], last, first) if isinstance(key := row.cells[0], float)]
        if len(keys) == 3 and len(self._firsts) > 0.8 * len(self.rows):
            return keys in (sorted(keys), sorted(keys, reverse=True))
        return tuple(first.cells[:2]) not in self._pairs


def _is_data(row: Row, least_numbers: int) -> bool:
    return row.numbers >= least_numbers or (row.numbers > 0 and not row.words)


def _is_spoilt(row: Row, sound: Row) -> bool:
    return (
        len(row.cells) == len(sound.cells) > 1
        and row.numbers > 0
        and (0 not in row.words or not re.search("[A-Za-z]", row.text))
    )


def _spoilt_lines(outward: Iterable[Row], sound: Row) -> list[int]:
    """The rows next to a table that are no heading or note, and so were meant to belong to it."""
    return [row.line for row in takewhile(lambda row: _is_spoilt(row, sound), outward)]


def _runs(rows: list[Row]) -> list[_Run]:
    least_numbers = 2 if sum(row.numbers >= 2 for row in rows) >= max(MIN_ROWS, len(rows) / 10) else 1
    runs: list[_Run] = []
    above: list[Row] = []
    for is_data, group in groupby(rows, lambda row: _is_data(row, least_numbers)):
        found = list(group)
        usual = Counter(row.words for row in found).most_common(1)[0][0]
        first = next(index for index, row in enumerate(found) if row.words == usual)
        if not is_data:
            above += found
        elif runs and runs[-1].goes_on_with(above, found):
            runs[-1].extend(found, [row.line for row in above if row.numbers])
            above = []
        elif len(found) < MIN_ROWS and (found[0].words or len(found) == 1):
            above += found  # settings, such as "Distance, 3, m"
        else:
            above += found[:first]
            spoilt = _spoilt_lines(reversed(above), found[first])
            runs.append(_Run(above[: len(above) - len(spoilt)], found[first:], spoilt))
            above = []
    if runs:
        runs[-1].extend([], _spoilt_lines(above, runs[-1].rows[-1]))
    return [run for run in runs if len(run.rows) >= MIN_ROWS]


def _split_heading(text: str, delimiter: str, width: int) -> list[str] | None:
    text = re.sub(r"^ *(?:[#%!]+|//)", "", text)
    ways = [split_line(text, delimiter)]
    if delimiter in " \t":
        ways += [
            re.findall(r"[^\]]{1,200}\]", text),
            re.split(r"\t+| {2,}", text.strip()),
            re.split(r"\s+(?![\s(\[/]|d[Bb][imdc]?\b|deg)", text.strip()),
        ]
    for cells in [*ways, *(split_line(text, other) for other in ",;\t ")]:
        cells = [" ".join(cell.strip(' "').split()) for cell in cells]
        while len(cells) > width and not cells[-1]:
            cells.pop()
        if len(cells) == width:
            return cells
    return None


def _headings(above: list[Row], delimiter: str, width: int) -> tuple[list[str], str]:
    """The headings, joined with a row of units below them, and the title above."""
    lines = [row.text for row in above if re.search(r"\w", row.text)][-30:]
    last = _split_heading(lines[-1], delimiter, width) if lines else None
    if last is None or (width > 1 and sum(map(bool, last)) < min(2, width - 1)) or _is_setting(last):
        return [""] * width, "\n".join(lines)
    before = _split_heading(lines[-2], delimiter, width) if len(lines) > 1 else None
    if before and sum(bool(re.search(r"^[(\[]|^(deg|°|db|rad|angle$)", cell, re.I)) for cell in last) >= max(
        2, width / 2
    ):
        return [" ".join(pair).strip() for pair in zip(before, last, strict=True)], "\n".join(lines[:-2])
    return last, "\n".join(lines[:-1])


def _is_setting(cells: list[str]) -> bool:
    """As in "Distance, 3", but not "Theta/Phi, 0, 90"."""
    return sum(map(bool, cells)) == 2 and any(
        cell and isinstance(to_cell(cell), float) for cell in cells[1:2]
    )


def _check_widths(run: _Run, delimiter: str, headed: bool) -> None:
    """Decimal commas between commas split some numbers in two."""
    widths = Counter(len(row.cells) for row in run.rows)
    if delimiter != "," or headed or max(widths) < 3:
        return
    heading_width = len(split_line(run.above[-1].text, ",")) if run.above else 0
    whole = all("." not in row.text for row in run.rows)
    if whole and (len(widths) > 1 or 1 < heading_width < max(widths)):
        line = next(row.line for row in run.rows if len(row.cells) == max(widths))
        raise InputError(
            f"line {line}: commas seem to part both cells and decimals. Save it with decimal points"
        )


def _block(run: _Run, delimiter: str) -> Block:
    usual = Counter(row.words for row in run.rows).most_common(1)[0][0]
    # Text to the right of the table is a remark. Within it, it spoils its row.
    width = max(len(row.cells) for row in run.rows if row.words == usual)
    odd = [row.line for row in run.rows if any(index < width and index not in usual for index in row.words)]
    left_out = set(odd)
    rows = [row for row in run.rows if row.line not in left_out or row.words == usual]
    headings, title = _headings(run.above, delimiter, width)
    _check_widths(run, delimiter, any(headings))
    written = split_line(rows[0].text, delimiter)
    columns = []
    for index, cells in zip(
        range(width), zip_longest(*(row.cells for row in rows), fillvalue=math.nan), strict=False
    ):
        if index in usual:
            labels, codes = np.unique([str(cell) for cell in cells], return_inverse=True)
            columns.append(Column(index, headings[index], codes.astype(float), tuple(labels.tolist())))
        else:
            unit = _UNIT_IN_CELL.search(written[index]) if index < len(written) else None
            heading = f"{headings[index]} [{unit[1]}]".strip() if unit else headings[index]
            columns.append(Column(index, heading, np.array(cells, float)))
    lines = sorted(odd + run.skipped)
    warnings = (
        (f"Left out {len(lines)} lines with text in place of a number, first line {lines[0]}",)
        if lines
        else ()
    )
    return Block([column for column in columns if len(column.known)], title, warnings)


def _transposed(rows: list[Row], delimiter: str) -> list[Row]:
    """A few long rows, each perhaps led by its name, as columns."""
    turned = zip_longest(*(row.cells for row in rows), fillvalue=math.nan)
    return [Row(rows[0].line, list(cells), delimiter.join(map(str, cells))) for cells in turned]


def _check_negatives(rows: list[Row]) -> None:
    """A few such cells may be footnote marks."""
    lines = [
        row.line
        for row in rows[:2000]
        for cell in row.cells
        if isinstance(cell, str) and _ACCOUNTANTS_NEGATIVE.fullmatch(cell)
    ]
    if len(lines) > 10:
        raise InputError(
            f"line {lines[0]}: negative numbers are written as (3.5) or 3.5-. "
            "Save them with a minus sign in front"
        )


def find_blocks(rows: list[Row], delimiter: str) -> list[Block]:
    _check_negatives(rows)
    numeric = [row for row in rows if row.numbers >= 2]
    if 0 < len(numeric) < MIN_ROWS and min(row.numbers for row in numeric) >= 8:
        rows, delimiter = _transposed(numeric, "\t"), "\t"
    return [block for run in _runs(rows) if (block := _block(run, delimiter)).columns]
