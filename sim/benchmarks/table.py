"""How every benchmark prints each figure beside its target, and writes its part of the results page."""

import os
import platform
import re
import sys
from collections.abc import Iterable
from datetime import date
from pathlib import Path

Row = tuple[str, str, str, bool]
"""What was measured, the figure, the target (empty if there is none), and whether it is met."""

RESULTS_PAGE = Path(__file__).parents[2] / "docs/results.md"


def _table(rows: list[Row]) -> list[str]:
    lines = ["| What | Measured | Target |", "|---|---|---|"]
    for name, figure, target, met in rows:
        # A row that is set in belongs to the last one that is not.
        cells = (re.sub("^ +", "&emsp;", name), figure, target if met else f"{target}: **missed**")
        lines.append("| " + " | ".join(cell.replace("|", "∣").replace("<", "&lt;") for cell in cells) + " |")
    return lines


def _section(name: str, arguments: list[str], conditions: str, rows: list[Row]) -> str:
    """Return a benchmark's part of the page: its conditions, its command and its figures."""
    times = os.times()
    cpu_min = (times.user + times.system + times.children_user + times.children_system) / 60
    machine = f"{os.cpu_count()} cores ({platform.system()}, {platform.machine()})"
    command = " ".join([f"python -m sim.benchmarks.{name}", *arguments])
    ran = f"`{command}` gave these on {date.today()}, in {cpu_min:.1f} minutes of CPU time on {machine}."
    return "\n".join([f"## {name}", "", conditions, "", ran, "", *_table(rows), ""])


def record(section: str, page: Path = RESULTS_PAGE) -> None:
    """Put a section into the results page, in place of the one with the same heading."""
    introduction, *others = re.split(r"(?m)^(?=## )", page.read_text(encoding="utf-8"))
    by_heading = {each.partition("\n")[0]: each.strip() for each in [*others, section]}
    sections = [by_heading[heading] for heading in sorted(by_heading)]
    page.write_text("\n\n".join([introduction.strip(), *sections]) + "\n", encoding="utf-8")


def report(rows: Iterable[Row]) -> int:
    """Print the rows as they come, and return the exit code: 1 if a target is missed.

    With RECORD=1 in the environment, the rows also go into the results page, under the benchmark's docstring.
    """
    seen = []
    for name, figure, target, met in rows:
        print(
            f"{name:58} {figure:30} {target and 'target '}{target}{'' if met else '  MISSED'}".rstrip(),
            flush=True,
        )
        seen.append((name, figure, target, bool(met)))
    if os.environ.get("RECORD"):
        conditions = (sys.modules["__main__"].__doc__ or "").strip()
        record(_section(Path(sys.argv[0]).stem, sys.argv[1:], conditions, seen))
    return int(not all(met for *_, met in seen))
