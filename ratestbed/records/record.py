"""Writing events.jsonl: append only, and on the disk before the run goes on."""

import contextlib
import io
import os
import platform
from datetime import UTC, datetime
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from ratestbed.errors import InputError, RatestbedError
from ratestbed.files.writing import json_line, write_whole
from ratestbed.records.events import EVENTS_FILE, FORMAT_VERSION, MAX_LINE_BYTES, parse_event
from ratestbed.safety.signals import block_signals

_PACKAGES = ("ratestbed", "numpy", "scipy", "cvxpy", "clarabel", "pyserial", "pyvisa", "pyadi-iio")


def provenance() -> dict[str, Any]:
    """When, and with which software."""
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with contextlib.suppress(PackageNotFoundError):
            versions[package] = version(package)
    return {"utc": datetime.now(UTC).isoformat(timespec="seconds"), "versions": versions}


def set_aside_torn_line(path: Path) -> Path | None:
    """Move half a last line into a file of its own, which is returned, so that the record can go on."""
    with path.open("r+b") as file:
        size = file.seek(0, os.SEEK_END)
        file.seek(max(size - MAX_LINE_BYTES, 0))
        tail = file.read().rpartition(b"\n")[2]
        if parse_event(tail):
            file.write(b"\n")
        elif tail:
            kept = path.with_name(f"torn-line-at-byte-{size - len(tail)}.txt")
            write_whole(kept, tail, replace=True)
            file.truncate(size - len(tail))
            return kept
    return None


def _put(file: io.FileIO, line: bytes) -> None:
    """An unbuffered write may take only a part."""
    while line:
        line = line[file.write(line) :]


class Record:
    """`durable` waits for the disk after each event. A simulation, which can be run again, does not."""

    def __init__(self, folder: Path, *, durable: bool, new: bool = False) -> None:
        self.folder, self.path, self._durable = folder, folder / EVENTS_FILE, durable
        try:
            self._file = io.FileIO(self.path, "x" if new else "a")
        except OSError as error:
            raise InputError(
                f"{self.path}: cannot be written ({error.strerror}). Use another folder"
            ) from None

    def write_start(self, **fields: Any) -> None:
        self.write("start", format_version=FORMAT_VERSION, **provenance(), **fields)

    def write(self, kind: str, **fields: Any) -> None:
        line = (json_line({"kind": kind, **fields}) + "\n").encode()
        whole_bytes = self._file.seek(0, os.SEEK_END)
        try:
            with block_signals():
                _put(self._file, line)
                if self._durable:
                    os.fsync(self._file.fileno())
        except OSError as error:
            with contextlib.suppress(OSError):  # half a line would spoil the next event
                if self._file.seek(0, os.SEEK_END) < whole_bytes + len(line):
                    self._file.truncate(whole_bytes)
            raise RatestbedError(
                f"{self.path}: cannot be written ({error.strerror}). Free some space"
            ) from None

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._file.close()
