"""A small second process that makes the bench safe if the first one dies.

It waits on a pipe. The system closes the pipe however the first process ends, SIGKILL and
segmentation faults included. Unless the all-clear came first, the guardian shuts the bench down.
"""

import contextlib
import importlib
import json
import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from ratestbed.bench.file import BenchFile
from ratestbed.bench.transports import RealTransports
from ratestbed.errors import RatestbedError
from ratestbed.safety.locks import hold_locks
from ratestbed.safety.shutdown import turn_off_bench
from ratestbed.safety.signals import STOP_SIGNALS, block_signals

_READY, _ALL_CLEAR = "ready\n", "all clear\n"
_PATIENCE_S = 40.0


class Guardian:
    """Set `all_clear` once the transmitters are known to be off. Otherwise the guardian sees to it."""

    all_clear = False


@contextlib.contextmanager
def guarded(bench: BenchFile) -> Iterator[Guardian]:
    """Hold the bench against other commands, with a guardian on watch."""
    with bench.locked():
        # In a session of its own, it gets none of the terminal's signals.
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        assert process.stdin
        assert process.stdout
        guardian = Guardian()
        try:
            with contextlib.suppress(OSError):
                print(
                    json.dumps({"path": str(bench.path), "settings": bench.settings()}),
                    file=process.stdin,
                    flush=True,
                )
            if process.stdout.readline() != _READY:
                raise RatestbedError(
                    "the guardian process did not start, so nothing was turned on. See above for why"
                )
            yield guardian
        finally:
            with block_signals(), contextlib.suppress(subprocess.TimeoutExpired):
                process.communicate(_ALL_CLEAR if guardian.all_clear else "", timeout=_PATIENCE_S)


def _load_client_libraries(bench: BenchFile) -> None:
    """Now, so that no time is lost later. If one is broken, opening the bench will say so."""
    uses_visa = any("::" in address for address in bench.addresses())
    for library in ("adi", "serial", *(("pyvisa", "pyvisa_py") if uses_visa else ())):
        with contextlib.suppress(Exception):
            importlib.import_module(library)


def _watch() -> None:
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    if not (line := sys.stdin.readline()):
        return
    brief = json.loads(line)
    bench = BenchFile.model_validate(brief["settings"]).located(Path(brief["path"]))
    _load_client_libraries(bench)
    # The next command's guardian waits for this lock, so that a late shutdown cannot spoil its run.
    with hold_locks((f"the guardian of {a}" for a in bench.addresses()), "Try again", _PATIENCE_S):
        with contextlib.suppress(OSError):
            os.write(sys.stdout.fileno(), _READY.encode())
        if sys.stdin.readline() == _ALL_CLEAR:
            return
        failures = turn_off_bench(bench, RealTransports())
    outcome = (
        [*failures, "cut the power of those by hand"] if failures else ["transmitters off, motion stopped"]
    )
    with contextlib.suppress(OSError):
        print("ratestbed guardian:", "\n".join(outcome), file=sys.stderr, flush=True)


if __name__ == "__main__":
    _watch()
