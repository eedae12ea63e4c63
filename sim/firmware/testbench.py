"""Mounts alone on the twin, on a virtual clock: for tests and benchmarks."""

import contextlib
import shutil
import subprocess
from typing import Any

import numpy as np

from ratestbed.drivers.mounts.array import AxisCorrections, MountArray, open_mounts
from ratestbed.drivers.mounts.ports import SerialConnection
from ratestbed.drivers.mounts.protocol import Conversation
from ratestbed.drivers.mounts.settings import ControllerSettings, MountSettings
from ratestbed.errors import DeviceError
from ratestbed.twin.clock import VirtualClock
from ratestbed.twin.controllers import build_controller
from ratestbed.twin.controllers.binary import FirmwareBinary
from ratestbed.twin.controllers.port import InProcessPort
from ratestbed.twin.servos import ServoErrors, Servos


class Cable:
    """A device behind a cable whose faults can be set."""

    def __init__(self, device: Any, rng: np.random.Generator) -> None:
        self.device, self.baud, self._rng = device, device.baud, rng
        self.damaged_share = 0.0
        """Of the bytes either way, which are corrupted, dropped or followed by a stray one."""
        self.damaged_count = 0
        self.requests_to_lose = self.replies_to_lose = 0
        self.stray = b""
        """Comes ahead of the next reply."""
        self.plugged = True

    def connect(self) -> None:
        if not self.plugged:
            raise DeviceError("no such port")
        self.device.connect()

    def exchange(self, received: bytes) -> bytes:
        if not self.plugged:
            raise OSError("input/output error")
        if received and self.requests_to_lose:
            self.requests_to_lose, received = self.requests_to_lose - 1, b""
        reply = self._damage(self.device.exchange(self._damage(received)))
        if reply and self.replies_to_lose:
            self.replies_to_lose, reply = self.replies_to_lose - 1, b""
        if reply:
            self.stray, reply = b"", self.stray + reply
        return reply

    def _damage(self, data: bytes) -> bytes:
        damaged = bytearray(data)
        for at in np.flatnonzero(self._rng.random(len(data)) < self.damaged_share)[::-1]:
            other = (data[at] + self._rng.integers(1, 256)) % 256
            damaged[at : at + 1] = ([other], [], [data[at], other])[self._rng.integers(3)]
            self.damaged_count += 1
        return bytes(damaged)


class MountBench(contextlib.ExitStack):
    """With `binary`, the compiled firmware takes the place of its stand-in. `images` go to it."""

    def __init__(
        self,
        element_count: int = 9,
        *,
        binary: bool = False,
        images: tuple[Any, ...] = (),
        errors: ServoErrors | None = None,
        seed: int = 0,
        **settings: Any,
    ) -> None:
        super().__init__()
        self.element_count, self.settings = element_count, MountSettings(**settings).sized_for(element_count)
        self.settings.check(element_count)
        self.clock, self.rng = VirtualClock(), np.random.default_rng(seed)
        self.servos = Servos(self.settings, element_count, errors or ServoErrors(), self.clock, self.rng)
        self.cables: list[Cable] = []
        for controller, axes in self.settings.wiring(element_count):
            if binary and controller.type == "firmware":
                chip = FirmwareBinary(controller, axes, self.servos, self.clock, images)
                device: Any = self.enter_context(contextlib.closing(chip))
            else:
                device = build_controller(controller, axes, self.servos, self.clock)
            self.cables.append(Cable(device, self.rng))
        self.cable, self.device = self.cables[0], self.cables[0].device

    def open_serial(self, controller: ControllerSettings) -> InProcessPort:
        return InProcessPort(self.cables[self.settings.controllers.index(controller)], self.clock)

    def open(self, calibrated: bool = True) -> MountArray:
        servos = self.servos
        truth = AxisCorrections(servos.zero_deg, servos.scale, servos.backlash_deg) if calibrated else None
        return open_mounts(self.settings, self.element_count, self.open_serial, self.clock, truth)

    def talk(self) -> tuple[Conversation, SerialConnection]:
        """The first controller's protocol, without a driver."""
        link = SerialConnection(self.settings.controllers[0], self.open_serial)
        link.open()
        return Conversation(link, self.clock), link


def has_simavr() -> bool:
    tools = all(map(shutil.which, ["make", "cc", "avr-gcc", "pkg-config"]))
    return tools and subprocess.run(["pkg-config", "--exists", "simavr"], check=False).returncode == 0
