"""Antenna pattern files, recognised by their content."""

import logging
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

from ratestbed.errors import InputError
from ratestbed.files.text import decode, plain_signs, read_bytes
from ratestbed.patterns.data import Cut, Sphere, joined
from ratestbed.patterns.readers.choices import MAX_CUTS, MAX_PATTERN_BYTES, Choices, chosen_frequencies
from ratestbed.patterns.readers.planning import read_ant, read_msi
from ratestbed.patterns.readers.solvers import read_ffd, read_ffs, read_nec
from ratestbed.patterns.readers.tables.assemble import read_tables
from ratestbed.patterns.readers.tables.cells import text_rows, workbook_rows
from ratestbed.patterns.readers.touchstone import SUFFIX, read_touchstone_folder
from ratestbed.patterns.readers.trace import Trace, to_patterns

__all__ = ["Choices", "Cut", "read_cuts", "read_patterns"]

log = logging.getLogger(__name__)

_NO_CHOICES = Choices()
_DOS_END_OF_FILE = "\x1a"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def _workbook_traces(content: bytes, choices: Choices) -> list[Trace]:
    found, refusals = {}, []
    for title, rows in workbook_rows(content):
        try:
            found[title] = read_tables(rows, "\t", choices)
        except InputError as error:
            refusals.append(f"sheet {title!r}: {error}")
    found = {title: traces for title, traces in found.items() if traces}
    if refusals and not found:
        raise InputError(refusals[0])
    for refusal in refusals:
        log.warning("left out %s", refusal)
    named = len(found) > 1
    return [
        replace(trace, name=joined(title if named else "", trace.name))
        for title, traces in found.items()
        for trace in traces
    ]


def _traces(path: Path, choices: Choices) -> list[Trace]:
    if path.is_dir():
        try:
            return read_touchstone_folder(path, choices)
        except OSError as error:
            raise InputError(f"cannot be read ({error.strerror}). Check its permissions") from None
    content = read_bytes(path, MAX_PATTERN_BYTES)
    if content.startswith(b"PK\x03\x04"):
        return _workbook_traces(content, choices)
    if content.startswith(_OLD_EXCEL):
        raise InputError("this is an old Excel file. Save it as .xlsx or CSV")
    text = plain_signs(decode(content, path)).replace(_DOS_END_OF_FILE, "")
    if SUFFIX.fullmatch(path.suffix) or re.search(r"(?im)^# *[gmk]?hz +s +(db|ma|ri)\b", text[:5000]):
        raise InputError("one Touchstone file holds one angle. Name the folder that holds one for each angle")
    for reader in (read_ffd, read_ffs, read_nec, read_msi, read_ant):
        if (traces := reader(text, choices)) is not None:
            return traces
    return read_tables(*text_rows(text), choices)


def _patterns(path: Path, choices: Choices) -> list[Cut | Sphere]:
    traces = _traces(path, choices)
    wanted_hz = chosen_frequencies(
        [trace.frequency_hz for trace in traces if trace.frequency_hz], choices.frequency
    )
    traces = [trace for trace in traces if not trace.frequency_hz or trace.frequency_hz in wanted_hz]
    if not traces:
        raise InputError(
            "found no pattern in it. It needs at least 4 rows of angle and level, "
            "or to be an MSI, .ant, NEC, HFSS or CST pattern"
        )
    patterns = [pattern for trace in traces[: MAX_CUTS + 1] for pattern in to_patterns(trace)]
    if len(patterns) > MAX_CUTS:
        raise InputError(f"it holds over {MAX_CUTS} patterns. Choose with --level-column or --frequency")
    seen: Counter[str] = Counter()
    for index, pattern in enumerate(patterns):
        seen[pattern.name] += 1
        if seen[pattern.name] > 1:
            patterns[index] = replace(pattern, name=joined(pattern.name, f"({seen[pattern.name]})"))
    return patterns


def read_patterns(path: Path, choices: Choices = _NO_CHOICES) -> list[Cut | Sphere]:
    try:
        return _patterns(path, choices)
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None


def read_cuts(path: Path, choices: Choices = _NO_CHOICES) -> list[Cut]:
    """Every cut in a file. A 3-D pattern gives the two principal cuts through its beam."""
    cuts = []
    for pattern in read_patterns(path, choices):
        if isinstance(pattern, Cut):
            cuts.append(pattern)
        else:
            from ratestbed.patterns.sphere import BeamView  # scipy is slow to load

            cuts += BeamView(pattern).principal_cuts()
    return cuts
