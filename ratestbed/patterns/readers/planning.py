"""The files of radio planning tools: MSI/Planet and Radio Mobile's .ant."""

import re

import numpy as np

from ratestbed.errors import InputError
from ratestbed.patterns.readers.choices import NUMBER, Choices
from ratestbed.patterns.readers.trace import Trace

_DIPOLE_DBI = 2.15
_SECTION = re.compile(r'^[ \t"]*(horizontal|vertical)[ \t,;:"]*(\d{1,6})?[ \t,;"]*$', re.I | re.M)
_GAIN = re.compile(rf'^[ \t"]*gain[ \t,;:="(]*(db[id])?[ \t)]*({NUMBER})[ \t,;"]*(db[id])?', re.I | re.M)


def _numbers(line: str) -> list[float]:
    """The numbers on a line that holds nothing else."""
    line = line.replace('"', "").replace("°", "").strip(" \t,;")
    if "." not in line and re.search(r"\d[ \t;]", line):
        line = line.replace(",", ".")
    cells = re.split(r"[\s,;]+", line)
    return [float(cell) for cell in cells] if all(re.fullmatch(NUMBER, cell) for cell in cells) else []


def _section_rows(body: str, first_line: int) -> list[list[float]]:
    rows: list[list[float]] = []
    stray = None
    for number, line in enumerate(body.split("\n"), first_line):
        values = _numbers(line)
        if values and (stray or len(values) > 2 or (rows and len(values) != len(rows[0]))):
            raise InputError(f"line {stray or number}: this is not an angle and a level. Mend or remove it")
        if values:
            rows.append(values)
        elif line.strip(' \t,;"') and line.lstrip()[0] not in "#%!":
            stray = stray or number
    return rows


def read_msi(text: str, choices: Choices) -> list[Trace] | None:
    """Keys, then HORIZONTAL and VERTICAL sections of attenuation below the peak."""
    sections = list(_SECTION.finditer(text))
    if not any(section[2] for section in sections) and not (sections and _GAIN.search(text)):
        return None
    gain = _GAIN.search(re.sub(r"(?<=\d),(?=\d)", ".", text[:20_000]))
    # The format's own unit of gain is dBd.
    peak_db = float(gain[2]) + (0 if "dbi" in gain[0].lower() else _DIPOLE_DBI) if gain else 0.0
    traces = []
    for section, end in zip(sections, [*(later.start() for later in sections[1:]), len(text)], strict=True):
        name, line = section[1].lower(), text.count("\n", 0, section.start()) + 1
        rows = np.array(_section_rows(text[section.end() : end], line))
        promised = int(section[2] or len(rows))
        if len(rows) < promised:
            raise InputError(
                f"line {line}: {promised} {name} rows are promised, but {len(rows)} follow. Is it cut short?"
            )
        if not len(rows):
            continue
        angle_deg = rows[:, 0] if rows.shape[1] == 2 else np.arange(len(rows)) * 360 / (promised or len(rows))
        # Some vendors write the attenuation with a minus sign.
        is_gain = choices.scale == "db" or (choices.scale is None and -rows[:, -1].min() > rows[:, -1].max())
        level_db = peak_db + (rows[:, -1] if is_gain else -rows[:, -1])
        traces.append(Trace(name=name, angle_deg=angle_deg, level_db=level_db, absolute=bool(gain)))
    return traces


def read_ant(text: str, choices: Choices) -> list[Trace] | None:
    """One level in dB a line: 360 horizontal ones, and mostly as many vertical ones."""
    if choices.step_deg or choices.scale not in (None, "db") or len(text) > 100_000:
        return None
    cells = [cell.replace(",", ".") for line in text.split("\n") if (cell := line.strip(' \t,;"'))]
    if len(cells) not in (360, 540, 541, 720) or not all(re.fullmatch(NUMBER, cell) for cell in cells):
        return None
    level_db = np.array(cells, float)
    blocks = {"horizontal": level_db[:360], "vertical": level_db[360:]}
    # Levels are relative to the peak, or else gains whose two cuts share it. Other lists have any step.
    peak_db = level_db.max()
    share_a_peak = len(level_db) == 720 and all(block.max() > peak_db - 0.5 for block in blocks.values())
    if level_db.min() >= 0 or not -3 < peak_db < (50 if share_a_peak and level_db[0] > peak_db - 3 else 3):
        return None
    return [
        Trace(name=name, angle_deg=np.arange(len(block), dtype=float), level_db=block)
        for name, block in blocks.items()
        if len(block)
    ]
