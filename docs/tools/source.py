"""Reads from the source what Python drops on import: docstrings of attributes, and annotations as written."""

import functools
import sys
from pathlib import Path
from typing import Any

import griffe

from docs.tools.markdown import prose


@functools.cache
def _module(name: str) -> griffe.Module:
    path = Path(sys.modules[name].__file__ or "")
    return griffe.visit(name, path, path.read_text(encoding="utf-8"))


def definition_of(value: Any) -> Any:
    """Return the definition of one of the package's classes or functions."""
    return _module(value.__module__).members[value.__name__]


def members_of(cls: type) -> dict[str, Any]:
    """Return the public attributes and methods of a class, with those that it inherits within the package."""
    members = {}
    for base in reversed(cls.__mro__):
        if base.__module__.startswith("ratestbed."):
            members.update(definition_of(base).members)
    return {name: member for name, member in members.items() if not name.startswith("_")}


def docstring_of(definition: Any) -> str:
    """Return a definition's docstring, which may be empty."""
    return definition.docstring.value if definition.docstring else ""


def summary_of(value: Any) -> str:
    """Return the first paragraph of the docstring of a class or function, as Markdown."""
    return prose(docstring_of(definition_of(value)).partition("\n\n")[0])
