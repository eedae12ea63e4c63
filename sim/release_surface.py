"""Lists what the installed ratestbed makes public, and keeps what its commands write.

At a release, run `python -m sim.release_surface tests/formats/release-VERSION` and commit that folder.
The tests then hold every later version to it.
"""

import dataclasses
import importlib
import inspect
import json
import lzma
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer

import ratestbed
from ratestbed.cli.app import build_app

INPUTS = Path(__file__).parents[1] / "tests/formats/release-inputs"
DEVICE_REFERENCE = Path(__file__).parents[1] / "docs/reference/devices.md"
COMMANDS = {
    "run": "run bench.toml --max-moves 6 --out run",
    "run-own": "run bench.toml --strategy mylab.py:tilted --out run-own",
    "experiment": "experiment plan.toml bench.toml --out experiment",
    "experiment-own": "experiment plan.toml bench.toml --strategy mylab.py:tilted --out experiment-own",
    "calibrate": "calibrate run bench.toml --plan sweep.toml --out calibrate",
    "track": "track bench.toml --duration-s 2 --out track",
    "link": "link snapshot.toml --max-moves 4 --out link",
    "dry-run": "experiment plan.toml bench.toml --dry-run",
    "replay": "replay run",
    "compare": "compare run experiment --out compare",
    "optimize": "optimize bench.toml",
    "study": "study --sweep directivity=2 --drops 1 --workers 1 --out study",
    "point": "point bench.toml --zenith-deg 10",
    "park": "park bench.toml",
    "sound": "sound bench.toml",
    "devices": "devices",
    "doctor": "doctor bench.toml --no-move",
    "fit": "calibrate fit cut.csv --no-plots",
}
"""Each runs with --json, in a copy of the inputs. A release that lacks one is not held to it."""


def _parameters(name: str, function: Any) -> Iterator[str]:
    """Yield each way to pass an argument, and each argument that may be left out."""
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.name.startswith("_") or parameter.name == "self":
            continue
        yield f"{name}({parameter.name}=)"
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"{name}({parameter.name} in place {place})"
        if parameter.default is not parameter.empty:
            yield f"{name}({parameter.name} left out)"


def _public_values() -> Iterator[tuple[str, Any]]:
    yield from ((name, getattr(ratestbed, name)) for name in ratestbed.__all__)
    devices = importlib.import_module("ratestbed.devices")
    yield from ((f"devices.{name}", getattr(devices, name)) for name in devices.__all__)


def python_names() -> Iterator[str]:
    """Yield every public name, with its attributes, methods and arguments."""
    for name, value in _public_values():
        yield name
        if inspect.isfunction(value) or dataclasses.is_dataclass(value):
            yield from _parameters(name, value)
        for base in getattr(value, "__mro__", ()):
            if not base.__module__.startswith("ratestbed"):
                continue
            for member in {*vars(base), *vars(base).get("__annotations__", ())}:
                if not member.startswith(("_", "model_")):
                    yield f"{name}.{member}"
                    if inspect.isfunction(vars(base).get(member)):
                        yield from _parameters(f"{name}.{member}", getattr(value, member))


def _is_promised(name: str) -> bool:
    """Return whether a name is public. Of the device roles' members, only those in the reference are."""
    documented = re.findall(r"\w+", DEVICE_REFERENCE.read_text(encoding="utf-8"))
    return not name.startswith("devices.") or set(re.findall(r"\w+", name)[1:]) <= set(documented)


def flags(command: Any = None, name: str = "ratestbed") -> Iterator[str]:
    """Yield every command, each of its flags, and the place of each of its arguments."""
    command = command or typer.main.get_command(build_app())
    yield name
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    yield from (f"{name} with argument {place}" for place in range(len(arguments)))
    for option in (each for each in command.params if each not in arguments):
        yield from (f"{name} {flag}" for flag in (*option.opts, *option.secondary_opts))
    for word, inner in getattr(command, "commands", {}).items():
        yield from flags(inner, f"{name} {word}")


def json_keys(value: Any, path: str = "") -> set[str]:
    """Return the path of every key in a JSON value, such as `points.scheme`."""
    if isinstance(value, list):
        return {key for item in value for key in json_keys(item, path)}
    if not isinstance(value, dict):
        return set()
    return {inner for key, item in value.items() for inner in (path + key, *json_keys(item, f"{path}{key}."))}


def copy_inputs(folder: Path) -> None:
    """Put the files that the commands read into a folder."""
    shutil.copytree(INPUTS, folder, dirs_exist_ok=True)
    shutil.copy(INPUTS.parent / "fit-1/cut.csv", folder)


def main(out: Path) -> None:
    """Write surface.json, and the record of each command that keeps one."""
    out.mkdir()
    keys = {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        copy_inputs(folder)
        for label, line in COMMANDS.items():
            command = [sys.executable, "-m", "ratestbed", *line.split(), "--json"]
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
            if done.returncode:
                print(f"left out, {label}: {done.stderr.strip().splitlines()[-1]}")
                continue
            keys[label] = sorted(json_keys(json.loads(done.stdout)))
            record = folder / label / "events.jsonl"
            if record.is_file():
                portable = record.read_text().replace(f"{folder}/", "")
                (out / f"{label}.jsonl.xz").write_bytes(lzma.compress(portable.encode()))
    surface = {
        "python": sorted(filter(_is_promised, set(python_names()))),
        "flags": sorted(flags()),
        "json": keys,
    }
    (out / "surface.json").write_text(json.dumps(surface, indent=0) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
