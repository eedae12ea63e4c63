"""The report of an experiment."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ratestbed.files.writing import csv_text, write_whole
from ratestbed.loop.findings import TrialEvent
from ratestbed.loop.plan import SWEEP_LABELS, ExperimentPlan
from ratestbed.records.events import FORMAT_VERSION
from ratestbed.records.history import read_history
from ratestbed.records.jobs import ExperimentOptions, ExperimentPoint
from ratestbed.records.summary import experiment_points
from ratestbed.reports.figures import EE_LABEL, new_axes, new_figure, ring_style, series_style
from ratestbed.reports.link import delivered_blocks
from ratestbed.reports.pages import Block, Grid, Heading, Plots, Text
from ratestbed.reports.run_page import FIGURES_FOLDER, write_page

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BARS = "Bars are 95% intervals of the mean over the repeats."


def _column(points: list[ExperimentPoint], key: str) -> list[float]:
    return [getattr(point, key) or (0.0 if "ci95" in key or key == "value" else np.nan) for point in points]


def _series(
    points: list[ExperimentPoint], key: str, order: tuple[str, ...]
) -> list[tuple[int, str, list[ExperimentPoint]]]:
    """Numbered by the plan, so that a series looks the same in every figure."""
    found = [
        (index, name, [point for point in points if getattr(point, key) == name])
        for index, name in enumerate(order)
    ]
    return [(index, name.upper() if key == "scheme" else name, own) for index, name, own in found if own]


def sweep_figure(
    plan: ExperimentPlan, points: list[ExperimentPoint], series_key: str, title: str, simulated: bool
) -> "Figure":
    figure = new_figure(simulated=simulated)
    axes = new_axes(figure, SWEEP_LABELS[str(plan.sweep.key)], EE_LABEL)
    for index, label, own in _series(
        points, series_key, plan.schemes if series_key == "scheme" else plan.strategies
    ):
        values = _column(own, "value")
        axes.plot(
            values, _column(own, "ee_predicted_bps_hz_per_w"), **series_style(index, marker=""), linewidth=1
        )
        intervals = _column(own, "ee_ci95_bps_hz_per_w")
        axes.errorbar(
            values,
            _column(own, "ee_bps_hz_per_w"),
            intervals,
            **series_style(index, linestyle="none"),
            capsize=3,
        )
        axes.plot([], [], label=label, **series_style(index), linewidth=1)
    if missed := [point for point in points if point.rate_limit_misses]:
        axes.plot(
            _column(missed, "value"),
            _column(missed, "ee_bps_hz_per_w"),
            label="Rate limit missed",
            **ring_style(),
        )
    axes.locator_params(axis="x", integer=plan.sweep.key == "active_elements")
    axes.set_title(f"{title}: measured (markers), predicted (lines)", size=10)
    axes.legend(fontsize=9)
    return figure


def parity_figure(plan: ExperimentPlan, points: list[ExperimentPoint], simulated: bool) -> "Figure":
    figure = new_figure(simulated=simulated)
    axes = new_axes(figure, "Predicted EE (bit/s/Hz/W)", "Measured EE (bit/s/Hz/W)")
    for shape, strategy, of_strategy in _series(points, "strategy", plan.strategies):
        for index, scheme, own in _series(of_strategy, "scheme", plan.schemes):
            axes.errorbar(
                _column(own, "ee_predicted_bps_hz_per_w"),
                _column(own, "ee_bps_hz_per_w"),
                _column(own, "ee_ci95_bps_hz_per_w"),
                _column(own, "ee_predicted_ci95_bps_hz_per_w"),
                **series_style(index, linestyle="none", markersize=6),
                fillstyle=("full", "none", "left")[shape % 3],
                elinewidth=0.8,
                label=f"{scheme}, {strategy}" if len(plan.strategies) > 1 else scheme,
            )
    middle = float(np.mean(axes.get_xlim()))
    axes.axline((middle, middle), slope=1, color="black", linewidth=0.8)
    axes.legend(fontsize=8, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure


def _figures(
    plan: ExperimentPlan, points: list[ExperimentPoint], simulated: bool
) -> list[tuple["Figure", str]]:
    figures = []
    if plan.sweep.key and len(plan.schemes) == 1:
        figure = sweep_figure(plan, points, "strategy", plan.schemes[0].upper(), simulated)
        figures.append((figure, f"The strategies. {_BARS}"))
    elif plan.sweep.key:
        for _, strategy, own in _series(points, "strategy", plan.strategies):
            figures.append((sweep_figure(plan, own, "scheme", strategy, simulated), f"The schemes. {_BARS}"))
    return [*figures, (parity_figure(plan, points, simulated), f"Measured against predicted EE. {_BARS}")]


def points_grid(sweep_key: str | None, points: list[ExperimentPoint], simulated: bool) -> Grid:
    def shown(mean: float | None, interval: float | None) -> str:
        if mean is None:
            return "-"
        return f"{mean:.1f}" + ("" if interval is None else f"±{interval:.1f}")

    swept = [SWEEP_LABELS[sweep_key]] if sweep_key else []
    rows = [
        [
            point.scheme.upper(),
            point.strategy,
            *(f"{point.value:g}" for _ in swept),
            shown(point.ee_bps_hz_per_w, point.ee_ci95_bps_hz_per_w),
            shown(point.ee_predicted_bps_hz_per_w, point.ee_predicted_ci95_bps_hz_per_w),
            f"{point.repeats - point.rate_limit_misses} of {point.repeats}",
        ]
        for point in points
    ]
    title = "EE in bit/s/Hz/W, with 95% intervals" + " (simulated)" * simulated
    return Grid(title, ["Scheme", "Strategy", *swept, "Measured", "Predicted", "Limit met"], rows)


def _write_points(folder: Path, plan: ExperimentPlan, points: list[ExperimentPoint], simulated: bool) -> None:
    header = [plan.sweep.key or key if key == "value" else key for key in points[0].as_json()]
    rows = ([*point.as_json().values(), simulated, FORMAT_VERSION] for point in points)
    write_whole(folder / "points.csv", csv_text([*header, "simulated", "format_version"], rows), replace=True)


def write_experiment_report(folder: Path, refresh_s: int | None = None) -> None:
    history = read_history(folder, with_soundings=False)
    options = history.options(ExperimentOptions)
    plan = options.plan.model_copy(update={"strategies": (*options.plan.strategies, *options.own_strategies)})
    simulated = history.start.simulated
    trials = history.steps_of(TrialEvent)
    total = len(plan.trials(history.bench, history.start.seed))
    blocks: list[Block] = [
        Text(f"{len(trials)} of {total} trials are done, in shuffled order within each repeat.")
    ]
    if points := experiment_points(trials):
        blocks += [
            Plots(_figures(plan, points, simulated)),
            Heading("The points"),
            points_grid(plan.sweep.key, points, simulated),
            *delivered_blocks(plan.sweep.key, points, simulated),
        ]
    if history.status == "complete":
        _write_points(folder / FIGURES_FOLDER, plan, points, simulated)
    write_page(history, plan.name or "Experiment", blocks, refresh_s)
