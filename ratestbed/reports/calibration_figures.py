"""The figures of a calibration: the measured patterns, the sweep against the fit, and the echoes' delays."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ratestbed.calibration.file import Calibration
from ratestbed.calibration.sweep.band import swept_band
from ratestbed.calibration.sweep.data import Sweep
from ratestbed.calibration.sweep.gate import BandChannels, gate
from ratestbed.drivers.mounts.kinematics import to_frames
from ratestbed.model.arrays import Floats
from ratestbed.model.geometry import to_boresights
from ratestbed.model.units import SPEED_OF_LIGHT_M_S, to_db
from ratestbed.reports.figures import COLOURS, legend_above, new_axes, new_figure, plain, series_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LOBE_DB = -10
_LEVEL_RANGE_DB = (-35, 4)
_ANGLE_LABEL = "Off boresight (degrees)"


@dataclass(frozen=True, eq=False)
class Comparison:
    """Each sample (M, N, K) of a sweep beside what the calibration predicts, in dB against the boresight."""

    off_boresight_deg: Floats
    """Negative toward the antenna's own -x."""
    measured_db: Floats
    fitted_db: Floats

    @classmethod
    def of(cls, sweep: Sweep, calibration: Calibration) -> "Comparison":
        """Compare a sweep with the calibration that was made from it."""
        patterns = calibration.patterns()
        true_deg = calibration.corrections().to_true(sweep.axes_deg, sweep.sides)
        local = sweep.directions @ to_frames(true_deg, calibration.mount_kind).swapaxes(-1, -2)
        peak_db = to_db(patterns.peak_gain)[:, None]
        fitted_db = to_db(np.abs(patterns.response(local, sweep.bench.link.wavelength_m)) ** 2) - peak_db
        measured_db = to_db(np.abs(sweep.channel / sweep.isotropic) ** 2) - peak_db
        # The sources differ in strength, which is no property of the array.
        excess_db = np.where(fitted_db > _LOBE_DB, measured_db - fitted_db, np.nan)
        known_db = [each[np.isfinite(each)] for each in np.moveaxis(excess_db, -1, 0)]
        source_db = np.array([np.median(each) if len(each) else 0.0 for each in known_db])
        off_deg = np.degrees(np.arccos(np.clip(local[..., 2], -1, 1)))
        return cls(np.copysign(off_deg, local[..., 0]), measured_db - source_db, fitted_db)


def _panels(sweep: Sweep, elements: list[int], x_label: str, y_label: str) -> tuple["Figure", list["Axes"]]:
    """Make a figure with one panel for each element."""
    columns = math.ceil(math.sqrt(len(elements)))
    rows = math.ceil(len(elements) / columns)
    figure = new_figure(simulated=sweep.bench.simulated, size_in=(max(2.7 * columns, 5), 2 * rows + 1.2))
    panels = []
    for place, element in enumerate(elements):
        is_lowest = place >= len(elements) - columns
        is_leftmost = place % columns == 0
        axes = new_axes(
            figure, x_label if is_lowest else "", y_label if is_leftmost else "", (rows, columns, place + 1)
        )
        axes.set_title(f"Element {element}", size=10)
        panels.append(axes)
    return figure, panels


def _add_legend(figure: "Figure", markerscale: float = 3) -> None:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(
        handles, labels, loc="outside upper center", ncols=4, markerscale=markerscale, frameon=False
    )


def _source_label(sweep: Sweep, source: int) -> str:
    return plain(sweep.bench.user_names[sweep.plan.users[source]][:20])


def _plot_by_source(axes: "Axes", sweep: Sweep, x: Floats, y: Floats) -> None:
    """Plot samples (M, K) as dots, with a style for each source."""
    for source in range(x.shape[1]):
        style = series_style(source, linestyle="", markersize=2.2, markeredgewidth=0)
        axes.plot(x[:, source], y[:, source], label=_source_label(sweep, source), **style)


def pattern_figure(sweep: Sweep, calibration: Calibration, elements: list[int]) -> "Figure":
    """Draw each element's samples, with its measured pattern and its cos^(2p) in both principal planes."""
    comparison = Comparison.of(sweep, calibration)
    measured = calibration.patterns()
    angles_deg = np.linspace(-90, 90, 181)
    figure, panels = _panels(sweep, elements, _ANGLE_LABEL, "Level (dB)")
    for axes, element in zip(panels, elements, strict=True):
        off_deg = comparison.off_boresight_deg[:, element].ravel()
        level_db = comparison.measured_db[:, element].ravel()
        axes.plot(off_deg, level_db, ".", color="#b0b0b0", markersize=2.5, label="Samples")
        axes.set(xlim=(-90, 90), ylim=_LEVEL_RANGE_DB)
    for plane, azimuth_deg, colour in (("x-z", 0, COLOURS[0]), ("y-z", 90, COLOURS[1])):
        local = to_boresights(angles_deg, azimuth_deg)[None]
        for patterns, name, dashes in (
            (measured, "Measured", "-"),
            (replace(measured, table=None), "cos^(2p)", ":"),
        ):
            response = patterns.response(local, sweep.bench.link.wavelength_m)
            levels_db = to_db(np.abs(response) ** 2 / patterns.peak_gain[:, None])
            for axes, element in zip(panels, elements, strict=True):
                axes.plot(
                    angles_deg, levels_db[element], dashes, color=colour, lw=1, label=f"{name}, {plane}"
                )
    _add_legend(figure)
    return figure


def residual_figure(sweep: Sweep, calibration: Calibration, elements: list[int]) -> "Figure":
    """Draw each element's samples in the main lobe less the fit, against the pose's number."""
    comparison = Comparison.of(sweep, calibration)
    in_lobe = comparison.fitted_db > _LOBE_DB
    residual_db = np.where(in_lobe, comparison.measured_db - comparison.fitted_db, np.nan)
    large_db = np.quantile([0, *np.abs(residual_db[np.isfinite(residual_db)])], 0.99)
    limit_db = float(np.clip(1.3 * large_db, 0.3, 10))
    poses = np.indices(residual_db[:, 0].shape)[0].astype(float)
    figure, panels = _panels(sweep, elements, "Pose", "Data − fit (dB)")
    for axes, element in zip(panels, elements, strict=True):
        _plot_by_source(axes, sweep, poses, residual_db[:, element])
        axes.set_ylim(-limit_db, limit_db)
    _add_legend(figure)
    return figure


def delay_figure(sweep: Sweep, band: BandChannels) -> "Figure":
    """Draw each source's power against the path beyond its direct ray, and the span that the gate keeps."""
    limits = swept_band(band.frequencies_hz)
    aligned = gate(band, sweep.bench.link.frequency_hz, sweep.has_phase).aligned
    paths_m = limits.alias_m * np.linspace(-0.12, 0.88, 400)
    steering = np.exp(2j * np.pi * np.outer(band.frequencies_hz, paths_m) / SPEED_OF_LIGHT_M_S)
    steering *= np.hanning(limits.tones + 2)[1:-1, None]
    figure = new_figure(simulated=sweep.bench.simulated)
    axes = new_axes(figure, "Path beyond the direct ray (m)", "Mean power (dB)")
    axes.axvspan(-limits.resolution_m, limits.resolution_m, color="#dddddd", label="Not separated")
    for source in range(aligned.shape[2]):
        tones = aligned[:, :, source].reshape(-1, limits.tones)
        power = np.sum(steering.conj() * (tones.conj().T @ tones @ steering), axis=0).real
        level_db = to_db(power) - to_db(power.max())
        axes.plot(paths_m, level_db, label=_source_label(sweep, source), **series_style(source, marker=""))
    axes.set(xlim=(paths_m[0], paths_m[-1]), ylim=(-45, 2))
    legend_above(axes, 3)
    return figure
