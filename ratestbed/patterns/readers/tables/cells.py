"""Text and spreadsheets as rows of cells."""

import csv
import io
import math
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass

from ratestbed.errors import InputError
from ratestbed.files.text import plain_signs
from ratestbed.patterns.readers.choices import MAX_COLUMNS, MAX_PATTERN_BYTES, MAX_ROWS, NUMBER

Cell = float | str
"""An empty cell is NaN."""

_DELIMITERS = (";", "\t", ",", "|", " ")
_EMPTY = {"", "-", "--", "na", "n/a", "#n/a", "null", "none"}
_WITH_UNIT = re.compile(rf"'?({NUMBER})\s?(°|º|deg(?:rees?)?|db[imdc]?|[gmk]?hz)?", re.I)
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
COMMENT_SIGNS = ("#", "%", "!", "//")


@dataclass(frozen=True, slots=True)
class Row:
    line: int
    cells: list[Cell]
    text: str

    @property
    def numbers(self) -> int:
        return sum(isinstance(cell, float) and not math.isnan(cell) for cell in self.cells)

    @property
    def words(self) -> tuple[int, ...]:
        """Where the text cells are."""
        return tuple(index for index, cell in enumerate(self.cells) if isinstance(cell, str))


def to_cell(text: str) -> Cell:
    try:
        return float(text) if "_" not in text else text.strip()
    except ValueError:
        text = text.strip().strip('"').strip()
    if text.lower() in _EMPTY:
        return math.nan
    number = _WITH_UNIT.fullmatch(text.replace(",", "."))
    return float(number[1]) if number else text


def split_line(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        line = line.replace("\t", " ").strip() if delimiter == " " else line
        try:
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error:
            return [line]
    return line.split() if delimiter == " " else line.split(delimiter)


def _merit(lines: list[str], delimiter: str) -> int:
    """Numbers found, less the cells that still hold several of them."""
    cells = [to_cell(cell) for line in lines for cell in split_line(line, delimiter)]
    unsplit = sum(isinstance(cell, str) and bool(re.fullmatch(r"[-+\d.,;|eE°\s]+", cell)) for cell in cells)
    return sum(isinstance(cell, float) and not math.isnan(cell) for cell in cells) - 2 * unsplit


def _row(line: int, cells: list[Cell], text: str) -> Row:
    if line > MAX_ROWS or len(cells) > MAX_COLUMNS:
        raise InputError(
            f"line {line}: over the limit of {MAX_ROWS} rows or {MAX_COLUMNS} columns. Export less"
        )
    while cells and isinstance(cells[-1], float) and math.isnan(cells[-1]):
        cells.pop()
    return Row(line, cells, text)


def text_rows(text: str) -> tuple[list[Row], str]:
    """The rows that are not empty, and the delimiter. A comment is one cell of text."""
    lines = (text if text.isascii() else text.translate(_FULL_WIDTH)).split("\n")
    if len(lines) > MAX_ROWS:
        raise InputError(f"over the limit of {MAX_ROWS} rows. Export fewer frequencies or angles")
    sample = [
        line[:2000] for line in lines[:: len(lines) // 200 + 1] if not line.lstrip().startswith(COMMENT_SIGNS)
    ]
    delimiter = max(_DELIMITERS, key=lambda candidate: _merit(sample, candidate))
    rows = []
    for number, line in enumerate(lines, 1):
        if line.lstrip().startswith(COMMENT_SIGNS):
            rows.append(Row(number, [line], line))
        elif re.search(r"\w", line):
            pieces = split_line(re.sub(r"\s#\s.*", "", line) if "#" in line else line, delimiter)
            rows.append(_row(number, [to_cell(piece) for piece in pieces[: MAX_COLUMNS + 1]], line))
    return [row for row in rows if row.cells], delimiter


def _sheet_row(line: int, values: tuple[object, ...]) -> Row:
    texts = ["" if value is None else plain_signs(str(value)).translate(_FULL_WIDTH) for value in values]
    texts = [" ".join(text.split()) for text in texts]
    return _row(line, [to_cell(text) for text in texts], "\t".join(texts))


def workbook_rows(content: bytes) -> Iterator[tuple[str, list[Row]]]:
    """Each sheet's name and rows. In a row's text, tabs part the cells."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_PATTERN_BYTES:
                raise InputError(
                    f"unpacked, it is over the limit of {MAX_PATTERN_BYTES / 1e6:g} MB. Export less"
                )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            sheets = []
            for sheet in openpyxl.load_workbook(
                io.BytesIO(content), read_only=True, data_only=True
            ).worksheets:
                sheet.reset_dimensions()  # some programs write wrong ones
                rows = (_sheet_row(*item) for item in enumerate(sheet.iter_rows(values_only=True), 1))
                sheets.append((sheet.title, [row for row in rows if row.cells]))
    except InputError:
        raise
    except Exception as error:  # zip, XML and openpyxl each have their own kinds
        raise InputError(f"not a readable .xlsx workbook ({error}). Save it again as .xlsx or CSV") from None
    return iter(sheets)
