"""A real instrument, through pyvisa."""

import contextlib
import errno
import time
from collections.abc import Iterator
from typing import Any, Protocol

from ratestbed.drivers.connection import Endpoint
from ratestbed.errors import InputError


class VisaPort(Protocol):
    """Lines without their ends. Faults are OSError."""

    def write(self, line: str) -> None: ...

    def read(self) -> str: ...

    def close(self) -> None: ...


@contextlib.contextmanager
def _as_os_error() -> Iterator[None]:
    import pyvisa

    try:
        yield
    except pyvisa.VisaIOError as error:
        timed_out = error.error_code == pyvisa.constants.StatusCode.error_timeout
        raise OSError(errno.ETIMEDOUT if timed_out else errno.EIO, error.abbreviation) from error
    except pyvisa.Error as error:
        raise OSError(errno.EIO, str(error)) from error


class PyvisaPort:
    _CHUNK_BYTES = 256

    def __init__(self, resource: Any, timeout_s: float) -> None:
        self._resource, self._timeout_s = resource, timeout_s

    def write(self, line: str) -> None:
        with _as_os_error():
            self._resource.write(line)

    def read(self) -> str:
        """In pieces, since pyvisa's timeout starts again with every byte of a reply that never ends."""
        deadline_s, line = time.monotonic() + self._timeout_s, b""
        with _as_os_error():
            while not line.endswith(b"\n"):
                if line and time.monotonic() > deadline_s:
                    raise OSError(errno.ETIMEDOUT, "its reply did not end")
                piece = self._resource.read_bytes(self._CHUNK_BYTES, break_on_termchar=True)
                line += piece
                if len(piece) < self._CHUNK_BYTES:  # GPIB and USB may end a message with no line feed
                    break
        return line.decode("ascii", errors="replace").strip()

    def close(self) -> None:
        # Never clear(): on a socket that the instrument has closed, it does not return.
        with _as_os_error():
            self._resource.close()


def open_visa(endpoint: Endpoint) -> PyvisaPort:
    """With a maker's VISA library where one is installed, and else with pyvisa-py."""
    import pyvisa

    address, timeout_ms = endpoint.required_address(), round(endpoint.timeout_s * 1e3)
    try:
        # The manager is one object for the whole process, so it is never closed here.
        resource = pyvisa.ResourceManager().open_resource(
            address,
            open_timeout=timeout_ms,
            timeout=timeout_ms,
            read_termination="\n",
            write_termination="\n",
        )
    except ValueError as error:  # not a resource name, or pyvisa-py lacks the package for this bus
        raise InputError(f"{endpoint.key} = {address!r} cannot be opened: {error}") from error
    except OSError:
        raise
    except Exception as error:  # pyvisa-py raises a bare Exception for a host that does not answer
        raise OSError(errno.EIO, str(error)) from error
    return PyvisaPort(resource, endpoint.timeout_s)
