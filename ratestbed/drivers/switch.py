"""The RF switch, which puts one element at a time on the receiver."""

import errno
import re
from collections.abc import Sequence
from typing import Protocol

from ratestbed.drivers.pluto.port import RadioConnection, RadioPort
from ratestbed.drivers.settings import SwitchSettings
from ratestbed.drivers.visa.scpi import Instrument, VisaConnection
from ratestbed.errors import DeviceError

_REGISTERS = "DEBUG direct_reg_access"
_GPO_MODE, _GPO_MANUAL = 0x26, 0x10
_GPO_LEVELS = 0x27  # the pins are bits 7 to 4


class Switch(Protocol):
    def select(self, element: int) -> None: ...


class NoSwitch:
    def select(self, element: int) -> None:
        """The one element is cabled straight to the receiver."""


def _read_register(port: RadioPort, register: int) -> int:
    port.write(_REGISTERS, hex(register))
    found = port.read(_REGISTERS)
    try:
        return int(found, 0)
    except ValueError:
        raise OSError(errno.EIO, f"register {register:#x} reads {found!r}") from None


def _write_register(port: RadioPort, register: int, value: int) -> None:
    port.write(_REGISTERS, f"{register:#x} {value:#x}")
    if (found := _read_register(port, register)) != value:
        raise OSError(errno.EIO, f"register {register:#x} reads {found:#x} after being set to {value:#x}")


class GpoSwitch:
    """The port number, in binary, on the receiver's four GPO pins."""

    def __init__(self, link: RadioConnection, ports: Sequence[int]) -> None:
        self._connection, self._ports = link, ports
        self._other_bits = 0
        link.on_connect(self._set_up)

    def _set_up(self, port: RadioPort) -> None:
        _write_register(port, _GPO_MODE, _read_register(port, _GPO_MODE) | _GPO_MANUAL)
        self._other_bits = _read_register(port, _GPO_LEVELS) & 0x0F

    def select(self, element: int) -> None:
        with self._connection.ready() as port:
            _write_register(port, _GPO_LEVELS, self._ports[element] << 4 | self._other_bits)


class ScpiSwitch:
    def __init__(self, link: VisaConnection, settings: SwitchSettings, ports: Sequence[int]) -> None:
        end = "\r" if settings.kind == "mini-circuits" else ""  # Telnet ends its lines with CR LF
        commands = {name: line and line + end for name, line in settings.all_commands.items()}
        self._instrument = Instrument(link, commands)
        self._settings, self._ports = settings, ports
        self._asks_by_port = "{port}" in commands["get_port"]  # "is it closed?" and not "which is closed?"

    def select(self, element: int) -> None:
        instrument, port, ways = self._instrument, self._ports[element], self._settings.ways
        if self._settings.kind != "mini-circuits":
            instrument.send("set_port", port=port)
        elif (answer := instrument.ask("set_port", port=port, ways=ways)) not in ("1", str(port)):  # by model
            raise DeviceError(f"{instrument} answered {answer!r} to port {port}. Check switch.ways")
        if instrument.knows("get_port"):
            found = instrument.ask("get_port", port=port, ways=ways)
            due = 1 if self._asks_by_port else port
            if [int(number) for number in re.findall(r"\d+", found)][-1:] != [due]:
                raise DeviceError(
                    f"{instrument} answers {found!r}, so it is not at port {port}. Check switch.ports"
                )
