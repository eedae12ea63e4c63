"""The report of a calibration sweep, finished or not."""

from pathlib import Path

from ratestbed.calibration.job import CalibrateOptions, CalibrateResult
from ratestbed.calibration.sweep.record import read_sweep
from ratestbed.records.events import SoundingEvent
from ratestbed.records.history import read_history
from ratestbed.reports.calibration import calibration_blocks
from ratestbed.reports.pages import Block, Text
from ratestbed.reports.run_page import write_page


def write_calibration_report(folder: Path, refresh_s: int | None = None) -> None:
    """Build report.html from the record of a sweep."""
    history = read_history(folder)
    result = history.result_as(CalibrateResult)
    blocks: list[Block]
    if result:
        blocks = calibration_blocks(read_sweep(folder), result.calibration)
    else:
        poses = len({event.move for event in history.steps_of(SoundingEvent)})
        blocks = [
            Text(f"{poses} of at most {history.options(CalibrateOptions).plan.poses} poses are measured.")
        ]
    write_page(history, "Calibration", blocks, refresh_s)
