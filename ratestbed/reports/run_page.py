"""What every report says: how the run stands, what went wrong, and what it ran on."""

from collections.abc import Sequence

from ratestbed.files.writing import write_whole
from ratestbed.records.events import (
    FaultEvent,
    Remark,
    ResumeEvent,
    RewindEvent,
    StillTransmittingEvent,
    StopEvent,
)
from ratestbed.records.history import History
from ratestbed.records.jobs import Result
from ratestbed.reports.figures import save_figure
from ratestbed.reports.pages import Block, Grid, Heading, Plots, Text, render_page
from ratestbed.reports.tables import level_warning

REPORT_FILE = "report.html"
FIGURES_FOLDER = "figures"
"""Where this folder exists, each figure of the page is kept in it too, for printing."""
MAX_REMARKS = 50


def _standing(history: History, is_live: bool) -> list[Block]:
    """Return what the page says first: how the run stands, and whatever qualifies its result."""
    if result := history.result_as(Result):
        blocks: list[Block] = []
        if result.message:
            blocks.append(Text(result.message, "warning" if result.status == "complete" else "bad"))
        if warning := level_warning(result):
            blocks.append(Text(warning, "warning"))
        return blocks
    if history.stop:
        return [
            Text(
                f"The run ended early: {history.stop.reason}",
                "bad",
            )
        ]
    if is_live:
        return [
            Text(f"Running, at {history.elapsed_s:.0f} s of bench time. This page reloads itself.", "good")
        ]
    return [Text("The record has no end: the run is still going, or it was killed.", "warning")]


def _remark_text(event: Remark) -> str | None:
    match event:
        case FaultEvent():
            return f"{event.message} ({event.action})"
        case RewindEvent():
            return f"Measured again from step {event.to_step}, because {event.reason}"
        case ResumeEvent():
            return f"Resumed at {event.utc}" + (", after a torn last line" if event.torn_line else "")
        case StillTransmittingEvent():
            return event.message
        case StopEvent() if event.reason:
            return f"Stopped: {event.reason}"
    return None


def _remarks(history: History) -> list[Block]:
    rows = [
        [f"{event.time_s:.1f} s" if hasattr(event, "time_s") else "", text]
        for event in history.remarks
        if (text := _remark_text(event))
    ]
    rows += [[f"{count} ×", warning] for warning, count in history.warnings.most_common()]
    if len(rows) > MAX_REMARKS:
        rows[MAX_REMARKS:] = [["", f"and {len(rows) - MAX_REMARKS} more, in {history.path.name}"]]
    return [Heading("Faults and warnings"), Grid("", [], rows)] if rows else []


def _provenance(history: History) -> Grid:
    start, bench, link = history.start, history.bench, history.bench.link
    served = "the twin, over the wire" if bench.simulated else "the devices of the bench file"
    calibration = start.calibration
    powers = f"Pmax {link.max_power_dbm:g} dBm, Pc {link.circuit_power_dbm:g} dBm"
    rows = [
        ["Ran against", "the twin, in process" if bench.twin else served],
        *([f"Own {half}", "the lab's own object"] for half in start.own_devices),
        ["Started", start.utc],
        [
            "Array",
            f"{bench.element_count} {bench.mounts.kind} mounts, zenith up to {bench.array.max_zenith_deg:g}°",
        ],
        [
            "Link",
            f"{link.frequency_hz / 1e6:.1f} MHz, {powers}",
        ],
        [
            "Calibration",
            f"{calibration.path} (SHA-256 {calibration.sha256[:12]})" if calibration else "none",
        ],
        ["Seed", str(start.seed)],
        ["Software", ", ".join(f"{name} {version}" for name, version in start.versions.items())],
    ]
    return Grid("", [], rows)


def write_page(history: History, title: str, blocks: Sequence[Block], refresh_s: int | None) -> None:
    is_live = refresh_s is not None and history.stop is None
    page = render_page(
        f"{title}: {history.bench.title}",
        [
            *(Text(warning, "bad") for warning in history.still_transmitting),
            *_standing(history, is_live),
            *blocks,
            *_remarks(history),
            Heading("How it was run"),
            _provenance(history),
        ],
        simulated=history.start.simulated,
        refresh_s=refresh_s if is_live else None,
    )
    write_whole(history.path.with_name(REPORT_FILE), page, replace=True)
    if (folder := history.path.with_name(FIGURES_FOLDER)).is_dir() and not is_live:
        plots = (plot for block in blocks if isinstance(block, Plots) for plot in block.items)
        for number, (figure, _) in enumerate(plots, 1):
            save_figure(figure, folder / f"figure-{number}")
