"""Writing files whole, and never over a user's data."""

import csv
import io
import itertools
import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from ratestbed.errors import InputError, RatestbedError

RESULTS_FOLDER = Path("results")


def write_whole(path: Path, content: str | bytes | Iterable[str], *, replace: bool = False) -> None:
    """Readers see the whole file or none. `replace` is for files that can be made again."""
    if not replace and os.path.lexists(path):
        raise InputError(f"{path}: it exists already, and is never overwritten. Choose another name")
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                for piece in [content] if isinstance(content, str | bytes) else content:
                    file.write(piece.encode() if isinstance(piece, str) else piece)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise RatestbedError(
            f"{path}: cannot be written ({error.strerror}). Check the folder, its permissions and free space"
        ) from None


def make_folder(folder: Path, *, exist_ok: bool = True) -> bool:
    """False if it must be new and is not."""
    try:
        folder.mkdir(parents=True, exist_ok=exist_ok)
    except OSError as error:
        if not exist_ok and os.path.lexists(folder):
            return False
        raise InputError(f"{folder}: cannot be made ({error.strerror}). Use another folder") from None
    return True


def check_new_folder(chosen: Path | None) -> None:
    """Raise InputError if the chosen folder exists and is not empty."""
    if chosen is None or not os.path.lexists(chosen):
        return
    if not chosen.is_dir() or any(chosen.glob("*")):
        raise InputError(f"{chosen}: it exists already, and is never overwritten. Choose another --out")


def new_folder(chosen: Path | None, kind: str, parent: Path = RESULTS_FOLDER) -> Path:
    """Make the chosen folder, which must be new or empty, or else a dated one in `parent`."""
    if chosen is None:
        name = f"{kind}-{datetime.now():%Y%m%d-%H%M%S}"
        folders = (parent / (f"{name}-{count}" if count > 1 else name) for count in itertools.count(1))
        return next(folder for folder in folders if make_folder(folder, exist_ok=False))
    check_new_folder(chosen)
    make_folder(chosen)
    return chosen


def jsonable(value: Any) -> Any:
    """Arrays as lists, paths as text, and null for what JSON has no number for."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def json_line(value: Any) -> str:
    return json.dumps(jsonable(value), allow_nan=False)


def _text_cell(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@")) else cell


def csv_pieces(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> Iterator[str]:
    """A table too long to hold in memory, a thousand rows at a time."""
    lines = itertools.chain([header], rows)
    while batch := list(itertools.islice(lines, 1000)):
        text = io.StringIO()
        csv.writer(text).writerows(map(_text_cell, row) for row in batch)
        yield text.getvalue()


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    return "".join(csv_pieces(header, rows))
