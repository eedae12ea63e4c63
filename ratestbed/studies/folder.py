"""A study's folder: `study.json` holds the plan, and `results.jsonl` grows by a line for each task."""

import contextlib
import json
import logging
from collections.abc import Callable, Iterator
from importlib.metadata import version
from pathlib import Path

from ratestbed.errors import InputError, RatestbedError
from ratestbed.files.text import read_text
from ratestbed.files.tomlfile import MAX_TOML_BYTES, validate
from ratestbed.files.writing import RESULTS_FOLDER, json_line, new_folder, write_whole
from ratestbed.safety.locks import hold_locks
from ratestbed.studies.plan import StudyPlan
from ratestbed.studies.tasks import Outcome, Task

log = logging.getLogger(__name__)

PLAN_FILE, RESULTS_FILE = "study.json", "results.jsonl"
LAST_FILE = "drops.csv"
"""Written last of all, so a folder without it is unfinished."""
_OUTCOME_KEYS = {"scheme", "method", "status", "ee_bps_hz_per_w"}


def read_plan(folder: Path) -> tuple[StudyPlan, str]:
    """The plan, and the version of ratestbed that began it."""
    path = folder / PLAN_FILE
    try:
        stored = json.loads(read_text(path, 4 * MAX_TOML_BYTES))
        begun_by = str(stored.pop("ratestbed_version"))
    except (json.JSONDecodeError, RecursionError, AttributeError, TypeError, KeyError):
        raise InputError(f"{path}: this is not the plan of a study. Choose another --out") from None
    if stored.get("format_version") != 1:
        raise InputError(f"{path}: format version {stored.get('format_version')!r} needs a newer ratestbed")
    return validate(StudyPlan, stored, path), begun_by


def folder_for(plan: StudyPlan, chosen: Path | None) -> Path:
    """A folder that holds the start of this same study, or else a new one."""
    if chosen is not None and (chosen / PLAN_FILE).is_file():
        _check_same_study(chosen, plan)
        return chosen
    for folder in sorted(RESULTS_FOLDER.glob("study-*"), reverse=True) if chosen is None else []:
        with contextlib.suppress(InputError):
            if not (folder / LAST_FILE).exists() and read_plan(folder) == (plan, version("ratestbed")):
                return folder
    folder = new_folder(chosen, "study")
    stored = plan.model_dump(mode="json") | {"ratestbed_version": version("ratestbed")}
    write_whole(folder / PLAN_FILE, json.dumps(stored, indent=2) + "\n")
    return folder


def _check_same_study(folder: Path, plan: StudyPlan) -> None:
    stored, begun_by = read_plan(folder)
    differing = [name for name, value in plan if getattr(stored, name) != value]
    if differing:
        raise InputError(
            f"{folder}: it holds a study that differs in {', '.join(differing)}, and is never overwritten. "
            f"Repeat the arguments in its {PLAN_FILE} to continue it, or choose another --out"
        )
    if begun_by != version("ratestbed"):
        log.warning(
            "%s: begun by ratestbed %s, whose numbers may differ from this version's", folder, begun_by
        )


def read_results(folder: Path) -> dict[Task, list[Outcome]]:
    """The finished tasks. A torn or damaged line is skipped, so that its task runs again."""
    path, results = folder / RESULTS_FILE, {}
    for line in path.read_bytes().splitlines() if path.is_file() else []:
        with contextlib.suppress(ValueError, KeyError, TypeError, RecursionError):
            entry = json.loads(line)
            if entry["outcomes"] and all(set(outcome) >= _OUTCOME_KEYS for outcome in entry["outcomes"]):
                results[entry["sweep"], entry["value"], entry["drop"]] = entry["outcomes"]
    return results


@contextlib.contextmanager
def appending(folder: Path) -> Iterator[Callable[[Task, list[Outcome]], None]]:
    """Yields `keep(task, outcomes)`, and holds the folder against a second study."""
    path = folder / RESULTS_FILE
    try:
        with (
            hold_locks([str(folder.resolve())], "Wait, or choose another --out"),
            path.open("a+b", buffering=0) as file,
        ):
            if file.tell():
                file.seek(-1, 2)
                file.write(b"" if file.read(1) == b"\n" else b"\n")

            def keep(task: Task, outcomes: list[Outcome]) -> None:
                entry = dict(zip(("sweep", "value", "drop"), task, strict=True), outcomes=outcomes)
                file.write(f"{json_line(entry)}\n".encode())

            yield keep
    except OSError as error:
        raise RatestbedError(f"{path}: cannot be written ({error.strerror}). Check free space") from None
