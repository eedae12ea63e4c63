"""Run the demo, and draw the picture that opens the README from it: python -m sim.demo_picture"""

import tempfile
from pathlib import Path

import numpy as np
from matplotlib.patches import Polygon

import ratestbed
from ratestbed.model.geometry import to_boresights
from ratestbed.procedures.run.arrival_figure import draw_arrivals, estimate_arrivals
from ratestbed.procedures.run.models import RunResult
from ratestbed.procedures.run.progress_figures import draw_progress
from ratestbed.procedures.run.tables import gain_text
from ratestbed.records.history import read_history
from ratestbed.reports.figures import COLOURS, EE_LABEL, new_axes, new_figure, series_style
from ratestbed.reports.plots import rendered
from ratestbed.search.events import MoveEvent

PICTURE = Path(__file__).parents[1] / "docs/images/demo.png"
ARRAY_ENLARGED = 5.5
LOBE_LENGTH_M = 1.05
NEEDS_A_LEGEND = ("Poorer pose", "Below the axis", "Zenith limit")
"""Details of the report's figures that this picture leaves out."""
FROM_ABOVE = np.array([[0.0, 1.0], [0.55, 0.36], [1.0, 0.0]])
"""Takes (x, y, z) to the page: from above and a little from the side, with the array facing right."""


def lobe_outline(boresight, directivity):
    """Return points on the page round an antenna's power pattern, which starts at the origin."""
    along = boresight @ FROM_ABOVE
    along /= np.linalg.norm(along)
    across = np.array([-along[1], along[0]])
    angles_rad = np.linspace(-np.pi / 2, np.pi / 2, 91)[:, None]
    gain = np.cos(angles_rad) ** (2 * directivity)
    return LOBE_LENGTH_M * gain * (np.cos(angles_rad) * along + np.sin(angles_rad) * across)


def draw_array(axes, scenario, result):
    """Draw the panel, and each antenna's beam where the run left it."""
    elements_m = ARRAY_ENLARGED * scenario.element_positions_m
    corners_m = 1.4 * elements_m.max() * np.array([[-1, -1, 0], [-1, 1, 0], [1, 1, 0], [1, -1, 0]])
    axes.add_patch(Polygon(corners_m @ FROM_ABOVE, facecolor="#eceff2", edgecolor="#999999"))
    boresights = to_boresights(result.zenith_deg, result.azimuth_deg)
    for place, boresight in zip(elements_m @ FROM_ABOVE, boresights, strict=True):
        outline = place + lobe_outline(boresight, scenario.array.directivity)
        axes.add_patch(Polygon(outline, facecolor="#7f9db9b0", edgecolor=COLOURS[0], linewidth=0.8, zorder=2))
        axes.plot(*place, "o", color="black", markersize=4)
    label = f"{scenario.element_count} antennas on pan-tilt\nmounts (drawn enlarged)"
    axes.text(1.3, -1.6, label, va="center")


def draw_users(axes, scenario):
    """Draw each user where it stands, with an arrow along its signal's way to the array."""
    for user, place in enumerate(scenario.user_positions_m @ FROM_ABOVE):
        style = series_style(user, linestyle="none", markersize=10)
        axes.plot(*place, **style)
        axes.annotate(scenario.user_names[user], place, (9, 0), textcoords="offset points", va="center")
        arrow = {"arrowstyle": "-|>", "color": style["color"], "shrinkA": 9, "linewidth": 1.2}
        axes.annotate("", 2.25 * place / np.linalg.norm(place), place, arrowprops=arrow)


def label_progress(axes, result):
    """Name the lines where they run, which is quicker to read than a legend."""
    left, right = axes.get_xlim()
    above = {"xytext": (-2, 4), "textcoords": "offset points"}
    axes.annotate("Fixed antennas", (right, result.ee_fixed_bps_hz_per_w), ha="right", **above)
    axes.annotate("  The oracle", (left, result.ee_oracle_bps_hz_per_w), **above)
    label_ee = (result.ee_fixed_bps_hz_per_w + 3 * result.ee_bps_hz_per_w) / 4
    gain = f"+{gain_text(result)}\nin {result.moves} moves"
    axes.text(left + 0.3, label_ee, gain, va="center", size=12, weight="bold", color=COLOURS[0])


def picture(folder, scenario):
    """Draw the run in this folder. `scenario` holds the positions of the twin's users."""
    history = read_history(folder, with_soundings=False)
    result = history.result_as(RunResult)
    figure = new_figure(simulated=True, size_in=(11.5, 3.6))
    room = figure.add_subplot(1, 3, 1, aspect="equal", anchor="NW")
    room.set_axis_off()
    draw_array(room, scenario, result)
    draw_users(room, scenario)
    room.set(xlim=(-1, scenario.user_positions_m[:, 2].max() + 1.6), ylim=(-2.5, 3.1))
    directions = figure.add_subplot(1, 3, 2)
    draw_arrivals(directions, scenario, result, estimate_arrivals(folder))
    for element_number in list(directions.texts):
        element_number.remove()
    directions.text(0.02, 0.03, "× where an\nantenna points", transform=directions.transAxes, size=9)
    progress = new_axes(figure, "Move", EE_LABEL, (1, 3, 3))
    draw_progress(progress, history.steps_of(MoveEvent), result)
    label_progress(progress, result)
    titles = (
        "1. Antennas turn and listen to the users",
        "2. They learn where power comes from",
        "3. Each joule carries more bits",
    )
    for axes, title in zip(figure.axes, titles, strict=True):
        for line in list(axes.lines):
            if line.get_label() in NEEDS_A_LEGEND:
                line.remove()
        axes.set_title(title, loc="left", size=10.5, weight="bold", pad=10)
    return figure


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        with ratestbed.open_bench() as bench:
            run = bench.run(out=scratch)
        (png,) = rendered(lambda: picture(run.folder, bench.scenario), ["png"])
    PICTURE.write_bytes(png)
