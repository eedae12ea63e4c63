"""Small tools that the readers of fixed formats share."""

import re
from collections.abc import Sequence
from typing import Protocol, TypeVar

from ratestbed.patterns.readers.choices import NUMBER, AmbiguousFile, Choices, Suggestion

_NUMBER = re.compile(NUMBER)


class _Named(Protocol):
    """Anything that `--table` can choose."""

    @property
    def name(self) -> str: ...


Named = TypeVar("Named", bound=_Named)


def numbers_on(line: str) -> list[float]:
    """Return the numbers on a line that holds nothing else, whatever its delimiter and decimal sign."""
    line = line.replace('"', "").replace("°", "").strip(" \t,;")
    has_decimal_commas = "." not in line and re.search(r"\d[ \t;]", line)
    if has_decimal_commas:
        line = re.sub(r"(?<=\d),(?=\d)", ".", line)
    cells = re.split(r"[\s,;]+", line)
    return [float(cell) for cell in cells] if all(map(_NUMBER.fullmatch, cells)) else []


def chosen_by_name(items: Sequence[Named], choice: str | None) -> list[Named]:
    """Return the items that `--table` names: by whole name, by number from 0, or by a part of the name."""
    if choice is None or not items:
        return list(items)
    wanted = choice.strip().lower()
    for matches in (
        [item for item in items if item.name.lower() == wanted],
        [item for number, item in enumerate(items) if str(number) == wanted],
        [item for item in items if wanted in item.name.lower()],
    ):
        if matches:
            return matches
    suggestions = [
        Suggestion(Choices(table=str(number)), f"for {item.name!r}" if item.name else "")
        for number, item in enumerate(items[:8])
    ]
    raise AmbiguousFile(f"none of its {len(items)} tables is called {choice!r}", suggestions)
