"""The styles in which figures are drawn: one for the screen, and one for an IEEE paper."""

import contextlib
import threading
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Style = Literal["default", "ieee"]

IEEE_COLUMN_IN = 3.5
IEEE_PAGE_IN = 7.16
IEEE_MAX_HEIGHT_IN = 8.5
IEEE_TYPE_PT = 8
_WIDEST_FOR_A_COLUMN_IN = 6.0
"""A figure that is wider than this on the screen spans both columns of a paper."""

_SHARED_SETTINGS: dict[str, Any] = {
    "pdf.fonttype": 42,  # TrueType, because journals refuse Type 3 fonts
    "svg.hashsalt": "ratestbed",  # the same record then gives the same file
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.columnspacing": 1.0,
    "legend.handletextpad": 0.5,
    "legend.handlelength": 2.2,
}
_SETTINGS: dict[Style, dict[str, Any]] = {
    "default": {"font.size": 10, "axes.titlesize": 10, "legend.fontsize": 9, "lines.markersize": 4.5},
    "ieee": {
        # STIX matches the Times of the IEEE templates. It comes with matplotlib, so it is always there.
        "font.family": ["STIXGeneral", "DejaVu Sans"],
        "mathtext.fontset": "stix",
        "font.size": IEEE_TYPE_PT,
        "axes.titlesize": IEEE_TYPE_PT,
        "axes.linewidth": 0.6,
        "xtick.major.width": 0.6,
        "ytick.major.width": 0.6,
        "legend.labelspacing": 0.25,
        "lines.linewidth": 1.0,
        "lines.markersize": 3.5,
        "lines.markeredgewidth": 0.7,
        "hatch.linewidth": 0.5,
    },
}

_current: ContextVar[Style] = ContextVar("figure_style", default="default")
_drawing = threading.RLock()
"""Matplotlib's settings are shared by all threads, so only one thread draws at a time."""


@contextlib.contextmanager
def using_style(style: Style) -> Iterator[None]:
    """Draw and save figures in this style within the block. A user's own matplotlib settings do not apply."""
    import matplotlib.style

    with _drawing, matplotlib.style.context(["default", _SHARED_SETTINGS, _SETTINGS[style]]):
        token = _current.set(style)
        try:
            with warnings.catch_warnings():
                # A name in a script that the font lacks is not worth a warning.
                warnings.filterwarnings("ignore", "Glyph .* missing")
                yield
        finally:
            _current.reset(token)


def is_for_paper() -> bool:
    """Return whether the figure that is being drawn is for a paper."""
    return _current.get() == "ieee"


def styled_size_in(screen_size_in: tuple[float, float]) -> tuple[float, float]:
    """Return the width and height, in the current style, of a figure that has this size on the screen."""
    if not is_for_paper():
        return screen_size_in
    width_in, height_in = screen_size_in
    paper_width_in = IEEE_COLUMN_IN if width_in <= _WIDEST_FOR_A_COLUMN_IN else IEEE_PAGE_IN
    # The type shrinks to 80%. Less height than about that would squeeze the axes between their labels.
    height_scale = min(max(paper_width_in / width_in, 0.7), 0.85)
    return paper_width_in, min(height_in * height_scale, IEEE_MAX_HEIGHT_IN)


def finish_for_paper(figure: "Figure") -> None:
    """Remove the title, give all text one size, and keep everything as vectors.

    The titles of single panels stay where there are several, since they say which panel is which.
    """
    from matplotlib.text import Text

    if figure.get_suptitle():
        figure.suptitle("").set_in_layout(False)
    if len(figure.axes) == 1:
        figure.axes[0].set_title("")
    for artist in figure.findobj():
        if artist.get_rasterized():
            artist.set_rasterized(False)
        if isinstance(artist, Text):
            artist.set_fontsize(IEEE_TYPE_PT)
