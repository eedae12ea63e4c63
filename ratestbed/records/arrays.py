"""A run as arrays, for a notebook or an export."""

import os
from array import array
from collections import defaultdict
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from ratestbed.model.arrays import Bools, Complexes, Floats, Ints
from ratestbed.model.scenario import Scenario
from ratestbed.records.events import Event, read_events, read_history


@dataclass(frozen=True, eq=False, kw_only=True)
class Run:
    """The arrays have a row for each of the M soundings, in order. NaN stands for what is not known."""

    command: str
    status: str
    """`complete`, `interrupted`, `failed`, or `unfinished` if the record has no end."""
    simulated: bool
    scenario: Scenario
    start: dict[str, Any]
    """The first event: settings, seed, versions and calibration."""
    result: dict[str, Any] | None
    """What the command printed with --json."""
    events: list[dict[str, Any]]
    """The findings: each `move`, `trial` or `cycle`."""
    time_s: Floats
    move: Ints
    counted: Bools
    """False for a check on resuming, and for what was measured again because the room had changed."""
    zenith_deg: Floats
    """(M, N)"""
    azimuth_deg: Floats
    commanded_deg: Floats
    """(M, N, 2) axis angles."""
    read_back_deg: Floats
    powers_mw: Floats
    """(M, K), as really sent."""
    channel: Complexes
    """(M, N, K)"""
    noise_mw: Floats

    def arrays(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}


def _values(event: Event) -> dict[str, Any]:
    asked, details = event["asked"], event["details"]
    return event | {
        "zenith_deg": asked.get("zenith_deg"),
        "azimuth_deg": asked.get("azimuth_deg"),
        "commanded_deg": details.get("commanded_deg"),
        "read_back_deg": details.get("read_back_deg"),
    }


def load_run(path: str | os.PathLike[str]) -> Run:
    """Read the folder of a run, calibration, experiment or tracking, finished or not."""
    history = read_history(Path(path), with_soundings=False)
    elements, users = history.bench.element_count, history.bench.user_count
    shapes: dict[str, tuple[int, ...]] = {
        **dict.fromkeys(("time_s", "move", "step", "noise_mw"), ()),
        **dict.fromkeys(("zenith_deg", "azimuth_deg"), (elements,)),
        **dict.fromkeys(("commanded_deg", "read_back_deg"), (elements, 2)),
        **dict.fromkeys(("channel_re", "channel_im"), (elements, users)),
        "powers_mw": (users,),
    }
    flat: dict[str, array[float]] = defaultdict(lambda: array("d"))  # no Python object per value
    rewinds: list[tuple[int, int]] = []
    for event in read_events(Path(path)):
        if event["kind"] == "rewind":
            rewinds.append((len(flat["step"]), event["to_step"]))
        elif event["kind"] == "sounding":
            values = _values(event)
            for name, shape in shapes.items():
                flat[name].frombytes(np.full(shape, np.array(values[name], dtype=float)).tobytes())
    columns = {name: np.frombuffer(flat[name]).reshape(-1, *shape) for name, shape in shapes.items()}
    steps = columns.pop("step")
    for soundings_before, to_step in rewinds:
        earlier = steps[:soundings_before]
        earlier[earlier >= to_step] = np.nan
    return Run(
        command=history.start["command"],
        status=history.status,
        simulated=history.start["simulated"],
        scenario=history.bench.scenario,
        start=history.start,
        result=history.result,
        events=history.steps,
        counted=~np.isnan(steps),
        move=columns.pop("move").astype(np.int64),
        channel=columns.pop("channel_re") + 1j * columns.pop("channel_im"),
        **columns,
    )
