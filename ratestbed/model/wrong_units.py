"""Finds values that are allowed, but look as if they were meant in another unit.

It reads tables that are not yet validated, so that its warnings can be shown beside a file's errors.
"""

import math
from collections.abc import Mapping
from typing import Any

from ratestbed.model.table import plain_key

_LARGEST_ROOM_M = 100
_LARGEST_CELL_M = 1000
_WIDEST_USUAL_SPACING_M = 2
_MAX_WARNINGS_PER_LIST = 8


def _value(table: Any, key: str) -> Any:
    """Return the value of a key in any letter case, or None if this is no table or lacks the key."""
    if not isinstance(table, Mapping):
        return None
    return next((value for written, value in table.items() if plain_key(written) == key), None)


def _number(value: Any) -> float:
    """Return a value as a finite number, or else NaN, for which every comparison is false."""
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
    return number if math.isfinite(number) else math.nan


def _items(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else []


def _vector(value: Any) -> list[float]:
    numbers = [_number(item) for item in _items(value)]
    return numbers if len(numbers) == 3 else [math.nan] * 3


def position_warnings(tables: Mapping[str, Any], *, is_indoors: bool) -> list[str]:
    """Return a sentence for each user or source whose position seems to be in centimetres or millimetres.

    A scenario may be outdoors and large, so there a position must also be in whole numbers, or very far.
    """
    warnings = []
    for name in ("users", "sources"):
        for index, table in enumerate(_items(_value(tables, name))):
            position = _vector(_value(table, "position_m"))
            distance_m = math.hypot(*position)
            is_suspect = is_indoors or all(coordinate.is_integer() for coordinate in position)
            if distance_m > (_LARGEST_ROOM_M if is_suspect else _LARGEST_CELL_M):
                in_metres = ", ".join(f"{coordinate / 100:g}" for coordinate in position)
                warnings.append(
                    f"{name}[{index}].position_m is {distance_m:.0f} m away, which looks like centimetres "
                    f"or mm. If it is in centimetres, write [{in_metres}]"
                )
    return warnings[:_MAX_WARNINGS_PER_LIST]


def _array_warnings(array: Any) -> list[str]:
    """Return the warnings about the [array] table."""
    warnings = []
    zenith_deg = _number(_value(array, "max_zenith_deg"))
    if 0 < zenith_deg < 1.6:
        warnings.append(f"array.max_zenith_deg = {zenith_deg:g} looks like radians, not degrees")
    spacing_m = _number(_value(array, "spacing_m"))
    if spacing_m > _WIDEST_USUAL_SPACING_M:
        warnings.append(
            f"array.spacing_m = {spacing_m:g} looks like centimetres. If so, write {spacing_m / 100:g}"
        )
    positions = [_vector(item) for item in _items(_value(array, "positions_m"))]
    gap_m = min((math.dist(positions[0], other) for other in positions[1:]), default=0)
    if gap_m > _WIDEST_USUAL_SPACING_M:
        warnings.append(
            f"array.positions_m puts the neighbour of element 0 at {gap_m:g} m, which looks like "
            "centimetres or mm. Write the positions in metres"
        )
    return warnings


def unit_warnings(tables: Mapping[str, Any], *, is_indoors: bool) -> list[str]:
    """Return a sentence for each value of a scenario that seems to be in the wrong unit."""
    warnings = _array_warnings(_value(tables, "array"))
    link = _value(tables, "link")
    noise_dbm = _number(_value(link, "noise_dbm"))
    if -20 < noise_dbm <= 0:
        warnings.append(f"link.noise_dbm = {noise_dbm:g} is very high for a level in dBm")
    wavelength_m = _number(_value(link, "wavelength_m"))
    if 2 < wavelength_m <= 10:
        warnings.append(
            f"link.wavelength_m = {wavelength_m:g} looks like GHz or cm. "
            f"For {wavelength_m:g} GHz, write frequency_hz = {wavelength_m:g}e9 in its place"
        )
    return warnings + position_warnings(tables, is_indoors=is_indoors)
