"""Building the report of any record."""

from pathlib import Path

from ratestbed.errors import InputError
from ratestbed.records.history import read_start
from ratestbed.reports.experiment import write_experiment_report
from ratestbed.reports.link import write_link_report
from ratestbed.reports.loop import write_loop_report
from ratestbed.reports.tracking import write_tracking_report


def write_run_report(folder: Path, refresh_s: int | None = None) -> None:
    """Build report.html from the record in a folder, finished or not.

    With `refresh_s`, the page of an unfinished run reloads itself that often.
    """
    match read_start(folder).command:
        case "run":
            write_loop_report(folder, refresh_s)
        case "experiment":
            write_experiment_report(folder, refresh_s)
        case "track":
            write_tracking_report(folder, refresh_s)
        case "link":
            write_link_report(folder, refresh_s)
        case "calibrate":
            from ratestbed.reports.calibration_run import write_calibration_report  # it loads scipy

            write_calibration_report(folder, refresh_s)
        case command:
            raise InputError(f"{folder}: the record is of the command {command!r}. Upgrade ratestbed")
