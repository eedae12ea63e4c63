"""Reading the KEY=VALUES arguments of `ratestbed study`."""

import math
from difflib import get_close_matches

from ratestbed.errors import InputError
from ratestbed.files.text import plain_signs
from ratestbed.studies.plan import KEYS, MAX_SWEEP_VALUES, PAPER_SWEEPS


def parse_sweeps(arguments: list[str]) -> dict[str, tuple[float, ...]]:
    """Read sweeps written as KEY=1,2,3 or KEY=FIRST:LAST:STEP. The paper's keys need no values."""
    sweeps = {}
    for key, text in _by_key(arguments, "--sweep").items():
        source = f"--sweep {key}={text[:60]}"
        if not text and key not in PAPER_SWEEPS:
            raise InputError(f"--sweep {key}: give its values, as {key}=1,2,3 or {key}=FIRST:LAST:STEP")
        values = _values(text, source) if text else PAPER_SWEEPS[key]
        if len(values) > MAX_SWEEP_VALUES:
            raise InputError(f"{source}: over the limit of {MAX_SWEEP_VALUES} values. Give fewer")
        sweeps[key] = tuple(sorted(set(values)))
    return sweeps


def parse_settings(arguments: list[str]) -> dict[str, float]:
    """Read settings written as KEY=VALUE."""
    return {key: _number(text, f"--set {key}") for key, text in _by_key(arguments, "--set").items()}


def _by_key(arguments: list[str], option: str) -> dict[str, str]:
    """Return the text after each key, and refuse keys that are unknown or given twice."""
    texts: dict[str, str] = {}
    for argument in arguments:
        written, _, text = plain_signs(argument).partition("=")
        key = written.strip().lower().rpartition(".")[2]  # link.noise_dbm is noise_dbm
        if key not in KEYS:
            nearest = get_close_matches(key, KEYS, n=1, cutoff=0)[0]
            raise InputError(
                f"{option}: unknown key {written!r}. Did you mean {nearest!r}? "
                f"The keys are: {', '.join(KEYS)}"
            )
        if key in texts:
            raise InputError(f"{option}: {key} is given twice. Keep one")
        texts[key] = text.strip()
    return texts


def _number(text: str, source: str) -> float:
    """Read one finite number."""
    try:
        number = float(text.strip().removesuffix("°"))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{source}: {text[:60]!r} is not a number. Write it bare, with a decimal point")
    return number


def _values(text: str, source: str) -> tuple[float, ...]:
    """Read a list of numbers, or a range that includes its last value."""
    if ":" not in text:
        return tuple(_number(part, source) for part in text.strip(",").split(","))
    parts = [_number(part, source) for part in text.split(":")]
    is_rising_range = len(parts) == 3 and 0 < parts[2] <= parts[1] - parts[0]
    if not is_rising_range:
        raise InputError(f"{source}: write a rising range as FIRST:LAST:STEP, such as 0:90:10")
    first, last, step = parts
    # One value past the limit is enough for the caller to refuse the range.
    count = int(min((last - first) / step + 1e-9, MAX_SWEEP_VALUES)) + 1
    return tuple(round(first + index * step, 12) for index in range(count))
