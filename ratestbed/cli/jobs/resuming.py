"""Continuing a job from its record."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ratestbed.bench.file import ADDRESS_KEYS, BenchFile, load_bench
from ratestbed.bench.rig import Transports
from ratestbed.bench.transports import RealTransports
from ratestbed.cli.jobs.frame import Order, conduct, holding_folder, job_named, present
from ratestbed.cli.session import calibration_of
from ratestbed.cli.terminal import print_status
from ratestbed.errors import InputError
from ratestbed.files.tomlfile import validate
from ratestbed.records.events import History, events_path, read_history
from ratestbed.records.record import Record, provenance, set_aside_torn_line
from ratestbed.safety.signals import stop_on_signals
from ratestbed.twin.inprocess import simulate
from ratestbed.twin.room import Room

if TYPE_CHECKING:
    from ratestbed.calibration.file import Calibration

log = logging.getLogger(__name__)

_MAY_CHANGE = {*ADDRESS_KEYS, "name", "timeout_s", "room", "calibration"}


def _differences(then: Any, now: Any, place: str = "") -> Iterator[str]:
    if isinstance(then, dict) and isinstance(now, dict):
        for key in sorted((then.keys() | now.keys()) - _MAY_CHANGE):
            yield from _differences(then.get(key), now.get(key), f"{place}.{key}".lstrip("."))
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for index, pair in enumerate(zip(then, now, strict=True)):
            yield from _differences(*pair, f"{place}[{index}]")
    elif then != now:
        yield f"{place} was {str(then)[:60]} and is {str(now)[:60]}"


def _bench_now(history: History, chosen: Path | None) -> BenchFile:
    """Addresses may have changed, as they do when a cable is plugged in again. Nothing else may."""
    recorded, named = history.bench, history.start["bench_file"]
    if chosen is None and (named is None or not Path(named).is_file()):
        if named is not None:
            log.warning(
                "%s is gone, so the settings in the record are used. Name another with --bench", named
            )
        resumes = [event for event in history.remarks if event["kind"] == "resume"]
        return history.bench_of(resumes[-1]) if resumes else recorded
    bench = job_named(history.start["command"]).bench_for(
        load_bench(chosen or Path(named)), history.start["options"]
    )
    if changes := list(_differences(recorded.settings(), bench.settings())):
        raise InputError(
            f"{bench.path}: it has changed since the run began: {'; '.join(changes[:8])}. "
            "Put these values back, name a copy that has them with --bench, or start a new run"
        )
    return bench


def _calibration_then(history: History, bench: BenchFile) -> "Calibration | None":
    identity = history.start["calibration"]
    if identity is None:
        return None
    path = Path(identity["path"])
    calibration = calibration_of(bench, path if path.is_file() or not bench.bench.calibration else None)
    if calibration is None or calibration.identity()["sha256"] != identity["sha256"]:
        raise InputError(f"{path}: it has changed since the run began. Put it back, or start a new run")
    return calibration


def _transports(history: History, bench: BenchFile) -> Transports:
    if bench.twin is None:
        return RealTransports()
    has_room_file = bench.twin.room is not None and bench.beside(bench.twin.room).is_file()
    room = None if has_room_file else validate(Room, history.start["room"], history.path)
    transports = simulate(bench, history.start["seed"], room)
    transports.clock.sleep(history.elapsed_s)
    return transports


def resume(run: Path, bench_path: Path | None, as_json: bool) -> None:
    folder = events_path(run).parent
    with stop_on_signals(), holding_folder(folder):
        history = read_history(folder)
        start, job = history.start, job_named(history.start["command"])
        if history.result is not None:
            print_status(f"{folder}: this run is complete. Nothing is measured again.")
            present(
                job(Order(start["command"], history.bench, start["seed"], start["options"]), folder),
                history.result,
                as_json,
            )
            return
        if not job.resumable:
            raise InputError(
                f"{folder}: `{start['command']}` follows the room as it is now, so it cannot be continued. "
                "Start it again; `ratestbed report` shows what this one measured"
            )
        bench = _bench_now(history, bench_path)
        calibration = _calibration_then(history, bench)
        order = Order(
            start["command"], bench, start["seed"], start["options"], calibration, start["keep_captures"]
        )
        transports = _transports(history, bench)
        record = Record(folder, durable=bench.twin is None)
        if torn := set_aside_torn_line(record.path):
            log.warning("%s: the last line was torn. It is kept in %s", record.path, torn.name)
        record.write(
            "resume",
            **provenance(),
            time_s=history.elapsed_s,
            torn_line=torn and torn.name,
            settings=bench.settings(),
        )
        conduct(order, transports, record, history, as_json)
