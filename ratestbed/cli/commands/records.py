"""`ratestbed report`, `export` and `replay`: all that works on a record, with no hardware."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ratestbed.cli.options import EXIT_RATE_LIMIT, Json, RunFolder
from ratestbed.cli.terminal import print_grid, print_json, print_status
from ratestbed.optimizer.choices import Method, Scheme


class ExportFormat(StrEnum):
    CSV = "csv"
    NPZ = "npz"
    MAT = "mat"


def report(
    folder: RunFolder,
    figures: Annotated[bool, typer.Option("--figures", help="Save each figure as PNG and PDF too.")] = False,
) -> None:
    """Rebuild a run's report from its record."""
    from ratestbed.files.writing import make_folder
    from ratestbed.records.history import events_path
    from ratestbed.reports.by_command import write_run_report
    from ratestbed.reports.run_page import FIGURES_FOLDER, REPORT_FILE

    folder = events_path(folder).parent
    if figures:
        make_folder(folder / FIGURES_FOLDER)
    write_run_report(folder)
    print(folder / REPORT_FILE)
    if figures:
        print(folder / FIGURES_FOLDER)


def export(
    folder: RunFolder,
    formats: Annotated[
        list[ExportFormat] | None, typer.Option("--format", case_sensitive=False, help="Default: all three.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A new folder. Default: one in the run's.")
    ] = None,
) -> None:
    """Write a run as CSV, NPZ and MAT."""
    from ratestbed.files.writing import new_folder
    from ratestbed.records.arrays import load_run
    from ratestbed.records.export import WRITERS
    from ratestbed.records.history import events_path

    run = load_run(folder)
    out = new_folder(out, "export", events_path(folder).parent)
    for file_format in set(formats or ExportFormat):
        WRITERS[file_format](run, out)
    print(*sorted(out.iterdir()), sep="\n")


def replay(
    folder: RunFolder,
    method: Annotated[Method, typer.Option(case_sensitive=False, help="The solver.")] = "fast",
    scheme: Annotated[
        Scheme, typer.Option(case_sensitive=False, help="The multiple-access scheme.")
    ] = "ra-noma",
    as_json: Json = False,
) -> None:
    """Try another method or scheme on a recorded survey."""
    from ratestbed.optimizer.solve import optimize
    from ratestbed.records.arrays import load_run
    from ratestbed.records.replay import recorded_map, replay_result
    from ratestbed.reports.pages import Grid
    from ratestbed.reports.tables import EE_UNIT, setting_grids

    run = load_run(folder)
    solution = optimize(run.scenario, method, scheme, channel=recorded_map(run, folder))
    result = replay_result(run, solution)
    if as_json:
        print_json(result.as_json())
    else:
        rows = [(f"Predicted, {method} {scheme}", f"{solution.ee_bps_hz_per_w:.1f} {EE_UNIT}")]
        if recorded_ee := result.ee_recorded_bps_hz_per_w:
            rows.append(("Measured in the run", f"{recorded_ee:.1f} {EE_UNIT}"))
        title = "On the recorded map" + (" (simulated)" if run.simulated else "")
        for grid in (*setting_grids(run.scenario, result), Grid(title, [], rows)):
            print_grid(grid)
    if solution.message:
        print_status(solution.message)
    if solution.status != "ok":
        raise typer.Exit(EXIT_RATE_LIMIT)
