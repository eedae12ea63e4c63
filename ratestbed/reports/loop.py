"""The report of a closed-loop run."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ratestbed.loop.findings import MoveEvent
from ratestbed.model.geometry import to_boresights
from ratestbed.model.scenario import Scenario
from ratestbed.records.history import History, read_history
from ratestbed.records.jobs import RunOptions, RunResult
from ratestbed.reports.figures import (
    COLOURS,
    EE_LABEL,
    legend_above,
    new_axes,
    new_figure,
    plain,
    ring_style,
    series_style,
)
from ratestbed.reports.pages import Block, Heading, Headlines, Plots
from ratestbed.reports.run_page import write_page
from ratestbed.reports.tables import headlines, setting_grids

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def ee_by_move(history: History) -> "Figure":
    moves, result = history.steps_of(MoveEvent), history.result_as(RunResult)
    figure = new_figure(simulated=history.start.simulated)
    axes = new_axes(figure, "Move", EE_LABEL)
    surveyed = [move for move in moves if move.stage in ("fixed", "survey", "strategy")]
    refined = moves[len(surveyed) :]
    for label, part, key, style in (
        ("Survey", surveyed, "ee_bps_hz_per_w", series_style(0)),
        ("Refinement", refined, "ee_bps_hz_per_w", series_style(1)),
        ("Predicted", refined, "ee_predicted_bps_hz_per_w", ring_style()),
    ):
        if part:
            axes.plot(
                [move.move for move in part], [getattr(move, key) for move in part], label=label, **style
            )
    fixed = "Fixed antennas" if result is None or result.fixed_rate_limit_met else "Fixed (limit missed)"
    fixed_ee = result.ee_fixed_bps_hz_per_w if result else moves[0].ee_bps_hz_per_w
    axes.axhline(fixed_ee, color="#555555", linestyle="-.", linewidth=1, label=fixed)
    if result and result.ee_oracle_bps_hz_per_w:
        axes.axhline(result.ee_oracle_bps_hz_per_w, color="black", linestyle=":", linewidth=1, label="Oracle")
    axes.locator_params(axis="x", integer=True)
    legend_above(axes, columns=3)
    return figure


def boresight_picture(scenario: Scenario, result: RunResult) -> "Figure":
    from matplotlib.patches import Circle

    figure = new_figure(simulated=result.simulated)
    axes = new_axes(figure, "x (m)", "y (m)")
    places_m = scenario.element_positions_m[:, :2]
    gaps_m = np.linalg.norm(places_m[:, None] - places_m, axis=-1)
    radius_m = 0.44 * (gaps_m[gaps_m > 0].min() if gaps_m.any() else 0.2)
    tips_m = to_boresights(90.0, result.azimuth_deg)[:, :2] * np.c_[result.zenith_deg]
    tips_m *= radius_m / max(scenario.array.max_zenith_deg, 1)
    for element, place_m in enumerate(places_m):
        axes.add_patch(Circle(place_m, radius_m, facecolor="#f3f6f9", edgecolor="#999999", linewidth=0.8))
        below = -1 if tips_m[element, 1] >= 0 else 1  # on the side that the arrow leaves free
        label = "left out" if element in result.dead_elements else f"{result.zenith_deg[element]:.0f}°"
        if len(places_m) <= 36:
            x_m, y_m = place_m + np.array([0, 0.5 * below * radius_m])
            axes.text(x_m, y_m, f"{element}: {label}", ha="center", va="center", size=8)
    axes.plot(*places_m.T, ".", color=COLOURS[0])
    axes.quiver(
        *places_m.T,
        *tips_m.T,
        angles="xy",
        scale_units="xy",
        scale=1,
        width=0.008,
        color=COLOURS[0],
        zorder=3,
    )
    axes.set_aspect("equal")
    axes.grid(visible=False)
    return figure


def rates_against_limit(scenario: Scenario, result: RunResult) -> "Figure":
    figure = new_figure(simulated=result.simulated)
    axes = new_axes(figure, "Rate (bit/s/Hz)", "")
    rates, limit = np.array(result.rates_bps_hz), scenario.link.min_rate_bps_hz
    bars = axes.barh(range(len(rates)), rates, height=0.6, color="#9db8d0", edgecolor=COLOURS[0])
    for bar in np.array(bars)[rates < limit]:
        bar.set(facecolor="#f3c7a8", edgecolor=COLOURS[1], hatch="//")
    axes.bar_label(bars, fmt="%.2f", padding=4)
    axes.axvline(limit, color="black", linestyle="--", label=f"Limit: {limit:g}")
    axes.set_yticks(
        range(len(rates)),
        [plain(name, 24) for name in scenario.user_names],
    )
    axes.invert_yaxis()
    axes.margins(x=0.15)
    legend_above(axes, columns=1)
    return figure


def predicted_against_measured(history: History, moves: list[MoveEvent]) -> "Figure":
    figure = new_figure(simulated=history.start.simulated)
    axes = new_axes(figure, "Predicted SNR at full power (dB)", "Measured SNR at full power (dB)")
    shown = {"First move after the survey": moves[0], "Last new pose": moves[-1]}
    for index, (label, move) in enumerate(list(shown.items())[: len(moves)]):
        predicted_db, measured_db = np.array(move.snr_predicted_db, float), np.array(move.snr_db, float)
        style = series_style(index, linestyle="none", fillstyle="full" if index else "none")
        axes.plot(predicted_db.ravel(), measured_db.ravel(), label=label, **style)
    middle_db = float(np.mean(axes.get_xlim()))
    axes.axline((middle_db, middle_db), slope=1, color="black", linewidth=0.8)
    legend_above(axes, columns=2)
    return figure


def _plots(history: History) -> Iterator[tuple["Figure", str]]:
    if history.steps_of(MoveEvent):
        yield ee_by_move(history), "EE measured at each pose, with the best powers for that pose."
    if result := history.result_as(RunResult):
        yield (
            boresight_picture(history.bench, result),
            "Each element's boresight, with +z out of the page. The arrow shows the azimuth, and its "
            f"length the zenith angle. The circle is the limit of {history.bench.array.max_zenith_deg:g}°.",
        )
        yield rates_against_limit(history.bench, result), "Each user's rate, from the last sounding."
    if predicted := [move for move in history.steps_of(MoveEvent) if move.stage == "refine"]:
        yield (
            predicted_against_measured(history, predicted),
            "What the channel map predicted before a move, and what was then measured, per element and user.",
        )


def write_loop_report(folder: Path, refresh_s: int | None = None) -> None:
    history = read_history(folder, with_soundings=False)
    blocks: list[Block] = [Plots(list(_plots(history)))]
    if result := history.result_as(RunResult):
        blocks = [
            Headlines(headlines(result)),
            *blocks,
            Heading("The setting"),
            *setting_grids(history.bench, result),
        ]
    strategy = history.options(RunOptions).strategy
    write_page(history, f"Strategy {strategy}" if strategy else "Closed loop", blocks, refresh_s)
