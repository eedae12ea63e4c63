"""A calibration as tables and as JSON."""

from typing import Any

from ratestbed.calibration.estimate.element import WINDOW_DB
from ratestbed.calibration.file import Calibration, Element, Value
from ratestbed.drivers.mounts.settings import AXIS_NAMES
from ratestbed.patterns.fit import beamwidth_deg
from ratestbed.reports.pages import Grid

_TABLES = {
    "Patterns": {
        "p": ("p", 2),
        "p_x": ("p in x-z", 2),
        "p_y": ("p in y-z", 2),
        "floor_db": ("Floor dB", 1),
        "phase_centre_m": ("Centre m", 4),
    },
    "Gains and ports": {
        "relative_gain_db": ("Relative dB", 2),
        "peak_gain_db": ("Peak dB", 2),
        "antenna_gain_dbi": ("G0 dBi", 2),
        "port_gain_db": ("Port dB", 2),
        "port_phase_deg": ("Port phase °", 1),
    },
}
_AXIS_COLUMNS = {"zero_deg": ("Zero °", 2), "scale": ("Scale", 3), "backlash_deg": ("Backlash °", 2)}


def _cell(values: tuple[Value, ...], axis: int, decimals: int) -> str:
    if not values:
        return "-"
    held = values[axis]
    return f"{held.value:z.{decimals}f}±{held.ci95:.{decimals}f}{'*' * held.assumed}"


def _grid(title: str, calibration: Calibration, columns: dict[str, tuple[str, int]], axis: int = 0) -> Grid:
    elements = calibration.elements
    columns = {key: column for key, column in columns.items() if any(each.values(key) for each in elements)}
    rows = [
        [
            str(each.index),
            *(_cell(each.values(key), axis, decimals) for key, (_, decimals) in columns.items()),
        ]
        for each in elements
    ]
    note = " (* assumed)" if any("*" in cell for row in rows for cell in row) else ""
    return Grid(f"{title}, ±95%{note}", ["No.", *(heading for heading, _ in columns.values())], rows)


def value_grids(calibration: Calibration) -> list[Grid]:
    grids = [_grid(title, calibration, columns) for title, columns in _TABLES.items()]
    names = AXIS_NAMES[calibration.mount_kind]
    return grids + [
        _grid(name.capitalize(), calibration, _AXIS_COLUMNS, axis) for axis, name in enumerate(names)
    ]


def verdict(calibration: Calibration) -> str:
    failed = [str(element.index) for element in calibration.elements if element.failures]
    if failed:
        return f"FAILED: element{'s' * (len(failed) > 1)} {', '.join(failed)}"
    return (
        f"PASSED: every element is within the limits{', but see the warnings' * bool(calibration.findings)}"
    )


def failures(calibration: Calibration) -> list[str]:
    """Of limits. An element with no values has a finding instead."""
    return [
        f"element {each.index}: {failure}"
        for each in calibration.elements
        if each.p
        for failure in each.failures
    ]


def _cuts(calibration: Calibration, element: Element) -> list[dict[str, Any]]:
    if not (element.p_x and element.p_y and element.peak_gain_db and element.floor_db and element.zero_deg):
        return []
    return [
        {
            "name": f"element {element.index} {plane}",
            "p": p.value,
            "hpbw_deg": beamwidth_deg(p.value, element.floor_db.value),
            "offset_deg": zero.value,
            "peak_db": element.peak_gain_db.value,
            "rms_db": element.rms_db,
            "window_db": WINDOW_DB,
            "warnings": [
                finding.text for finding in calibration.findings if element.index in finding.elements
            ],
        }
        for plane, p, zero in zip(("x-z", "y-z"), (element.p_x, element.p_y), element.zero_deg, strict=True)
    ]


def summary(calibration: Calibration) -> dict[str, Any]:
    """The file's content, with each element's two planes in the form of a pattern file's cuts."""
    return {
        "status": "complete",
        "simulated": calibration.simulated,
        "passed": calibration.passed,
        "calibration": calibration.content(),
        "cuts": [cut for element in calibration.elements for cut in _cuts(calibration, element)],
    }
