"""Small JSON files that say what a folder's figures were drawn from, so that they can be drawn again."""

import json
import os
from pathlib import Path
from typing import TypeVar

from ratestbed.errors import InputError
from ratestbed.files.stored import Stored
from ratestbed.files.text import read_text
from ratestbed.files.tomlfile import MAX_TOML_BYTES, validate
from ratestbed.files.writing import write_whole

Recipe = TypeVar("Recipe", bound=Stored)


def path_from(folder: Path, target: Path) -> str:
    """Return the way from a recipe's folder to a file, which still holds if both are moved together."""
    try:
        return Path(os.path.relpath(target.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on Windows there is no relative path to another drive
        return str(target.resolve())


def write_recipe(path: Path, recipe: Stored) -> None:
    """Write a recipe as a new file."""
    write_whole(path, json.dumps(recipe.as_json(), indent=2) + "\n")


def read_recipe(path: Path, recipe_type: type[Recipe]) -> Recipe:
    """Read a recipe of format version 1."""
    try:
        values = json.loads(read_text(path, MAX_TOML_BYTES))
        version = values["format_version"]
    except (json.JSONDecodeError, RecursionError, TypeError, KeyError):
        raise InputError(f"{path}: it is damaged. Repeat the command that made this folder") from None
    if version != 1:
        raise InputError(f"{path}: format version {version!r} needs a newer ratestbed")
    return validate(recipe_type, values, path)
