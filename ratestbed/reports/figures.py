"""Figures fit to publish: one style, series that differ in greyscale too, and the mark of a simulation."""

import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ratestbed.files.writing import write_whole

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

EE_LABEL = "Energy efficiency (bit/s/Hz/W)"
COLOURS = ("#003f72", "#d55e00", "#009e73", "#8c4a8f", "#e69f00", "#56b4e9", "#555555")
_MARKERS = "os^Dv<>P"
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))


def series_style(index: int, **changes: Any) -> dict[str, Any]:
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "markersize": 4.5,
        **changes,
    }


def ring_style() -> dict[str, Any]:
    """Open circles, to go round other markers."""
    return {"linestyle": "none", "marker": "o", "markersize": 10, "fillstyle": "none", "color": "black"}


def plain(label: str, max_length: int = 200) -> str:
    """A user's text as a label: matplotlib reads $...$ as maths, and hides what starts with _."""
    label = label if len(label) <= max_length else f"{label[: max_length - 1]}…"
    label = label.replace("$", r"\$")
    return f" {label}" if label.startswith("_") else label


def new_figure(*, simulated: bool, size_in: tuple[float, float] = (5.4, 3.9)) -> "Figure":
    """An empty figure. It needs no display and leaves pyplot alone."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=size_in, layout="constrained")
    if simulated:
        figure.supxlabel("Simulated: no hardware was measured", x=0.99, ha="right", size=8, color="#555555")
    return figure


def new_axes(figure: "Figure", x_label: str, y_label: str, place: tuple[int, int, int] = (1, 1, 1)) -> "Axes":
    axes = figure.add_subplot(*place, xlabel=x_label, ylabel=y_label, axisbelow=True)
    axes.grid(color="#e2e2e2", linewidth=0.6)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def legend_above(axes: "Axes", columns: int) -> None:
    """Where it hides no data."""
    axes.legend(
        loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False, fontsize=9, borderaxespad=0
    )


def rendered(figure: "Figure", file_format: str) -> bytes:
    """The figure as "png", "pdf" or "svg"."""
    import matplotlib

    content = io.BytesIO()
    # Journals refuse Type 3 fonts. A name in a script that the font lacks is not worth a warning.
    with matplotlib.rc_context({"pdf.fonttype": 42}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(content, format=file_format, dpi=200)
    return content.getvalue()


def save_figure(figure: "Figure", stem: Path, formats: Sequence[str] = ("png", "pdf")) -> None:
    for file_format in formats:
        write_whole(stem.with_name(f"{stem.name}.{file_format}"), rendered(figure, file_format), replace=True)
