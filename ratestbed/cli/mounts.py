"""What `point` and `park` share: one move of the mounts alone, or only its plan."""

import contextlib
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ratestbed.bench.file import BenchFile, load_bench
from ratestbed.cli.session import calibration_of, transports_for
from ratestbed.cli.terminal import print_grid, print_json, print_status
from ratestbed.drivers.mounts.array import MountArray
from ratestbed.drivers.mounts.feetech import to_steps
from ratestbed.drivers.mounts.planner import Move, Planner
from ratestbed.drivers.mounts.pulses import PulseMap
from ratestbed.errors import InputError
from ratestbed.model.arrays import Floats
from ratestbed.reports.pages import Grid
from ratestbed.safety.signals import stop_on_signals

_COLUMNS = {
    "element": ("Element", "d"),
    "axis": ("Axis", "s"),
    "channel": ("Channel", "d"),
    "commanded_deg": ("Angle (°)", "z.2f"),
    "raw_deg": ("Corrected (°)", "z.2f"),
    "pulse_us": ("Pulse (µs)", ".1f"),
    "steps": ("Steps", "d"),
    "read_back_deg": ("Read back (°)", "z.2f"),
}


def move_mounts(
    path: Path | None,
    plan: Callable[[Planner], Move],
    *,
    elements: Collection[int] = (),
    release: bool = False,
    dry_run: bool,
    as_json: bool,
) -> None:
    """No `elements` means all. The radios are not opened."""
    bench = load_bench(path)
    count, calibration = bench.element_count, calibration_of(bench)
    if unknown := set(elements) - set(range(count)):
        raise InputError(f"--element {min(unknown)}: this bench has elements 0 to {count - 1}")
    planner = Planner(bench.mounts, count, calibration.corrections() if calibration else None)
    others = set(range(count)) - set(elements or range(count))
    planner.leave_out(others)
    move, read_back_deg = plan(planner), None
    if not dry_run:
        with _connected(bench, planner, others) as mounts:
            move = mounts.move_axes(np.nan_to_num(move.axes_deg), move.compensated)
            read_back_deg = mounts.read_back_deg
            if release:
                mounts.release()
    rows = _rows(bench, move, read_back_deg)
    if as_json:
        print_json(
            {"simulated": bench.simulated, "moved": not dry_run, "duration_s": move.duration_s, "axes": rows}
        )
        return
    print_grid(_grid(bench, rows))
    done = f"Moved in {move.duration_s:.1f} s. The servos " + ("are limp." if release else "hold this pose.")
    print_status(
        f"Dry run: nothing was moved. From limp servos it takes {move.duration_s:.1f} s." if dry_run else done
    )


@contextlib.contextmanager
def _connected(bench: BenchFile, planner: Planner, left_out: set[int]) -> Iterator[MountArray]:
    transports = transports_for(bench, seed=0)
    mounts = MountArray(
        bench.mounts, bench.element_count, transports.open_serial, transports.clock, planner.corrections
    )
    mounts.leave_out(left_out)
    with stop_on_signals(), bench.locked(), mounts:
        yield mounts


def _rows(bench: BenchFile, move: Move, read_back_deg: Floats | None) -> list[dict[str, Any]]:
    rows = []
    for number, (controller, axes) in enumerate(bench.mounts.wiring(bench.element_count)):
        for axis in axes:
            raw_deg = move.raw_deg.flat[axis.index]
            if np.isnan(raw_deg):
                continue
            on_bus = controller.type == "sts3215"
            rows.append(
                {
                    "element": axis.element,
                    "axis": axis.name,
                    "controller": number,
                    "channel": axis.channel,
                    "commanded_deg": move.axes_deg.flat[axis.index],
                    "raw_deg": raw_deg,
                    "pulse_us": None if on_bus else PulseMap([axis]).to_us(np.array([raw_deg]))[0],
                    "steps": to_steps(axis, raw_deg) if on_bus else None,
                    "read_back_deg": read_back_deg.flat[axis.index]
                    if on_bus and read_back_deg is not None
                    else None,
                }
            )
    return sorted(rows, key=lambda row: row["element"])


def _grid(bench: BenchFile, rows: list[dict[str, Any]]) -> Grid:
    keys = [key for key in _COLUMNS if any(row[key] is not None for row in rows)]
    if all(row["raw_deg"] == row["commanded_deg"] for row in rows):
        keys.remove("raw_deg")
    cells = [["" if row[key] is None else format(row[key], _COLUMNS[key][1]) for key in keys] for row in rows]
    title = bench.title + (" (simulated)" if bench.simulated else "")
    return Grid(title, [_COLUMNS[key][0] for key in keys], cells)
