"""The report of the link: what each user delivered, and what SIC and turning each gained."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ratestbed.loop.plan import SWEEP_LABELS
from ratestbed.modem.scores import LinkScore, UserScore
from ratestbed.records.history import read_history
from ratestbed.records.jobs import ExperimentPoint
from ratestbed.records.link import LinkEvent, LinkResult
from ratestbed.reports.figures import COLOURS, legend_above, new_axes, new_figure, plain, series_style
from ratestbed.reports.pages import Block, Grid, Heading, Headlines, Plots, Text
from ratestbed.reports.run_page import write_page

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_USERS_IN_A_FIGURE = 4
_CONSTELLATION_REACH = 1.75


def _user_row(user: UserScore) -> list[str]:
    if user.mode is None:
        return [user.name, "off", *["-"] * 5]
    return [
        user.name,
        user.mode,
        f"{user.frames_ok} of {user.frames}",
        str(user.bit_errors),
        f"{user.goodput_bps / 1e3:.1f}",
        f"{user.sinr_db:.1f}",
        f"{user.sinr_predicted_db:.1f}",
    ]


def users_grid(title: str, score: LinkScore, simulated: bool) -> Grid:
    """Tabulate what one receiver got from each user."""
    header = ["User", "Mode", "Good", "Bit errors", "kbit/s", "SINR dB", "Predicted"]
    return Grid(title + " (simulated)" * simulated, header, [_user_row(user) for user in score.users])


def _receivers(result: LinkResult) -> list[tuple[str, LinkScore]]:
    """List the two poses under the two receivers, as far as they were measured."""
    scores = {
        "Turned, MMSE-SIC": result,
        "Turned, MMSE alone": result.without_sic,
        "Fixed, MMSE-SIC": result.fixed,
        "Fixed, MMSE alone": result.fixed_without_sic,
    }
    return [(name, score) for name, score in scores.items() if score]


def _good_frames(score: LinkScore) -> str:
    return f"{sum(user.frames_ok for user in score.users)} of {sum(user.frames for user in score.users)}"


def comparison_grid(result: LinkResult) -> Grid:
    """Tabulate what each pose and receiver delivered in all."""
    header = ["Antennas, receiver", "Good frames", "kbit/s", "Mbit/J", "EE (bit/s/Hz/W)"]
    rows = [
        [
            name,
            _good_frames(score),
            f"{score.goodput_bps / 1e3:.1f}",
            f"{score.delivered_bits_per_j / 1e6:.2f}",
            f"{score.ee_link_bps_hz_per_w:.0f}",
        ]
        for name, score in _receivers(result)
    ]
    return Grid("What SIC and turning gain" + " (simulated)" * result.simulated, header, rows)


def switching_note(result: LinkResult) -> str:
    """Say what the switch costs."""
    rate = f"{result.symbol_rate_bd / 1e3:.3g} kBd"
    if not result.switching_loss_db:
        return f"The symbol rate is {rate}. The one element is always heard, so nothing is lost to switching."
    return (
        f"The elements share one receive chain. That costs {result.switching_loss_db:.1f} dB against one "
        f"chain for each, which the predictions include. It also limits the symbol rate to {rate}, half of "
        "the rate at which the switch goes round."
    )


def _gain(score: LinkScore, baseline: LinkScore) -> str:
    if not baseline.delivered_bits_per_j:
        return "nothing arrives without it"
    return f"{score.delivered_bits_per_j / baseline.delivered_bits_per_j - 1:+.1%} in bits per joule"


def _headlines(result: LinkResult) -> Headlines:
    items = [
        ("Delivered", f"{result.delivered_bits_per_j / 1e6:.2f} Mbit/J"),
        ("Good frames", _good_frames(result)),
        ("Gain of SIC", _gain(result, result.without_sic)),
    ]
    if result.fixed:
        items.append(("Gain of turning", _gain(result, result.fixed)))
    return Headlines(items)


def constellation_figure(event: LinkEvent, places: Sequence[int], simulated: bool) -> "Figure":
    """Draw the users at these places of the decoding order, before and after cancellation."""
    figure = new_figure(simulated=simulated, size_in=(1.2 + 1.9 * len(places), 4.6))
    panels = figure.subplots(2, len(places), sharex=True, sharey=True, squeeze=False)
    for column, place in enumerate(places):
        shown = event.constellations[place]
        rows = [
            (shown.without_sic, event.without_sic.users[shown.user], COLOURS[1]),
            (shown.with_sic, event.with_sic.users[shown.user], COLOURS[0]),
        ]
        for axes, (points, user, colour) in zip(panels[:, column], rows, strict=True):
            axes.plot(
                *points.reshape(-1, 2).T,
                ".",
                color=colour,
                markersize=2,
                markeredgewidth=0,
                rasterized=True,
            )
            axes.set_aspect("equal")
            axes.set_xlabel(f"{user.sinr_db:.1f} dB, {user.frames_ok} of {user.frames} good", size=9)
        panels[0, column].set_title(f"{place + 1}. {plain(user.name, 18)}\n{user.mode}", size=10)
    reach = (-_CONSTELLATION_REACH, _CONSTELLATION_REACH)
    panels[0, 0].set(
        xlim=reach, ylim=reach, xticks=[-1, 0, 1], yticks=[-1, 0, 1], ylabel="Before cancellation"
    )
    panels[1, 0].set_ylabel("After cancellation")
    return figure


def delivered_figure(result: LinkResult) -> "Figure":
    """Draw the delivered bits per joule of each pose and receiver."""
    figure = new_figure(simulated=result.simulated)
    axes = new_axes(figure, "Delivered (Mbit/J)", "")
    for name, score in _receivers(result):
        uses_sic = name.endswith("SIC")
        colour = "#9db8d0" if uses_sic else "#f3c7a8"
        hatch = "" if uses_sic else "//"
        bars = axes.barh(
            name, score.delivered_bits_per_j / 1e6, 0.6, color=colour, edgecolor="black", hatch=hatch
        )
        axes.bar_label(bars, fmt="%.2f", padding=4)
    axes.invert_yaxis()
    axes.margins(x=0.15)
    return figure


def sinr_figure(result: LinkResult) -> "Figure":
    """Draw each measured SINR against its prediction."""
    figure = new_figure(simulated=result.simulated)
    axes = new_axes(figure, "Predicted SINR (dB)", "SINR from the error vector (dB)")
    for index, (name, score) in enumerate(_receivers(result)):
        pairs_db = np.array([(user.sinr_predicted_db, user.sinr_db) for user in score.users], dtype=float)
        fill = "full" if name.endswith("SIC") else "none"
        axes.plot(
            *pairs_db.T, label=name, **series_style(index, linestyle="none", fillstyle=fill, markersize=6)
        )
    middle_db = float(np.mean(axes.get_xlim()))
    axes.axline((middle_db, middle_db), slope=1, color="black", linewidth=0.8)
    legend_above(axes, columns=2)
    return figure


def _constellation_plots(event: LinkEvent, simulated: bool) -> list[Block]:
    caption = (
        "Each user's equalised symbols, in decoding order. The upper row is MMSE alone, and the lower row "
        "is after the earlier users have been subtracted. Symbols that a burst hit are left out."
    )
    places = range(len(event.constellations))
    return [
        Plots([(constellation_figure(event, places[first : first + _USERS_IN_A_FIGURE], simulated), caption)])
        for first in places[::_USERS_IN_A_FIGURE]
    ]


def _result_blocks(result: LinkResult) -> list[Block]:
    burst_share = max(user.burst_share for user in result.users)
    blocks: list[Block] = [
        Heading("What SIC and turning gain"),
        Plots(
            [
                (
                    delivered_figure(result),
                    "The payload bits of good frames, for each joule of transmit and circuit energy.",
                ),
                (
                    sinr_figure(result),
                    "Each user's SINR, against what a sounding before the capture predicted.",
                ),
            ]
        ),
        comparison_grid(result),
        Text(
            "The modes were chosen for SIC, so MMSE alone may lose frames that a slower mode would save. "
            "The last column does not depend on the modes: it is the paper's EE at the measured SINRs."
        ),
        Heading("Each user"),
        *(users_grid(name, score, result.simulated) for name, score in _receivers(result)),
        Text(
            f"Bursts of interference hit {burst_share:.1%} of the symbols. "
            "They count in the errors, but not in the SINR."
        ),
    ]
    if result.files:
        rows = [[file.path, str(file.size_bytes), str(file.missing_frames)] for file in result.files]
        blocks += [Heading("Received files"), Grid("", ["File", "Bytes", "Missing frames"], rows)]
    return blocks


def write_link_report(folder: Path, refresh_s: int | None = None) -> None:
    """Build the page of a link test, finished or not."""
    history = read_history(folder, with_soundings=False)
    simulated = history.start.simulated
    events = history.steps_of(LinkEvent)
    result = history.result_as(LinkResult)
    blocks: list[Block] = [_headlines(result), Text(switching_note(result))] if result else []
    with_symbols = [event for event in events if event.constellations]
    if with_symbols:  # any earlier one was taken again
        blocks += _constellation_plots(with_symbols[-1], simulated)
    if result:
        blocks += _result_blocks(result)
    else:
        blocks += [
            users_grid(f"Capture {number}, antennas {event.antennas}", event.with_sic, simulated)
            for number, event in enumerate(events, 1)
        ]
    write_page(history, "Link", blocks, refresh_s)


def delivered_grid(sweep_key: str | None, points: Sequence[ExperimentPoint], simulated: bool) -> Grid | None:
    """Tabulate an experiment's delivered bits per joule. None if it did not measure the link."""
    swept = [SWEEP_LABELS[sweep_key]] if sweep_key else []
    rows = []
    for point in points:
        if point.delivered_bits_per_j is None:
            return None
        delivered = f"{point.delivered_bits_per_j / 1e6:.2f}"
        if point.delivered_ci95_bits_per_j is not None:
            delivered += f"±{point.delivered_ci95_bits_per_j / 1e6:.2f}"
        rows.append([point.scheme.upper(), point.strategy, *(f"{point.value:g}" for _ in swept), delivered])
    title = "Delivered Mbit/J, with 95% intervals" + " (simulated)" * simulated
    return Grid(title, ["Scheme", "Strategy", *swept, "Delivered"], rows)


def delivered_sweep_figure(sweep_key: str, points: Sequence[ExperimentPoint], simulated: bool) -> "Figure":
    """Draw an experiment's delivered bits per joule over its sweep."""
    figure = new_figure(simulated=simulated)
    axes = new_axes(figure, SWEEP_LABELS[sweep_key], "Delivered (Mbit/J)")
    series = dict.fromkeys((point.scheme, point.strategy) for point in points)
    for index, (scheme, strategy) in enumerate(series):
        own = [point for point in points if (point.scheme, point.strategy) == (scheme, strategy)]
        axes.errorbar(
            [point.value or 0 for point in own],
            [(point.delivered_bits_per_j or 0) / 1e6 for point in own],
            [(point.delivered_ci95_bits_per_j or 0) / 1e6 for point in own],
            label=plain(f"{scheme.upper()}, {strategy}"),
            capsize=3,
            **series_style(index),
        )
    legend_above(axes, columns=2)
    return figure


def delivered_blocks(
    sweep_key: str | None, points: Sequence[ExperimentPoint], simulated: bool
) -> list[Block]:
    """Return the part of an experiment's page that is about the link, if it measured the link."""
    grid = delivered_grid(sweep_key, points, simulated)
    if grid is None:
        return []
    caption = "What real frames delivered. Bars are 95% intervals of the mean over the repeats."
    plots = [(delivered_sweep_figure(sweep_key, points, simulated), caption)] if sweep_key else []
    return [Heading("The link"), Plots(plots), grid]
