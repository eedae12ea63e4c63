"""Self-contained HTML pages, built from a few kinds of block. All text is escaped."""

import base64
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from ratestbed.files.writing import write_whole
from ratestbed.reports.plots import Plot, rendered

log = logging.getLogger(__name__)

REPORT_FILE = "report.html"


@dataclass(frozen=True)
class Heading:
    """The heading of a section."""

    text: str


@dataclass(frozen=True)
class Text:
    """A paragraph. Any tone but `plain` puts it in a coloured box."""

    text: str
    tone: Literal["plain", "good", "warning", "bad"] = "plain"


@dataclass(frozen=True)
class Headlines:
    """The few numbers that a reader came for, as (label, value)."""

    items: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Grid:
    """A table, for a page or the terminal."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Plots:
    """Plots side by side, or one below the other on a narrow screen."""

    items: Sequence[Plot]


Block = Heading | Text | Headlines | Grid | Plots


@dataclass(frozen=True)
class Page:
    """The content of a report."""

    title: str
    blocks: Sequence[Block]
    simulated: bool | None
    """None where that is not known, as for a pattern file."""
    alarms: Sequence[str] = ()
    """Warnings that a transmitter may still be on. They stand above everything else."""
    refresh_s: int | None = None
    """If it is given, the page reloads itself this often."""


def plots_in(blocks: Sequence[Block]) -> list[Plot]:
    """Return all plots of a page, in order."""
    return [plot for block in blocks if isinstance(block, Plots) for plot in block.items]


def _image_uri(plot: Plot) -> str | None:
    """Return a plot as the address of an image, or None if it cannot be drawn."""
    try:
        (svg,) = rendered(plot.draw, ["svg"])
    except Exception as error:  # the rest of the page holds the result, and perhaps a warning about safety
        log.warning("the figure %s could not be drawn (%s: %s)", plot.name, type(error).__name__, error)
        return None
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()


def render_page(
    title: str,
    blocks: Sequence[Block],
    *,
    simulated: bool | None,
    refresh_s: int | None = None,
    alarms: Sequence[str] = (),
) -> str:
    """Return a page as HTML. `alarms` stand above everything else, and `refresh_s` makes it reload itself."""
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    return environment.get_template("page.html.j2").render(
        title=title,
        blocks=[(type(block).__name__, block) for block in blocks],
        simulated=simulated,
        refresh_s=refresh_s,
        alarms=alarms,
        image_uri=_image_uri,
    )


def write_page(page: Page, folder: Path) -> None:
    """Write a page as the report of a folder."""
    html = render_page(
        page.title, page.blocks, simulated=page.simulated, refresh_s=page.refresh_s, alarms=page.alarms
    )
    write_whole(folder / REPORT_FILE, html, replace=True)
