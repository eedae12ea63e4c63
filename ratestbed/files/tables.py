"""A named table of results, and its CSV file."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ratestbed.files.writing import csv_pieces, write_whole

TABLE_VERSION = 1


@dataclass(frozen=True)
class DataTable:
    """Rows of numbers and text. Each column has its unit in its name."""

    name: str
    header: Sequence[str]
    rows: Iterable[Sequence[Any]]

    def by_column_name(self) -> Iterator[dict[str, Any]]:
        """Yield each row with its values under the names of their columns."""
        return (dict(zip(self.header, row, strict=True)) for row in self.rows)


def _cell(value: object) -> object:
    """Return a value for a CSV file, in which an unknown number is an empty cell."""
    return None if isinstance(value, float) and math.isnan(value) else value


def write_table(table: DataTable, folder: Path, *, simulated: bool | None, replace: bool = False) -> None:
    """Write a table as NAME.csv. Each row gets the columns `simulated`, unless it has it, and the version."""
    marks = {"simulated": simulated, "format_version": TABLE_VERSION}
    added = {column: value for column, value in marks.items() if column not in table.header}
    rows = ([*map(_cell, row), *added.values()] for row in table.rows)
    write_whole(folder / f"{table.name}.csv", csv_pieces([*table.header, *added], rows), replace=replace)
