"""Recognises one of our files or folders that was given where another kind belongs."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from ratestbed.errors import InputError
from ratestbed.files.text import read_text
from ratestbed.model.table import Table, plain_key

_MAX_BYTES = 1_000_000


@dataclass(frozen=True)
class _Kind:
    """A kind of TOML file."""

    name: str
    keys: str
    """Top-level keys that mark it, with spaces between them."""
    usage: str

    def count_in(self, keys: Iterable[object]) -> int:
        return len(set(self.keys.split()) & {plain_key(key) for key in keys})


_KINDS = [
    _Kind(
        "a bench or scenario file",
        "array link twin mounts receiver transmitters sounding",
        "It is the BENCH in `ratestbed run BENCH`, `ratestbed experiment PLAN BENCH` "
        "and `ratestbed calibrate run BENCH --plan FILE`",
    ),
    _Kind(
        "an experiment plan",
        "repeats max_moves schemes strategies measure sweep",
        "The plan comes first: `ratestbed experiment PLAN BENCH`",
    ),
    _Kind(
        "a calibration's sweep plan",
        "poses reach_deg dwell_s power_dbm position_error_m sources limits reference_antenna",
        "Give it as `ratestbed calibrate run BENCH --plan FILE`",
    ),
    _Kind(
        "a calibration",
        "axes_digest elements created_utc passed mount_kind assumptions findings sources limits sweep",
        "Give it as `--calibration FILE`, or as `calibration` under [bench] in the bench file",
    ),
    _Kind(
        "a room file",
        "placement echoes people wifi antennas polarisation cables servos arduino radios left_over_states",
        'Name it in the bench file, as room = "FILE" under [twin]',
    ),
]


def _kind_with(keys: Iterable[object]) -> _Kind | None:
    """Return the kind that has the most of these keys, if any has one."""
    listed = list(keys)
    best = max(_KINDS, key=lambda kind: kind.count_in(listed))
    return best if best.count_in(listed) else None


def refuse_other_tables(model: type[BaseModel], tables: Any, source: object) -> None:
    """Raise InputError if tables that do not fit a model are those of another kind of file."""
    if not issubclass(model, Table) or not isinstance(tables, dict):
        return
    needed = _kind_with(model.model_fields)
    found = _kind_with(tables)
    if needed and found and found.count_in(tables) > needed.count_in(tables):
        raise InputError(f"{source}: this is {found.name}, but {needed.name} belongs here. {found.usage}")


def refuse_settings(path: Path, needed: str) -> None:
    """Raise InputError if a path is one of our TOML files. `needed` says what belongs in its place."""
    if path.suffix.lower() != ".toml" or not path.is_file():
        return
    text = read_text(path, _MAX_BYTES)
    # Headings, and the keys before the first of them. This works in a file with mistakes too.
    top = re.split(r"(?m)^[ \t]*\[", text, maxsplit=1)[0]
    kind = _kind_with(re.findall(r"(?m)^[ \t]*\[+(\w+)", text) + re.findall(r"(?m)^[ \t]*(\w+) *=", top))
    if kind:
        raise InputError(f"{path}: this is {kind.name}, but {needed} belongs here. {kind.usage}")


def refuse_results(path: Path) -> None:
    """Raise InputError if the path of a TOML file is that of a run or a study."""
    if os.path.isfile(path / "study.json"):  # noqa: PTH113 (Path.is_file raises in a forbidden folder)
        raise InputError(f"{path}: this is the folder of a study, but a TOML file belongs here")
    is_folder = os.path.isfile(path / "events.jsonl")  # noqa: PTH113
    if is_folder or path.name in ("events.jsonl", "report.html"):
        found = "the folder of a run" if is_folder else "a part of a run's results"
        folder = path if is_folder else path.parent
        raise InputError(
            f"{path}: this is {found}, but a TOML file belongs here. "
            f"`ratestbed resume {folder}` continues a run, and `--out DIR` names the folder of a new one"
        )
