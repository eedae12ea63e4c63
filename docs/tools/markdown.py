"""Small pieces of Markdown."""

import re
from collections.abc import Iterable, Sequence

Blocks = list[str]
"""The headings, paragraphs and tables of a page, in order."""

_CODE_SPAN = re.compile(r"(`[^`]*`)")
_KEY_NAME = re.compile(r"\w*[_.]\w|(?!a )[a-z] |true |false ")


def prose(text: str) -> str:
    """Return text on one line, with the signs escaped that Markdown would take for markup."""
    pieces = _CODE_SPAN.split(" ".join(text.split()))
    pieces[::2] = [re.sub(r"([|*])", r"\\\1", piece).replace("<", "&lt;") for piece in pieces[::2]]
    return "".join(pieces)


def paragraphs(text: str) -> Blocks:
    """Return the paragraphs of a docstring or a help text."""
    return [prose(paragraph) for paragraph in text.split("\n\n") if paragraph.strip()]


def sentence(text: str) -> str:
    """Return a description with a full stop, and with a capital unless it begins with a key or a symbol."""
    text = prose(text)
    if not text:
        return text
    if not _KEY_NAME.match(text):
        text = text[0].upper() + text[1:]
    return text if text.endswith(".") else f"{text}."


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a table, or nothing if it has no rows."""
    lines = [f"| {' | '.join(row)} |" for row in rows]
    if not lines:
        return ""
    return "\n".join([f"| {' | '.join(header)} |", "|" + "---|" * len(header), *lines])


def link_to_heading(heading: str) -> str:
    """Return a link to a heading of the same page."""
    anchor = re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
    return f"[{heading}](#{anchor})"
