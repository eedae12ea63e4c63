"""The choices of `ratestbed init`, and the questions that ask for them on a terminal."""

import os
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, TypeVar

import typer

from ratestbed.cli.terminal import print_status
from ratestbed.errors import InputError

if TYPE_CHECKING:
    from ratestbed.bench.parts import Parts

MAX_SIDE = 16
MAX_USERS = 32
_HERTZ = {"hz": 1, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_METRES = {"m": 1, "cm": 0.01, "mm": 0.001}

Answer = TypeVar("Answer")
Choice = TypeVar("Choice", bound=StrEnum)


class Mount(StrEnum):
    """The kinds of bracket."""

    PAN_TILT = "pan-tilt"
    TURRET = "turret"


class Controller(StrEnum):
    """What can drive the servos, named as in a bench file."""

    FIRMWARE = "firmware"
    MAESTRO = "maestro"
    STS3215 = "sts3215"


class Receiver(StrEnum):
    """What can measure the channels."""

    STOCK = "stock-pluto"
    WIDE = "wide-pluto"
    TWO_CHAIN = "two-chain-pluto"
    VNA = "vna"


class Sounder(StrEnum):
    """The ways of measuring the channels."""

    SNAPSHOT = "snapshot"
    PLUTO = "pluto"
    VNA = "vna"


CONTROLLER_HELP = "firmware: an Arduino with PCA9685 boards. maestro: a Pololu Maestro. sts3215: bus servos."
RECEIVER_HELP = (
    "stock-pluto: as sold. wide-pluto: set up as an AD9364, for 0.07 to 6 GHz. "
    "two-chain-pluto: with its second receive chain enabled. vna: a network analyser."
)


def _with_unit(text: str, units: dict[str, float], example: str) -> tuple[float, bool]:
    """Return a quantity in its base unit, and whether a unit was written."""
    written = re.fullmatch(r"(\d*\.?\d+(?:e[-+]?\d+)?) *([a-z]*)", text.strip().lower())
    if not written or written[2] not in ("", *units):
        raise typer.BadParameter(f"cannot read {text!r}. Write it like {example}")
    return float(written[1]) * units.get(written[2], 1), bool(written[2])


def read_frequency_hz(text: str) -> float:
    frequency_hz, has_unit = _with_unit(text, _HERTZ, "2.4GHz, 915MHz or 2.4e9")
    if not 30e6 <= frequency_hz <= 1e12:
        cure = "Give one from 30MHz to 1000GHz" if has_unit else "Write its unit, like 2.4GHz or 915MHz"
        raise typer.BadParameter(f"{frequency_hz:g} Hz is no frequency for a bench. {cure}")
    return frequency_hz


def read_spacing_m(text: str) -> float:
    spacing_m, _ = _with_unit(text, _METRES, "20cm or 0.2")
    if not 0.001 <= spacing_m <= 2:
        raise typer.BadParameter(f"{spacing_m:g} m is not from 1 mm to 2 m. Write centimetres like 20cm")
    return spacing_m


@dataclass(frozen=True, kw_only=True)
class Answers:
    """The options, or the answers to the questions. None was not given."""

    frequency_hz: float | None = None
    nx: int | None = None
    ny: int | None = None
    spacing_m: float | None = None
    users: int | None = None
    mount: Mount | None = None
    controller: Controller | None = None
    receiver: Receiver | None = None
    sounder: Sounder | None = None

    def as_parts(self, simulated: bool) -> "Parts":
        """Return the parts, with a default for each that was not given."""
        from ratestbed.bench.parts import Parts

        receiver = self.receiver or _USUAL_RECEIVER[self.sounder or Sounder.PLUTO]
        sounder = self.sounder or _USUAL_SOUNDER[receiver]
        if (receiver is Receiver.VNA) != (sounder is Sounder.VNA):
            raise InputError(f"--sounder {sounder} does not work with --receiver {receiver}. Leave one out")
        return Parts(
            frequency_hz=self.frequency_hz,
            nx=self.nx or 3,
            ny=self.ny or 3,
            spacing_m=self.spacing_m or 0.2,
            users=self.users or (1 if sounder is Sounder.VNA else 4),
            mount=(self.mount or Mount.PAN_TILT).value,
            controller=(self.controller or Controller.FIRMWARE).value,
            receiver=receiver.value,
            sounder=sounder.value,
            simulated=simulated,
        )


_USUAL_RECEIVER = {
    Sounder.SNAPSHOT: Receiver.STOCK,
    Sounder.PLUTO: Receiver.TWO_CHAIN,
    Sounder.VNA: Receiver.VNA,
}
_USUAL_SOUNDER = {
    Receiver.STOCK: Sounder.SNAPSHOT,
    Receiver.WIDE: Sounder.SNAPSHOT,
    Receiver.TWO_CHAIN: Sounder.PLUTO,
    Receiver.VNA: Sounder.VNA,
}


def is_at_terminal() -> bool:
    """Return whether a person is there to answer, which is not so in a pipe or a background job."""
    if not all(stream and stream.isatty() for stream in (sys.stdin, sys.stdout, sys.stderr)):
        return False
    try:
        return not hasattr(os, "tcgetpgrp") or os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
    except OSError:
        return False


def _ask(question: str, default: object, read: Callable[[str], Answer]) -> Answer:
    """Ask until the answer can be read. Enter alone gives the default."""
    while True:
        try:
            return read(typer.prompt(question, default=str(default)))
        except typer.BadParameter as error:
            print_status(f"  {error.message}")


def _ask_count(question: str, default: int, most: int) -> int:
    """Ask for a whole number from 1 to `most`."""

    def read(text: str) -> int:
        if not re.fullmatch(r"[0-9]{1,3}", text.strip()) or not 1 <= int(text) <= most:
            raise typer.BadParameter(f"give a whole number from 1 to {most}")
        return int(text)

    return _ask(question, default, read)


def _ask_choice(question: str, default: Choice, explanation: str = "") -> Choice:
    """Ask for a member of the default's enumeration. The start of its name is enough."""
    choices = list(type(default))

    def read(text: str) -> Choice:
        matches = [choice for choice in choices if choice.startswith(text.strip().lower())]
        if len(matches) != 1:
            raise typer.BadParameter(f"choose one of: {', '.join(choices)}")
        return matches[0]

    if explanation:
        print_status("  " + explanation.replace(". ", ".\n  "))
    return _ask(f"{question} ({', '.join(choices)})", default, read)


def ask_for_parts() -> Answers:
    """Ask for the frequency, the layout, the controller, the receiver and the users."""
    print_status("Describe your bench. Enter takes the value in square brackets.")
    frequency_hz = _ask("Frequency", "2.4GHz", read_frequency_hz)
    nx = _ask_count("Elements along x (across)", 3, MAX_SIDE)
    ny = _ask_count("Elements along y (up)", 3, MAX_SIDE)
    spacing_m = _ask("Distance between mounts", "20cm", read_spacing_m)
    mount = _ask_choice("Brackets", Mount.PAN_TILT)
    controller = _ask_choice("Servo controller", Controller.FIRMWARE, CONTROLLER_HELP)
    receiver = _ask_choice("Receiver", Receiver.STOCK, RECEIVER_HELP)
    users = 1 if receiver is Receiver.VNA else _ask_count("Users, with a transmitter each", 4, MAX_USERS)
    return Answers(
        frequency_hz=frequency_hz,
        nx=nx,
        ny=ny,
        spacing_m=spacing_m,
        users=users,
        mount=mount,
        controller=controller,
        receiver=receiver,
    )
