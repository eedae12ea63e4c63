"""A run as CSV, NPZ and MAT files."""

import io
import json
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ratestbed.files.writing import csv_pieces, write_whole
from ratestbed.records.arrays import Run

EXPORT_VERSION = 1
_FINDINGS = ("move", "trial", "cycle")
_SOUNDING_COLUMNS = [
    *("sounding", "time_s", "move", "counted", "element", "zenith_deg", "azimuth_deg"),
    *("axis0_commanded_deg", "axis1_commanded_deg", "axis0_read_back_deg", "axis1_read_back_deg"),
    *("user", "user_name", "power_mw", "channel_re", "channel_im", "noise_mw"),
]


def _sounding_rows(run: Run) -> Iterator[list[Any]]:
    """Yield a row for each sounding, element and user. An unknown angle is an empty cell."""
    names = run.scenario.user_names
    for index, channel in enumerate(run.channel):
        place = [index, run.time_s[index].item(), run.move[index].item(), run.counted[index].item()]
        angles = np.c_[
            run.zenith_deg[index], run.azimuth_deg[index], run.commanded_deg[index], run.read_back_deg[index]
        ]
        angles_deg = [["" if math.isnan(angle) else angle for angle in row] for row in angles.tolist()]
        powers_mw = run.powers_mw[index].tolist()
        noise_mw = run.noise_mw[index].item()
        for element, row in enumerate(channel.tolist()):
            for user, value in enumerate(row):
                link = [user, names[user], powers_mw[user], value.real, value.imag, noise_mw]
                yield [*place, element, *angles_deg[element], *link]


def _cells(event: dict[str, Any]) -> dict[str, Any]:
    """Return a finding as one row, with a column for each item of a list. Matrices are left out."""
    cells = {}
    for key, value in event.items():
        if key.endswith("_elements"):
            cells[key] = " ".join(map(str, value))
        elif not isinstance(value, list):
            cells[key] = value
        elif not any(isinstance(item, list) for item in value):
            cells |= {f"{key}_{index}": item for index, item in enumerate(value)}
    return {key: value for key, value in cells.items() if key not in ("kind", "step", "checkpoint")}


def _findings(run: Run) -> Iterator[tuple[str, list[str], list[list[Any]]]]:
    """Yield the name, the header and the rows of a table for each kind of finding that the run has."""
    for kind in _FINDINGS:
        if rows := [_cells(event) for event in run.events if event["kind"] == kind]:
            header = list(dict.fromkeys(key for row in rows for key in row))
            yield f"{kind}s", header, [[row.get(key) for key in header] for row in rows]


def _write_csv(run: Run, folder: Path) -> None:
    for name, header, rows in [("soundings", _SOUNDING_COLUMNS, _sounding_rows(run)), *_findings(run)]:
        marked = ([*row, run.simulated, EXPORT_VERSION] for row in rows)
        write_whole(folder / f"{name}.csv", csv_pieces([*header, "simulated", "format_version"], marked))


def _variables(run: Run) -> dict[str, Any]:
    """Return the variables of an NPZ or MAT file: numbers and text alone, so that no reader needs pickle."""
    variables = run.arrays() | {
        "format_version": EXPORT_VERSION,
        "simulated": run.simulated,
        "user_names": np.array(run.scenario.user_names),
        "start_json": json.dumps(run.start),
        "result_json": json.dumps(run.result),
    }
    for name, header, rows in _findings(run):
        for key, column in zip(header, zip(*rows, strict=True), strict=True):
            is_text = any(isinstance(value, str) for value in column)
            variables[f"{name}_{key}"] = np.array(column, dtype=str if is_text else float)
    return variables


def _write_npz(run: Run, folder: Path) -> None:
    content = io.BytesIO()
    np.savez(content, **_variables(run))
    write_whole(folder / "run.npz", content.getvalue())


def _write_mat(run: Run, folder: Path) -> None:
    """Write run.mat."""
    from scipy.io import savemat

    def as_cells(value: Any) -> Any:
        """Return text as a cell array. Otherwise MATLAB gets it padded to one length."""
        return value.astype(object) if isinstance(value, np.ndarray) and value.dtype.kind == "U" else value

    content: Any = io.BytesIO()  # scipy's type hints know only paths
    savemat(content, {name: as_cells(value) for name, value in _variables(run).items()}, oned_as="column")
    write_whole(folder / "run.mat", content.getvalue())


WRITERS: dict[str, Callable[[Run, Path], None]] = {"csv": _write_csv, "npz": _write_npz, "mat": _write_mat}
