"""Says a Python annotation in the words of a TOML or JSON file."""

import dataclasses
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import numpy as np
from pydantic import BaseModel

from ratestbed.model.table import parts_of

_PLAIN_TYPES = {bool: "true or false", int: "integer", float: "number", str: "text", Path: "path"}
_BOUND_SIGNS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "&lt;"}


def is_model(annotation: Any) -> bool:
    """Return whether an annotation is a class with fields of its own."""
    if not isinstance(annotation, type) or get_origin(annotation):
        return False
    return issubclass(annotation, BaseModel) or dataclasses.is_dataclass(annotation)


def models_in(annotation: Any) -> list[type]:
    """Return the classes with fields that an annotation holds, alone or in a list."""
    return [part for part in parts_of(annotation) if is_model(part)]


def _list_in_words(arguments: tuple[Any, ...], mapping: str, null: str | None) -> str:
    is_any_length = len(arguments) == 1 or arguments[-1] is Ellipsis
    item = type_in_words(arguments[0], mapping, null)
    if is_any_length:
        return f"list of {_plural(item)}"
    return f"list of {len(arguments)} {_plural(item)}"


def _plural(words: str) -> str:
    first, space, rest = words.partition(" ")
    is_noun = first in ("integer", "number", "text", "path", "list", "table", "object")
    return f"{first}s{space}{rest}" if is_noun else words


def type_in_words(annotation: Any, mapping: str, null: str | None = None) -> str:
    """Return a type in words.

    Args:
        annotation: The type.
        mapping: The format's word for a group of keys: `table` or `object`.
        null: The format's word for None, if it has one.
    """
    origin = get_origin(annotation)
    arguments = get_args(annotation)
    if origin is Annotated:
        return type_in_words(arguments[0], mapping, null)
    if origin is Literal:
        return ", ".join(f"`{json.dumps(choice)}`" for choice in arguments)
    if origin in (Union, UnionType):
        words = [null if part is NoneType else type_in_words(part, mapping, null) for part in arguments]
        return " or ".join(dict.fromkeys(filter(None, words)))
    if origin in (list, tuple):
        return _list_in_words(arguments, mapping, null)
    if origin in (dict, Mapping) or is_model(annotation):
        return mapping
    # Only numpy's arrays are left. How numpy spells their type differs between its versions.
    if annotation not in _PLAIN_TYPES and (origin is np.ndarray or "NDArray" in repr(annotation)):
        return "array"
    return _PLAIN_TYPES[annotation]


def bounds_in_words(constraints: Iterable[Any]) -> str:
    """Return the allowed range of a number, from pydantic's constraints on it."""
    bounds = {
        name: getattr(constraint, name)
        for constraint in constraints
        for name in _BOUND_SIGNS
        if getattr(constraint, name, None) is not None
    }
    if bounds.keys() == {"ge", "le"}:
        return f"{number(bounds['ge'])} to {number(bounds['le'])}"
    return " and ".join(
        f"{sign} {number(bounds[name])}" for name, sign in _BOUND_SIGNS.items() if name in bounds
    )


def number(value: float) -> str:
    """Return a number as one would write it in a file, such as 0.5 or 2.4e9."""
    mantissa, _, exponent = f"{value:g}".partition("e")
    if isinstance(value, int) and float(f"{value:g}") != value:
        return str(value)
    return f"{mantissa}e{int(exponent)}" if exponent else mantissa
