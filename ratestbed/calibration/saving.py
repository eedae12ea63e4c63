"""Writes a calibration as TOML that a person can read and edit."""

import re
from pathlib import Path

import tomli_w

from ratestbed.calibration.entries import PATTERN_KEYS, RANGES, Element, Value
from ratestbed.calibration.file import FILE_NAME, Calibration
from ratestbed.files.writing import write_whole

_NUMBER_LIST = re.compile(r"\[\n([-+\d.e,\s]+)\]")


def _value_text(value: Value) -> str:
    assumed = ", assumed = true" if value.assumed else ""
    return f"{{ value = {value.value!r}, ci95 = {value.ci95!r}{assumed} }}"


def _element_text(element: Element) -> str:
    """Write an element with one line for each quantity, where tomli_w would write a table for each."""
    plain_keys = element.model_dump(exclude={*RANGES, *PATTERN_KEYS}, exclude_none=True)
    lines = ["", "[[elements]]", tomli_w.dumps(plain_keys).strip()]
    for key in Element.model_fields:
        if key in RANGES and element.values(key):
            texts = [_value_text(value) for value in element.values(key)]
            lines.append(f"{key} = {texts[0]}" if len(texts) == 1 else f"{key} = [{', '.join(texts)}]")
        elif key in PATTERN_KEYS and getattr(element, key):
            lines += [f"{key} = [", *(f"  {list(row)}," for row in getattr(element, key)), "]"]
    return "\n".join(lines) + "\n"


def save_calibration(calibration: Calibration, folder: Path) -> Path:
    """Save it in the folder, under a name that no earlier calibration has. Returns the file's path."""
    path = folder / FILE_NAME
    number = 1
    while path.exists():
        number += 1
        path = folder / FILE_NAME.replace(".", f"-{number}.")
    notice = "# SIMULATED: no hardware was measured.\n" if calibration.simulated else ""
    notice += (
        "# A ratestbed calibration. Each 95% interval is value ± ci95. Pairs are (first axis, second axis).\n"
    )
    head = {key: value for key, value in calibration.content().items() if key != "elements"}
    head_text = _NUMBER_LIST.sub(
        lambda found: f"[{' '.join(found[1].split()).rstrip(',')}]", tomli_w.dumps(head)
    )
    write_whole(path, notice + head_text + "".join(map(_element_text, calibration.elements)))
    return path
