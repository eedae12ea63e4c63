"""Self-contained HTML pages, built from a few kinds of block. All text is escaped."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from ratestbed.reports.figures import rendered

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Text:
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
    """(figure, caption) side by side, or one below the other on a narrow screen."""

    items: Sequence[tuple["Figure", str]]


Block = Heading | Text | Headlines | Grid | Plots


def _data_uri(figure: "Figure") -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(rendered(figure, "svg")).decode()


def render_page(title: str, blocks: Sequence[Block], *, simulated: bool, refresh_s: int | None = None) -> str:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    return environment.get_template("page.html.j2").render(
        title=title,
        blocks=[(type(block).__name__, block) for block in blocks],
        simulated=simulated,
        refresh_s=refresh_s,
        data_uri=_data_uri,
    )
