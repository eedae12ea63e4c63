"""Seeded kills and faults during `ratestbed run`, each followed by `resume`. For tests and benchmarks.

Each trial returns what it saw, and leaves the judging to its caller.
"""

import contextlib
import errno
import io
import json
import signal
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np

from ratestbed.cli.app import main
from ratestbed.procedures.run import RunJob
from ratestbed.records.history import parse_line
from ratestbed.twin.clock import VirtualClock
from ratestbed.twin.inprocess import InProcess
from sim.served import served_twin

IN_PROCESS = ("torn", "SIGINT", "SIGTERM", "SIGHUP", "passing", "lasting", "reset", "full disk")
ON_THE_WIRE = ("SIGKILL", "SIGSEGV", "SIGTERM", "SIGHUP", "SIGINT")


@dataclass
class Seen:
    exit_code: int
    """Of the upset run."""
    left_on: bool
    lost: int
    doubled: int
    true_ee: float
    """After the resume."""
    quiet_after_s: float = 0.0


def _soundings(content: bytes) -> list[dict]:
    return [event for event in map(parse_line, content.split(b"\n")) if event and event["kind"] == "sounding"]


def audit(before: bytes, folder: Path) -> dict[str, int]:
    """Soundings of the record as it was that are gone or changed, and steps that now count twice."""
    content = (folder / "events.jsonl").read_bytes()
    earlier, now = _soundings(before), _soundings(content)
    counted: list[int] = []
    for event in map(json.loads, content.splitlines()):
        if event["kind"] == "rewind":
            counted = [step for step in counted if step < event["to_step"]]
        elif event.get("step") is not None:
            counted.append(event["step"])
    kept = sum(first == second for first, second in zip(earlier, now, strict=False))
    return {"lost": len(earlier) - kept, "doubled": len(counted) - len(set(counted))}


def command(*arguments) -> tuple[int, dict | None]:
    """In this process, and without the slow parts that need no bench: the report and the oracle."""
    out = io.StringIO()
    with (
        mock.patch("ratestbed.reports.by_command.write_loop_report"),
        mock.patch.object(RunJob, "conclude", lambda job, _folder: job._result),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(io.StringIO()),
    ):
        try:
            main([*map(str, arguments), "--json"])
        except SystemExit as stop:
            return stop.code or 0, json.loads(out.getvalue() or "null")
    raise AssertionError("the command did not exit")


def _strike(kind: str, twin: InProcess, rng: np.random.Generator, undo: contextlib.ExitStack) -> None:
    if kind.startswith("SIG"):
        signal.raise_signal(getattr(signal, kind))
    elif kind == "passing":
        device = rng.choice(["receiver", "receiver", *(f"transmitters[{user}]" for user in range(4))])
        twin.world.air.inject(str(device), str(rng.choice(["silence", "late", "drop"])))
    elif kind == "lasting":
        twin.world.air.inject("receiver", "drop", count=10**6)
    elif kind == "reset":
        twin.controllers[0].reset()
    elif kind == "full disk":
        undo.enter_context(
            mock.patch("ratestbed.records.record._put", side_effect=OSError(errno.ENOSPC, "No space left"))
        )


def in_process(folder: Path, kind: str, room_seed: int, rng: np.random.Generator) -> Seen:
    """A `torn` record is one cut at a random byte, which is what a kill or a power cut leaves."""
    twins, due_s = [], [rng.uniform(1.5, 9.0)]
    build, sleep = InProcess.__init__, VirtualClock.sleep

    def building(twin, world):
        build(twin, world)
        twins.append(twin)

    def sleeping(clock, duration_s):
        sleep(clock, duration_s)
        if due_s and clock.now_s() > due_s[0]:
            due_s.clear()
            _strike(kind, twins[0], rng, undo)

    with mock.patch.object(InProcess, "__init__", building):
        with contextlib.ExitStack() as undo, mock.patch.object(VirtualClock, "sleep", sleeping):
            code, _ = command("run", "--out", folder, "--seed", room_seed)
        record = folder / "events.jsonl"
        before = record.read_bytes()
        if kind == "torn":
            before = before[: rng.integers(before.index(b"\n"), len(before) - 1)]
            record.write_bytes(before)
        left_on = twins[0].world.air.radiated_mw().any()
        _, result = command("resume", folder)
        left_on |= twins[-1].world.clock.now_s() > 0 and twins[-1].world.air.radiated_mw().any()
    return Seen(code, bool(left_on), **audit(before, folder), true_ee=result["ee_true_bps_hz_per_w"])


def on_the_wire(
    folder: Path, kind: str, bench: Path | None, room_seed: int, rng: np.random.Generator
) -> Seen:
    """A real process, real client libraries and a real signal, against the served twin."""
    program, record = [sys.executable, "-m", "ratestbed"], folder / "run" / "events.jsonl"
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with served_twin(folder, bench, seed=room_seed) as twin:
        with subprocess.Popen([*program, "run", twin.bench_path, "--out", record.parent], **quiet) as run:
            soundings = rng.integers(1, 9)
            while run.poll() is None and (
                not record.exists() or len(_soundings(record.read_bytes())) < soundings
            ):
                time.sleep(0.02)
            time.sleep(rng.uniform(0, 0.7))
            assert twin.radiated_mw().any(), "the run was not transmitting, so this trial would prove nothing"
            run.send_signal(getattr(signal, kind))
            struck_s = time.monotonic()
            while (
                left_on := twin.radiated_mw().any() or twin.is_moving()
            ) and time.monotonic() < struck_s + 30:
                time.sleep(0.02)
            quiet_after_s = time.monotonic() - struck_s
        before = record.read_bytes()
        subprocess.run([*program, "resume", record.parent], check=True, **quiet)
        left_on |= twin.radiated_mw().any()
        seen = audit(before, record.parent) | {
            "true_ee": twin.true_ee_bps_hz_per_w(),
            "quiet_after_s": quiet_after_s,
        }
    return Seen(run.returncode, bool(left_on), **seen)
