"""The page that shows a calibration: its verdict, its values, and the sweep against the fit."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ratestbed.calibration.file import Calibration
from ratestbed.calibration.sweep.data import Sweep
from ratestbed.drivers.mounts.kinematics import to_frames
from ratestbed.model.arrays import Floats
from ratestbed.model.units import to_db
from ratestbed.reports.calibration_tables import failures, value_grids, verdict
from ratestbed.reports.figures import new_axes, new_figure, plain, series_style
from ratestbed.reports.pages import Block, Grid, Heading, Headlines, Plots, Text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_PANELS = 16
_LOBE_DB = -10


def _against_fit(sweep: Sweep, calibration: Calibration) -> tuple[Floats, Floats, Floats]:
    """(M, N, K) each: the angle off boresight, and the measured and the fitted level below the peak."""
    patterns = calibration.patterns()
    frames = to_frames(calibration.corrections().to_true(sweep.axes_deg, sweep.sides), calibration.mount_kind)
    local = sweep.directions @ frames.swapaxes(-1, -2)
    peak_db = to_db(patterns.peak_gain)[:, None]
    fitted_db = to_db(np.abs(patterns.response(local, sweep.bench.link.wavelength_m)) ** 2) - peak_db
    measured_db = to_db(np.abs(sweep.channel / sweep.isotropic) ** 2) - peak_db
    # The sources differ in strength, which is no property of the array.
    excess_db = np.where(fitted_db > _LOBE_DB, measured_db - fitted_db, np.nan)
    known_db = [each[np.isfinite(each)] for each in np.moveaxis(excess_db, -1, 0)]
    source_db = np.array([np.median(each) if len(each) else 0.0 for each in known_db])
    off_deg = np.degrees(np.arccos(np.clip(local[..., 2], -1, 1))) * np.where(local[..., 0] < 0, -1, 1)
    return off_deg, measured_db - source_db, fitted_db


def _panels(
    sweep: Sweep,
    shown: list[int],
    x: Floats,
    y: Floats,
    labels: tuple[str, str],
    limits: tuple[float, float],
    fitted: Floats | None = None,
) -> "Figure":
    columns = math.ceil(math.sqrt(len(shown)))
    rows = math.ceil(len(shown) / columns)
    figure = new_figure(simulated=sweep.bench.simulated, size_in=(max(2.7 * columns, 5), 2 * rows + 1.2))
    for place, element in enumerate(shown):
        x_label, y_label = labels[0] * (place >= len(shown) - columns), labels[1] * (place % columns == 0)
        axes = new_axes(figure, x_label, y_label, (rows, columns, place + 1))
        axes.set_title(f"Element {element}", size=10)
        axes.set_ylim(*limits)
        for source, user in enumerate(sweep.plan.users):
            style = series_style(source, linestyle="", markersize=2.2, markeredgewidth=0)
            axes.plot(
                x[:, element, source],
                y[:, element, source],
                label=plain(sweep.bench.user_names[user][:20]),
                **style,
            )
        if fitted is not None:
            order = np.argsort(x[:, element], axis=None)
            axes.plot(x[:, element].flat[order], fitted[:, element].flat[order], "k", lw=0.5, label="Fit")
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=5,
        markerscale=3,
        frameon=False,
    )
    return figure


def _plots(sweep: Sweep, calibration: Calibration) -> list[Block]:
    off_deg, measured_db, fitted_db = _against_fit(sweep, calibration)
    worst_first = sorted(
        calibration.elements, key=lambda element: (not element.failures, -(element.rms_db or 0))
    )
    shown = sorted(element.index for element in worst_first[:_MAX_PANELS])
    residual_db = np.where(fitted_db > _LOBE_DB, measured_db - fitted_db, np.nan)
    limit_db = float(
        np.clip(1.3 * np.quantile([0, *np.abs(residual_db[np.isfinite(residual_db)])], 0.99), 0.3, 10)
    )
    poses = np.broadcast_to(np.arange(len(off_deg), dtype=float)[:, None, None], off_deg.shape)
    levels = _panels(
        sweep, shown, off_deg, measured_db, ("Off boresight (degrees)", "Level (dB)"), (-40, 5), fitted_db
    )
    residuals = _panels(sweep, shown, poses, residual_db, ("Pose", "Data − fit (dB)"), (-limit_db, limit_db))
    which = f" The {_MAX_PANELS} worst elements are shown." * (len(calibration.elements) > _MAX_PANELS)
    return [
        Plots(
            [
                (
                    levels,
                    f"Each sample against the fit, which is a band where the two planes differ in p.{which}",
                )
            ]
        ),
        Plots(
            [
                (
                    residuals,
                    "Residuals in the main lobe. Waves and offsets point to echoes, and a slope to drift.",
                )
            ]
        ),
    ]


def calibration_blocks(sweep: Sweep, calibration: Calibration) -> list[Block]:
    patterns, corrections, made = calibration.patterns(), calibration.corrections(), calibration.sweep
    headlines = [
        ("Median p", f"{np.median([patterns.directivity_x, patterns.directivity_y]):.2f}"),
        ("Largest zero error", f"{np.abs(corrections.zero_deg).max():.1f}°"),
        ("Largest backlash", f"{corrections.backlash_deg.max():.1f}°"),
        ("Poses", str(made.poses)),
        ("Bench time", f"{made.bench_time_s:.0f} s"),
    ]
    sources = [[sweep.bench.user_names[each.user], str(each.position_m)] for each in calibration.sources]
    return [
        Text(verdict(calibration), "good" if calibration.passed else "bad"),
        *(Text(failure, "bad") for failure in failures(calibration)),
        *(Text(finding.text, "warning") for finding in calibration.findings),
        Headlines(headlines),
        Heading("Values"),
        *value_grids(calibration),
        Heading("Sweep against fit"),
        *_plots(sweep, calibration),
        Heading("What was assumed"),
        *map(Text, calibration.assumptions),
        Grid("Sources", ["Name", "Position (m)"], sources),
        Grid("Limits", ["Key", "Most allowed"], [[key, f"{value:g}"] for key, value in calibration.limits]),
        Text(f"Raw sweep: {made.file} (SHA-256 {made.sha256[:12]})"),
    ]
