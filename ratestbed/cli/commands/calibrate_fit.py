"""`ratestbed calibrate fit`: fit the gain model to a pattern file, or to a recorded sweep."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ratestbed.cli import options
from ratestbed.cli.terminal import print_grid, print_json, print_status
from ratestbed.errors import InputError, RatestbedError

if TYPE_CHECKING:
    from ratestbed.patterns.readers import Choices
    from ratestbed.patterns.summary import PatternFits

log = logging.getLogger(__name__)


def _plot(fits: "PatternFits", out: Path | None) -> Path | None:
    from ratestbed.files.writing import new_folder
    from ratestbed.reports.pattern_figures import save_cut_figures

    try:
        folder = new_folder(out, "fit")
        save_cut_figures(fits.cuts, folder, simulated=False)
    except RatestbedError as error:
        if out is not None:
            raise
        log.warning("no plots were written: %s", error)
        return None
    return folder


def fit(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", help="A pattern file, a folder of Touchstone files, or a sweep's folder."
        ),
    ],
    angle_column: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="Its heading, or its number from 0. For a sphere: THETA,PHI."),
    ] = None,
    level_column: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="Its heading, its number from 0, or a parameter such as S21."),
    ] = None,
    scale: Annotated[
        Literal["db", "power", "amplitude", "attenuation"] | None,
        typer.Option(case_sensitive=False, help="What the levels are."),
    ] = None,
    frequency: Annotated[str | None, typer.Option(metavar="F", help="Which one, such as 2.45GHz.")] = None,
    angle_unit: Annotated[
        Literal["deg", "rad"] | None, typer.Option(case_sensitive=False, help="What the angles are.")
    ] = None,
    step_deg: Annotated[
        float | None, typer.Option(metavar="DEG", help="The step from row to row, where no angles are given.")
    ] = None,
    plan: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For a sweep: other limits, or corrected positions.")
    ] = None,
    substitution: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For a sweep: one with a reference antenna, for absolute gain."),
    ] = None,
    plots: Annotated[bool, typer.Option(help="Draw each cut with its fit.")] = True,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Fit G0·cos^(2p) to a pattern file, or refit a sweep of the bench."""
    from ratestbed.calibration.recognise import is_sweep
    from ratestbed.patterns.readers import Choices

    if step_deg is not None and not 0 < abs(step_deg) <= 90:
        raise InputError(f"--step-deg {step_deg:g} is no usable step. Give up to 90 degrees, such as 5")
    choices = Choices(angle_column, level_column, scale, frequency, angle_unit, step_deg)
    if is_sweep(file):
        from ratestbed.cli.calibration import fit_again

        if choices != Choices():
            raise InputError(f"{file}: this is a sweep, which has no columns, scale or frequency to choose")
        fit_again(file, plan, substitution, out, as_json)
    elif plan or substitution:
        raise InputError(
            f"{file}: this is no sweep. --plan and --substitution need a folder of `calibrate run`"
        )
    else:
        _fit_pattern(file, choices, plots, out, as_json)


def _fit_pattern(file: Path, choices: "Choices", plots: bool, out: Path | None, as_json: bool) -> None:
    from ratestbed.patterns.readers import read_patterns
    from ratestbed.patterns.summary import cut_result, fit_patterns
    from ratestbed.reports.pattern_tables import fit_grids

    fits = fit_patterns(read_patterns(file, choices))
    if not any(cut.beam for cut in fits.cuts):
        reasons = "; ".join(f"{cut.cut.name}: {cut.warnings[0]}" for cut in fits.cuts[:4])
        raise InputError(
            f"{file}: nothing to fit ({reasons}). "
            "If it is a directional antenna's pattern, check --scale and --level-column"
        )
    for cut in fits.cuts:
        for warning in cut.warnings:
            log.warning("%s: %s", cut.cut.name, warning)
    folder = _plot(fits, out) if plots else None
    if as_json:
        cuts = [vars(cut_result(cut)) for cut in fits.cuts]
        print_json({"file": file, "cuts": cuts, "spheres": list(map(vars, fits.spheres)), "folder": folder})
    else:
        for grid in fit_grids(fits):
            print_grid(grid)
    if folder:
        print_status(f"Plots: {folder}")
