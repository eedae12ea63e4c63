"""A study's figures."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ratestbed.optimizer.choices import SCHEMES, scheme_label, scheme_named
from ratestbed.reports.figures import EE_LABEL, new_axes, new_figure, series_style
from ratestbed.studies.summary import SHOWN_ITERATIONS, IterationPoint, SweepPoint

_LABELS = {
    "max_zenith_deg": r"Maximum zenith angle $\theta_\mathrm{max}$ (degrees)",
    "directivity": "Directivity factor $p$",
    "elements": "Number of antennas $N$",
    "users": "Number of users $K$",
    "nx": "Antennas along x",
    "ny": "Antennas along y",
}
_UNITS = {"_deg": "degrees", "_dbm": "dBm", "_bps_hz": "bit/s/Hz", "_m2": "m²", "_m": "m"}
_METHOD_TITLES = {"paper": "as printed", "sca": "repaired"}


def axis_label(key: str) -> str:
    suffix = next((suffix for suffix in _UNITS if key.endswith(suffix)), "")
    words = key.removesuffix(suffix).replace("_", " ").capitalize()
    return _LABELS.get(key, f"{words} ({_UNITS[suffix]})" if suffix else words)


def _style(scheme: str) -> dict[str, Any]:
    return series_style(SCHEMES.index(scheme_named(scheme))) | {"label": scheme_label(scheme)}


def _draw_band(axes: Axes, x: Sequence[float], points: Sequence[SweepPoint | IterationPoint]) -> None:
    (line,) = axes.plot(x, [point.ee_bps_hz_per_w for point in points], **_style(points[0].scheme))
    low = np.maximum([point.ee_low_bps_hz_per_w for point in points], 0)
    high = [point.ee_high_bps_hz_per_w for point in points]
    axes.fill_between(x, low, high, color=line.get_color(), alpha=0.16, linewidth=0)


def _add_legend(figure: Figure, axes: Axes) -> None:
    if axes.lines:
        figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)


def sweep_figure(key: str, points: list[SweepPoint]) -> Figure:
    figure = new_figure(simulated=True, size_in=(5.4, 5.0))
    rows = figure.add_gridspec(2, 1, height_ratios=(3.2, 1))
    top, bottom = new_axes(figure, "", EE_LABEL), new_axes(figure, axis_label(key), "Rate limit\nmissed (%)")
    top.set_subplotspec(rows[0])
    bottom.set_subplotspec(rows[1])
    bottom.sharex(top)
    top.tick_params(labelbottom=False)
    for scheme in dict.fromkeys(point.scheme for point in points):
        series = [point for point in points if point.scheme == scheme]
        values = [point.value for point in series]
        _draw_band(top, values, series)
        missed = [100 * (point.infeasible_share + point.not_found_share) for point in series]
        bottom.plot(values, missed, **_style(scheme))
    if len(values) <= 12 and np.diff(values).min(initial=np.inf) > np.ptp(values) / 14:
        bottom.set_xticks(values)
    most = max(10, bottom.get_ylim()[1])
    bottom.set_ylim(-0.08 * most, 1.05 * most)
    top.set_ylim(bottom=0)
    if points[0].drops > 1:
        note = f"Mean of {points[0].drops} drops with its 95% band. A missed rate limit counts as 0."
        top.set_title(note, size=8, color="#555555", loc="left")
    _add_legend(figure, top)
    return figure


def convergence_figure(algorithm: int, points: list[IterationPoint], methods: Sequence[str]) -> Figure:
    figure = new_figure(simulated=True, size_in=(7.4 if len(methods) > 1 else 5.4, 3.9))
    for place, method in enumerate(methods, start=1):
        axes = new_axes(figure, "Iteration", EE_LABEL if place == 1 else "", (1, len(methods), place))
        if place > 1:
            axes.sharey(figure.axes[0])
        axes.set_title(f"Algorithm {algorithm}, {_METHOD_TITLES[method]}", size=10)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        shown = [point for point in points if point.method == method and point.iteration <= SHOWN_ITERATIONS]
        for scheme in dict.fromkeys(point.scheme for point in shown):
            series = [point for point in shown if point.scheme == scheme]
            _draw_band(axes, [point.iteration for point in series], series)
        if not shown:
            axes.text(0.5, 0.5, "No drop kept the rate limit", ha="center", transform=axes.transAxes)
    figure.axes[0].set_ylim(bottom=0)
    _add_legend(figure, figure.axes[-1])
    return figure
