"""The format of events.jsonl, and reading it."""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ratestbed.bench.file import DEFAULT_BENCH, BenchFile
from ratestbed.errors import InputError
from ratestbed.files.tomlfile import validate
from ratestbed.model.arrays import Floats
from ratestbed.model.rig import Sounding

FORMAT_VERSION = 1
EVENTS_FILE = "events.jsonl"
MAX_LINE_BYTES = 64_000_000

Event = dict[str, Any]


_EE_KEYS = "ee_bps_hz_per_w ee_predicted_bps_hz_per_w"
_NEEDED_KEYS = {
    kind: frozenset(keys.split())
    for kind, keys in {
        "start": "command settings seed options simulated bench_file room calibration "
        "keep_captures utc versions",
        "sounding": "step time_s move captures asked channel_re channel_im noise_mw powers_mw error_variance "
        "dead_elements warnings details",
        "move": f"step time_s move stage {_EE_KEYS}",
        "trial": f"step time_s scheme strategy value rate_limit_met {_EE_KEYS}",
        "cycle": "step time_s action ee_bps_hz_per_w rates_bps_hz heard power_mw "
        "servo_energy_j servo_energy_source",
        "survey": "step first_move last_move",
        "fault": "message action",
        "rewind": "to_step reason",
        "resume": "utc torn_line settings",
        "stop": "status",
    }.items()
}


def events_path(run: Path) -> Path:
    """The record of a run folder. The record's own path will do as well."""
    path = run if run.is_file() else run / EVENTS_FILE
    if (run / "study.json").is_file():
        raise InputError(
            f"{run}: this is a study. Repeat its `ratestbed study` command to continue or redraw it"
        )
    if not path.is_file():
        raise InputError(f"{run}: there is no {EVENTS_FILE} here. Name the folder of a run")
    return path


def parse_event(line: bytes) -> Event | None:
    try:
        event = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return event if isinstance(event, dict) and isinstance(event.get("kind"), str) else None


def _check_start(event: Event | None, path: Path) -> None:
    if event is None or event["kind"] != "start":
        raise InputError(
            f"{path}, line 1: this is not the start of a run record. "
            "If the run died as it began, nothing was measured: start it again"
        )
    if event.get("format_version") != FORMAT_VERSION:
        raise InputError(
            f"{path}: format version {event.get('format_version')!r}, but this ratestbed reads "
            f"version {FORMAT_VERSION}. Upgrade ratestbed"
        )


def read_events(run: Path) -> Iterator[Event]:
    """Every whole event, one at a time. A last line that a crash tore is passed over."""
    path, number = events_path(run), 0
    try:
        with path.open("rb") as file:
            for number, line in enumerate(iter(lambda: file.readline(MAX_LINE_BYTES), b""), 1):
                event = parse_event(line)
                if number == 1:
                    _check_start(event, path)
                if event is not None and event.keys() >= _NEEDED_KEYS.get(event["kind"], set()):
                    yield event
                elif line.strip() and (line.endswith(b"\n") or len(line) == MAX_LINE_BYTES):
                    raise InputError(
                        f"{path}, line {number}: this is not a whole event, so the file is damaged. "
                        "Restore it from a copy, or delete that line in a copy of the folder"
                    )
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check its permissions") from None
    if number == 0:
        _check_start(None, path)


def read_start(run: Path) -> Event:
    return next(read_events(run))


def sounding_fields(sounding: Sounding) -> Event:
    return {
        "channel_re": sounding.channel.real,
        "channel_im": sounding.channel.imag,
        "noise_mw": sounding.noise_mw,
        "powers_mw": sounding.powers_mw,
        "error_variance": sounding.error_variance,
        "dead_elements": sounding.dead_elements,
        "warnings": sounding.warnings,
        "details": sounding.details,
    }


def floats_or_none(values: Any) -> Floats | None:
    return None if values is None else np.array(values, dtype=float)


def to_sounding(event: Event) -> Sounding:
    return Sounding(
        np.array(event["channel_re"], dtype=float) + 1j * np.array(event["channel_im"], dtype=float),
        float(event["noise_mw"]),
        powers_mw=floats_or_none(event["powers_mw"]),
        error_variance=floats_or_none(event["error_variance"]),
        dead_elements=tuple(event["dead_elements"]),
        warnings=tuple(event["warnings"]),
        details=event["details"],
    )


@dataclass
class History:
    """A record, sorted out."""

    path: Path
    start: Event
    steps: list[Event]
    """The soundings and findings that count, in order: not those that a `rewind` set aside."""
    remarks: list[Event]
    """Faults, resumes and rewinds."""
    last: Event
    elapsed_s: float = 0.0
    warnings: Counter[str] = field(default_factory=Counter)
    """Of the soundings."""

    @cached_property
    def bench(self) -> BenchFile:
        """As it was when the run began."""
        return self.bench_of(self.start)

    def bench_of(self, event: Event) -> BenchFile:
        settings = validate(BenchFile, event["settings"], f"{self.path}, in its `{event['kind']}`")
        return settings.located(Path(self.start["bench_file"] or DEFAULT_BENCH))

    @property
    def result(self) -> Event | None:
        return self.stop.get("result") if self.stop else None

    @property
    def stop(self) -> Event | None:
        """None while the run goes on, and after it was killed."""
        return self.last if self.last["kind"] == "stop" else None

    @property
    def status(self) -> str:
        return str(self.stop["status"]) if self.stop else "unfinished"

    def of_kind(self, kind: str) -> list[Event]:
        return [event for event in self.steps if event["kind"] == kind]


def read_history(run: Path, *, with_soundings: bool = True) -> History:
    events = read_events(run)
    start = next(events)
    history = History(events_path(run), start, [], [], start)
    for event in events:
        history.last, history.elapsed_s = event, event.get("time_s", history.elapsed_s)
        history.warnings.update(event["warnings"] if event["kind"] == "sounding" else ())
        if event["kind"] == "rewind":
            history.steps = [step for step in history.steps if step["step"] < event["to_step"]]
        if event.get("step") is not None:
            if with_soundings or event["kind"] != "sounding":
                history.steps.append(event)
        elif event["kind"] != "sounding":
            history.remarks.append(event)
    return history
