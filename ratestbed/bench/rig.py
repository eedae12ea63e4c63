"""The mounts and the radios as one `Rig`, which tries again after a fault and always ends quiet."""

import contextlib
import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol, Self, TypeVar

import numpy as np

from ratestbed.bench.file import BenchFile
from ratestbed.bench.motors import ServoMeter
from ratestbed.bench.radio import RadioChain, RadioTransports, open_radio_chain
from ratestbed.clock import Clock
from ratestbed.drivers.mounts.array import AxisCorrections, MountArray, open_mounts
from ratestbed.drivers.mounts.controller import EmergencyStop
from ratestbed.drivers.mounts.kinematics import to_frames
from ratestbed.drivers.mounts.ports import Port
from ratestbed.drivers.mounts.settings import ControllerSettings
from ratestbed.errors import DeviceError, ElementFault
from ratestbed.model.arrays import Floats
from ratestbed.model.rig import Sounding
from ratestbed.safety.signals import block_signals, defer_signals

log = logging.getLogger(__name__)

RETRY_WAITS_S = (0.1, 1.0, 4.0)
"""The last is long enough for a USB device to come back."""

Result = TypeVar("Result")


class LastingFault(DeviceError):
    """Trying again did not help."""


class Transports(RadioTransports, Protocol):
    def open_serial(self, controller: ControllerSettings) -> Port: ...


def _log_fault(message: str, action: str) -> None:
    log.warning("%s (%s)", message, action)


class BenchRig:
    def __init__(
        self, bench: BenchFile, mounts: MountArray, radio: RadioChain, meter: ServoMeter, clock: Clock
    ) -> None:
        self.bench, self.mounts, self.radio, self.clock = bench, mounts, radio, clock
        self.servo_meter = meter
        self.moves = 0
        self.on_fault: Callable[[str, str], None] = _log_fault
        self.transmitters_are_off = False
        """True once closing has confirmed that every transmitter is off."""
        self._dead_mounts: set[int] = set()
        self._last_move: Callable[[], object] | None = None

    @property
    def captures(self) -> int:
        return self.radio.captures

    def point(self, zenith_deg: Floats, azimuth_deg: Floats) -> None:
        self._move(lambda: self.mounts.point(zenith_deg, azimuth_deg))

    def move_axes(self, axes_deg: Floats, compensate: bool = True) -> None:
        self._move(lambda: self.mounts.move_axes(axes_deg, compensate))

    def _move(self, move: Callable[[], object]) -> None:
        self._with_retries(move, self.mounts.reconnect)
        self._last_move = move
        self.moves += 1

    def set_powers(self, powers_mw: Floats) -> None:
        with defer_signals():
            self._with_retries(lambda: self.radio.set_powers(powers_mw), self.radio.reconnect)

    def sound(self) -> Sounding:
        sounding = self._with_retries(self._sound_at_pose, self._regain_pose)
        dead = tuple(sorted({*sounding.dead_elements, *self._dead_mounts}))
        channel = sounding.channel.copy()
        channel[list(dead)] = 0
        details = {
            **sounding.details,
            "commanded_deg": self.mounts.commanded_deg,
            "read_back_deg": self.mounts.read_back_deg,
        }
        return replace(sounding, channel=channel, dead_elements=dead, details=details)

    def _sound_at_pose(self) -> Sounding:
        boresights = to_frames(np.nan_to_num(self.mounts.commanded_deg), self.bench.mounts.kind)[:, 2]
        sounding = self._with_retries(lambda: self.radio.sound(boresights), self.radio.reconnect)
        if self._last_move:
            self.mounts.verify()  # afterwards, since a controller may have reset during the captures
        return sounding

    def _regain_pose(self) -> None:
        self.mounts.reconnect()
        if self._last_move:
            self._last_move()

    def _with_retries(self, act: Callable[[], Result], recover: Callable[[], None]) -> Result:
        """Try again after each wait. Mounts that fail twice are left out."""
        waits_s, failed, suspects = list(RETRY_WAITS_S), False, set[int]()
        while True:
            try:
                if failed:
                    recover()
                return act()
            except (EmergencyStop, LastingFault):
                raise
            except DeviceError as fault:
                failed, elements = True, set(fault.elements if isinstance(fault, ElementFault) else ())
                if dead := elements & suspects - self._dead_mounts:
                    self._leave_out(dead, fault)
                    continue
                if not waits_s:
                    raise LastingFault(
                        f"{fault}\nIt failed {len(RETRY_WAITS_S) + 1} times in a row"
                    ) from fault
                suspects |= elements
                self.on_fault(str(fault), "trying again")
                self.clock.sleep(waits_s.pop(0))

    def _leave_out(self, elements: set[int], fault: DeviceError) -> None:
        self._dead_mounts |= elements
        if len(self._dead_mounts) == self.bench.element_count:
            raise LastingFault(f"no mount works: {fault}") from fault
        self.mounts.leave_out(elements)
        self.on_fault(str(fault), f"leaving out element {', '.join(map(str, sorted(elements)))}")

    def close(self) -> None:
        """Transmitters off and motion stopped. Each is tried whatever becomes of the other."""
        with block_signals():
            try:
                self.radio.close()
                self.transmitters_are_off = True
            finally:
                self.mounts.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _kind: object, failure: BaseException | None, _traceback: object) -> None:
        try:
            self.close()
        except Exception as error:
            if failure is None and not self.transmitters_are_off:
                raise
            log.warning("while stopping the bench: %s", error)  # it must not hide a result or the first fault


def open_rig(
    bench: BenchFile, transports: Transports, corrections: AxisCorrections | None = None
) -> BenchRig:
    """The radios come first, since opening them silences whatever an earlier program left on."""
    radio = open_radio_chain(bench.radio, bench, transports)
    meter = ServoMeter(transports.clock, radio)
    try:
        mounts = open_mounts(bench.mounts, bench.element_count, transports.open_serial, meter, corrections)
    except BaseException:
        with contextlib.suppress(DeviceError):
            radio.close()
        raise
    return BenchRig(bench, mounts, radio, meter, transports.clock)
