"""The figure of a cut with its fit and residual, both polar and flat."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np

from ratestbed.patterns.data import wrapped_deg
from ratestbed.patterns.fit import CutFit
from ratestbed.reports.figures import COLOURS, new_axes, new_figure, plain, save_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from matplotlib.projections.polar import PolarAxes

_RANGE_DB = 40


def cut_figure(fit: CutFit, *, simulated: bool) -> "Figure":
    """Draw a cut with its fit in polar and flat axes, and the residual below the flat ones."""
    cut = fit.cut
    beam = fit.beam
    centre_deg = beam.offset_deg if beam else float(cut.angle_deg.mean())
    angle_deg = centre_deg + wrapped_deg(cut.angle_deg - centre_deg)
    top_db = cut.level_db.max() + 2
    bottom_db = max(top_db - _RANGE_DB, min(cut.level_db.min() - 2, top_db - 15))
    figure = new_figure(simulated=simulated, size_in=(9, 4.4))
    polar = cast("PolarAxes", figure.add_subplot(1, 2, 1, projection="polar"))
    polar.set(
        theta_offset=np.pi / 2, theta_direction=-1, ylim=(bottom_db, top_db), rlabel_position=centre_deg + 157
    )
    polar.set_yticks(10 * np.arange(np.ceil(bottom_db / 10), np.floor(top_db / 10) + 1))
    polar.yaxis.set_major_formatter(
        lambda level, _: f"{level:z.0f} {'dBi' if cut.absolute else 'dB'}".replace("-", "−")
    )
    polar.tick_params(labelsize=8)
    flat = new_axes(figure, "", "Gain (dBi)" if cut.absolute else "Level (dB)", (2, 2, 2))
    residual = new_axes(figure, "Angle (degrees)", "Data − fit (dB)", (2, 2, 4))
    residual.sharex(flat)
    flat.set_ylim(bottom_db, top_db)
    polar.plot(np.radians(angle_deg), np.maximum(cut.level_db, bottom_db), ".", ms=3, color=COLOURS[0])
    flat.plot(angle_deg, cut.level_db, ".", ms=3, color=COLOURS[0], label="Data")
    verdict = "no beam"
    if beam:
        fine_deg = np.linspace(angle_deg.min(), angle_deg.max(), 1441)
        polar.plot(np.radians(fine_deg), np.maximum(beam.level_db(fine_deg), bottom_db), color=COLOURS[1])
        flat.plot(fine_deg, beam.level_db(fine_deg), color=COLOURS[1], label="Fit")
        misfit_db = cut.level_db - beam.level_db(angle_deg)
        span_deg = centre_deg + wrapped_deg(fit.fitted_deg - centre_deg)
        residual.axvspan(span_deg.min(), span_deg.max(), color="#dddddd", zorder=0, label="Fitted")
        residual.plot(angle_deg, misfit_db, ".", ms=3, color=COLOURS[0])
        limit_db = float(np.clip(1.1 * np.abs(misfit_db).max(), 0.5, 6))
        residual.set_ylim(-limit_db, limit_db)
        if np.ptp(span_deg) * 5 < np.ptp(angle_deg):
            flat.set_xlim(centre_deg - 2.5 * np.ptp(span_deg), centre_deg + 2.5 * np.ptp(span_deg))
        residual.legend(fontsize=8, loc="lower right")
        verdict = f"p = {beam.p:.3g} (fitted down to −{beam.window_db:.0f} dB), beamwidth {fit.hpbw_deg:.1f}°"
    flat.legend(fontsize=8, loc="upper right")
    figure.suptitle(f"{plain(cut.name[:60])}: {verdict}", size=11)
    return figure


def save_cut_figures(fits: Sequence[CutFit], folder: Path, *, simulated: bool) -> None:
    """Save the figure of each cut as PNG and PDF, under its number and name."""
    for index, fit in enumerate(fits):
        words = re.sub(r"[^A-Za-z0-9.]+", "-", fit.cut.name).strip("-.")[:60]
        save_figure(cut_figure(fit, simulated=simulated), folder / f"{index:02}-{words or 'cut'}")
