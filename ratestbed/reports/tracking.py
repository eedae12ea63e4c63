"""The report of tracking."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ratestbed.loop.findings import CycleEvent
from ratestbed.model.arrays import Floats
from ratestbed.records.history import History, read_history
from ratestbed.records.jobs import TrackingFigures
from ratestbed.records.summary import TrackingTotals
from ratestbed.reports.figures import (
    COLOURS,
    EE_LABEL,
    legend_above,
    new_axes,
    new_figure,
    plain,
    series_style,
)
from ratestbed.reports.pages import Block, Headlines, Plots
from ratestbed.reports.run_page import write_page
from ratestbed.reports.tables import EE_UNIT

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_POINTS = 600


def tracking_headlines(figures: TrackingFigures) -> list[tuple[str, str]]:
    source = figures.servo_energy_source
    return [
        ("EE as in the paper", f"{figures.ee_bps_hz_per_w:.1f} {EE_UNIT}"),
        (f"EE with motors ({source})", f"{figures.ee_with_motors_bps_hz_per_w:.1f} {EE_UNIT}"),
        (f"Servo energy ({source})", f"{figures.servo_energy_j:.1f} J in {figures.tracked_s:.0f} s"),
        ("Corrections, new surveys", f"{figures.corrections}, {figures.new_surveys}"),
        ("Limit missed by a user heard", f"{figures.rate_limit_missed_share:.1%} of the time"),
    ]


def _averaged(cycles: list[CycleEvent], key: str) -> Floats:
    """In at most MAX_POINTS stretches, so that a night's plot is as light as a minute's."""
    values = np.array([getattr(cycle, key) for cycle in cycles], dtype=float)
    return np.array([part.mean(0) for part in np.array_split(values, min(len(values), MAX_POINTS))])


def _ee_figure(history: History, cycles: list[CycleEvent]) -> "Figure":
    figure = new_figure(simulated=history.start.simulated)
    axes = new_axes(figure, "Bench time (s)", EE_LABEL)
    axes.plot(
        _averaged(cycles, "time_s"), _averaged(cycles, "ee_bps_hz_per_w"), color=COLOURS[0], label="Measured"
    )
    for index, (action, label) in enumerate((("move", "Correction"), ("survey", "New survey")), 1):
        acted = [cycle for cycle in cycles if cycle.action == action]
        if acted := acted[:: len(acted) // MAX_POINTS + 1]:
            style = series_style(index, linestyle="none", label=label)
            axes.plot(_averaged(acted, "time_s"), _averaged(acted, "ee_bps_hz_per_w"), **style)
    legend_above(axes, columns=3)
    return figure


def _rates_figure(history: History, cycles: list[CycleEvent]) -> "Figure":
    figure = new_figure(simulated=history.start.simulated)
    axes = new_axes(figure, "Bench time (s)", "Rate (bit/s/Hz)")
    time_s, rates = _averaged(cycles, "time_s"), _averaged(cycles, "rates_bps_hz")
    for user, name in enumerate(history.bench.user_names):
        axes.plot(
            time_s,
            rates[:, user],
            label=plain(name, 24),
            markevery=len(time_s) // 10 + 1,
            **series_style(user),
        )
    axes.axhline(history.bench.link.min_rate_bps_hz, color="black", linewidth=0.8, label="Limit")
    legend_above(axes, columns=4)
    return figure


def write_tracking_report(folder: Path, refresh_s: int | None = None) -> None:
    history = read_history(folder, with_soundings=False)
    cycles, totals = history.steps_of(CycleEvent), TrackingTotals(history.bench.link.min_rate_bps_hz)
    for cycle in cycles:
        totals.add(cycle)
    blocks: list[Block] = []
    if figures := totals.figures():
        plots = [
            (_ee_figure(history, cycles), "EE as the paper defines it, after the first closed loop."),
            (_rates_figure(history, cycles), "Each user's rate. A user who is not heard has none."),
        ]
        blocks = [Headlines(tracking_headlines(figures)), Plots(plots)]
    write_page(history, "Tracking", blocks, refresh_s)
