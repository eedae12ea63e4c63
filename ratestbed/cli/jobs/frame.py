"""What all recorded commands share: the folder, the record, the safe stop, the report, and resuming."""

import contextlib
import importlib
import logging
import traceback
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import typer

from ratestbed.bench.file import DEFAULT_BENCH, BenchFile, load_bench
from ratestbed.bench.rig import Transports
from ratestbed.cli.jobs.live import live_report
from ratestbed.cli.session import Session, calibration_of, opened, transports_for
from ratestbed.cli.terminal import print_json, print_status
from ratestbed.drivers.mounts.planner import AxisCorrections
from ratestbed.errors import InputError, RatestbedError, Stopped
from ratestbed.files.writing import jsonable, new_folder
from ratestbed.model.gain import ElementPatterns
from ratestbed.records.events import Event, History
from ratestbed.records.record import Record
from ratestbed.records.recording import RecordingRig
from ratestbed.safety.locks import hold_locks
from ratestbed.safety.signals import block_signals, defer_signals, stop_on_signals
from ratestbed.twin.inprocess import InProcess

if TYPE_CHECKING:
    from ratestbed.calibration.file import Calibration

log = logging.getLogger(__name__)

COMMANDS = ("run", "calibrate", "experiment", "track")
Measured = TypeVar("Measured")


@dataclass(frozen=True)
class Order:
    """All that a job is asked. It is stored in the record, so that the job can be resumed."""

    command: str
    bench: BenchFile
    seed: int
    options: dict[str, Any] = field(default_factory=dict)
    """As JSON values, with the content of a plan rather than its path."""
    calibration: "Calibration | None" = None
    keep_captures: bool = False

    @classmethod
    def of(
        cls,
        command: str,
        bench: Path | None,
        seed: int,
        options: dict[str, Any],
        calibration: Path | None,
        keep_captures: bool,
    ) -> "Order":
        loaded = load_bench(bench)
        return cls(command, loaded, seed, options, calibration_of(loaded, calibration), keep_captures)

    @property
    def corrections(self) -> AxisCorrections | None:
        return self.calibration.corrections() if self.calibration else None

    @property
    def patterns(self) -> ElementPatterns | None:
        return self.calibration.patterns() if self.calibration else None


class Job(ABC, Generic[Measured]):
    resumable = True

    def __init__(self, order: Order, folder: Path) -> None:
        self.order, self.folder = order, folder

    @staticmethod
    def bench_for(bench: BenchFile, options: dict[str, Any]) -> BenchFile:
        """The bench file as the job uses it, if its options add to it."""
        return bench

    def check(self) -> None:
        """Refuse what cannot work, before a folder is made or a device is opened."""

    @abstractmethod
    def measure(self, rig: RecordingRig, session: Session) -> Measured:
        """All that needs the bench. Given the same soundings, it must ask for the same moves."""

    @abstractmethod
    def conclude(self, measured: Measured) -> Event:
        """The result as JSON values, worked out with the transmitters off."""

    @staticmethod
    @abstractmethod
    def write_report(folder: Path, refresh_s: int | None = None) -> None:
        """Build report.html from the record, finished or not."""

    @abstractmethod
    def show(self, result: Event) -> None:
        """The result for a person, from its JSON values."""

    def exit_code(self, result: Event) -> int:
        return 0


def job_named(command: object) -> type[Job[Any]]:
    if command not in COMMANDS:
        raise InputError(
            f"the record is of the command {command!r}, which is unknown here. Upgrade ratestbed"
        )
    job: type[Job[Any]] = importlib.import_module(f"{__package__}.{command}").JOB
    return job


@contextlib.contextmanager
def holding_folder(folder: Path) -> Iterator[None]:
    with hold_locks([str(folder.resolve())], "That run is still going"):
        yield


def start(order: Order, out: Path | None, as_json: bool) -> None:
    job_named(order.command)(order, Path()).check()
    transports = transports_for(order.bench, order.seed)
    with order.bench.locked():  # a busy bench leaves no empty run behind
        folder = new_folder(out, order.command)
    with stop_on_signals(), holding_folder(folder):
        record = Record(folder, durable=order.bench.twin is None, new=True)
        with defer_signals():
            record.write_start(
                command=order.command,
                simulated=order.bench.simulated,
                seed=order.seed,
                bench_file=None if order.bench.path == DEFAULT_BENCH else order.bench.path.resolve(),
                settings=order.bench.settings(),
                room=transports.world.room.model_dump(mode="json", exclude_none=True)
                if isinstance(transports, InProcess)
                else None,
                calibration=order.calibration.identity() if order.calibration else None,
                options=order.options,
                keep_captures=order.keep_captures,
            )
        conduct(order, transports, record, None, as_json)


def conduct(
    order: Order, transports: Transports, record: Record, past: History | None, as_json: bool
) -> None:
    job = job_named(order.command)(order, record.folder)
    try:
        with live_report(record.folder):
            result = job.conclude(_measure(job, transports, record, past))
    except BaseException as failure:
        _record_failure(record, failure, job)
        raise
    else:
        result = jsonable(result | {"simulated": order.bench.simulated})
        record.write("stop", status="complete", result=result)
    finally:
        record.close()
    present(job, result, as_json)


def _measure(job: Job[Measured], transports: Transports, record: Record, past: History | None) -> Measured:
    order = job.order
    with opened(order.bench, transports, order.calibration) as session:
        if order.keep_captures:
            session.rig.radio.keep_captures(record.folder / "captures")
        rig = RecordingRig(session.rig, record, past.steps if past else (), past.elapsed_s if past else 0.0)
        rig.check_room()
        return job.measure(rig, session)


def _record_failure(record: Record, failure: BaseException, job: Job[Any]) -> None:
    """The bench is already quiet. A full disk must not hide the failure itself."""
    interrupted = isinstance(failure, Stopped | KeyboardInterrupt)
    with block_signals(), contextlib.suppress(RatestbedError):
        record.write(
            "stop",
            status="interrupted" if interrupted else "failed",
            reason=str(failure) or type(failure).__name__,
            traceback=None if interrupted else "".join(traceback.format_exception(failure)),
        )
    with contextlib.suppress(Exception):
        job.write_report(record.folder)
    hint = f" Continue with: ratestbed resume {record.folder}" if job.resumable else ""
    print_status(f"The record so far is in {record.folder}.{hint}")


def present(job: Job[Any], result: Event, as_json: bool) -> None:
    """The result and the report each get out, even if the other cannot."""
    try:
        if as_json:
            print_json(result | {"folder": job.folder})
        else:
            job.show(result)
    finally:
        if result.get("message"):
            print_status(result["message"])
        job.write_report(job.folder)
        print_status(f"Report: {job.folder / 'report.html'}")
    if code := job.exit_code(result):
        raise typer.Exit(code)
