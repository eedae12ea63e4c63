"""Commands by name, with the error queue read after each."""

import errno
import re
from collections.abc import Mapping

import numpy as np

from ratestbed.drivers.connection import Connection
from ratestbed.drivers.visa.commands import fill
from ratestbed.drivers.visa.port import VisaPort
from ratestbed.errors import DeviceError
from ratestbed.model.arrays import Floats

VisaConnection = Connection[VisaPort]

_NOT_A_READING = 9e37  # SCPI's NaN and infinities
_MAX_QUEUED_ERRORS = 32
_NO_ERROR = re.compile(r"\s*[+-]?0+\s*(,|$)")
_SWITCH_WORDS = {"ON": "1", "OFF": "0"}


def _exchange(port: VisaPort, line: str) -> str:
    port.write(line)
    return port.read() or port.read()  # a Telnet server greets with an empty line


class Instrument:
    def __init__(self, link: VisaConnection, commands: Mapping[str, str]) -> None:
        self.link, self._commands = link, commands
        link.on_connect(self._set_up)

    def __str__(self) -> str:
        return str(self.link.endpoint)

    def _set_up(self, port: VisaPort) -> None:
        """Opening a socket proves nothing: only a first answer does. *RST would not empty the error queue."""
        first = [self._commands[name] for name in ("clear", "identify") if self.knows(name)]
        if self.knows("identify"):
            identity = self._exchange_named(port, "identify", ";".join(first))
            if not re.search("[A-Za-z]", identity):
                raise DeviceError(
                    f"{self} gives {identity[:60]!r} as its name, so it is some other device. "
                    f"Check {self.link.endpoint.key}"
                )
            self.link.identity = identity
        elif first:
            port.write(first[0])

    def knows(self, name: str) -> bool:
        return bool(self._commands[name])

    def send(self, name: str, /, **values: float) -> None:
        if self.knows(name):
            with self.link.ready() as port:
                self.tell_on(port, name, **values)

    def tell_on(self, port: VisaPort, name: str, /, **values: float) -> None:
        command = fill(self._commands[name], values)
        if not self.knows("error"):
            port.write(command)
            return
        # On one line: a write followed by a query waits 40 ms for TCP, and some instruments drop it.
        self._check(port, name, self._exchange_named(port, name, f"{command};{self._error_query}"))

    def _exchange_named(self, port: VisaPort, name: str, line: str) -> str:
        try:
            return _exchange(port, line)
        except TimeoutError as error:  # which is also how an instrument meets a line that it does not know
            key = f"{self.link.endpoint.device}.commands.{name}"
            raise OSError(errno.ETIMEDOUT, f"to {line!r}; if it has another command, set {key}") from error

    @property
    def _error_query(self) -> str:
        query = self._commands["error"]
        return query if query.startswith((":", "*")) else f":{query}"

    def _check(self, port: VisaPort, name: str, entry: str) -> None:
        errors: list[str] = []
        while not _NO_ERROR.match(entry) and len(errors) < _MAX_QUEUED_ERRORS:
            errors.append(entry)
            entry = _exchange(port, self._commands["error"])
        if errors:
            raise DeviceError(
                f"{self} refused {self._commands[name]!r} with {'; '.join(dict.fromkeys(errors))}. Check the "
                f"value, or give its own command as {self.link.endpoint.device}.commands.{name}"
            )

    def ask(self, name: str, /, **values: float) -> str:
        with self.link.ready() as port:
            return self.ask_on(port, name, **values)

    def ask_on(self, port: VisaPort, name: str, /, **values: float) -> str:
        answer = self._exchange_named(port, name, fill(self._commands[name], values))
        if self.knows("error"):
            self._check(port, name, _exchange(port, self._commands["error"]))
        return answer

    def numbers_in(self, name: str, answer: str) -> Floats:
        try:
            numbers = np.array([float(_SWITCH_WORDS.get(word.upper(), word)) for word in answer.split(",")])
        except ValueError:
            self.link.close()  # it may be the answer to something else
            raise DeviceError(
                f"{self} answered {answer[:60]!r} where a number was due. "
                f"Check {self.link.endpoint.device}.commands.{name}"
            ) from None
        if not np.all(np.abs(numbers) < _NOT_A_READING):
            raise DeviceError(f"{self} has no reading: it is overloaded or has no signal. Check its input")
        return numbers

    def numbers(self, name: str, /, **values: float) -> Floats:
        return self.numbers_in(name, self.ask(name, **values))

    def number(self, name: str, /, **values: float) -> float:
        return float(self.numbers(name, **values)[0])

    def set_on(self, port: VisaPort, setting: str, tolerance: float, **values: float) -> None:
        """Send set_<setting> with its one value, and confirm it with get_<setting>."""
        (value,) = values.values()
        self.tell_on(port, f"set_{setting}", **values)
        found = self.numbers_in(f"get_{setting}", self.ask_on(port, f"get_{setting}"))[0]
        if abs(found - value) > tolerance:
            raise DeviceError(
                f"{self} has its {setting} at {found:.12g} after being set to {value:.12g}. "
                "Check its range and its units"
            )
