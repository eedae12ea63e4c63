"""What the array needs of a servo controller."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from ratestbed.clock import Clock
from ratestbed.drivers.mounts.ports import OpenSerial, SerialConnection
from ratestbed.drivers.mounts.settings import Axis, ControllerSettings, MountSettings
from ratestbed.errors import DeviceError
from ratestbed.model.arrays import Bools, Floats


class EmergencyStop(DeviceError):
    """Somebody stopped the mounts. Only a new command, never a retry, may move them again."""


class Controller(ABC):
    """Arrays hold one raw angle per axis of `axes`, which is in channel order."""

    def __init__(
        self,
        mounts: MountSettings,
        settings: ControllerSettings,
        axes: list[Axis],
        open_serial: OpenSerial,
        clock: Clock,
    ) -> None:
        self.settings = settings
        self.axes = sorted(axes, key=lambda axis: axis.channel)
        self.indices = np.array([axis.index for axis in self.axes])
        self.link = SerialConnection(settings, open_serial)
        self._mounts, self._clock = mounts, clock
        self._goals_deg = np.full(len(axes), np.nan)
        """Where `verify` expects each axis; NaN if anywhere."""

    @abstractmethod
    def connect(self) -> None:
        """Open the port, check who answers and set the limits. Whatever moves is stopped."""

    @abstractmethod
    def pose_deg(self) -> Floats:
        """NaN for a limp servo."""

    @abstractmethod
    def start(self, targets_deg: Floats, delays_s: Floats) -> float:
        """Start the axes whose target is not NaN. Returns the time from which the delays count."""

    @abstractmethod
    def is_moving(self) -> bool: ...

    @abstractmethod
    def verify(self) -> Floats | None:
        """Raises unless every axis is at its goal. Returns the shaft angles, if they are measured."""

    @abstractmethod
    def stop(self) -> None:
        """Stop in place, and hold."""

    @abstractmethod
    def release(self) -> None:
        """Let every servo go limp."""

    def check_emergency(self) -> None:  # noqa: B027 (most controllers have no such input)
        """Raises EmergencyStop if one is latched, which opening the port again would hide."""

    def expect_nothing(self, axes: Bools | slice = slice(None)) -> None:
        self._goals_deg[axes] = np.nan

    def _expect(self, targets_deg: Floats) -> None:
        self._goals_deg = np.where(np.isnan(targets_deg), self._goals_deg, targets_deg)

    def _in_turn(self, targets_deg: Floats, delays_s: Floats) -> Iterator[int]:
        """Yields each axis when its start is due: for controllers that cannot stagger by themselves."""
        previous_s = 0.0
        for place in np.flatnonzero(~np.isnan(targets_deg)):
            self._clock.sleep(delays_s[place] - previous_s)
            previous_s = delays_s[place]
            yield int(place)

    def _names(self, chosen: Bools) -> str:
        return ", ".join(self.axes[place].label for place in np.flatnonzero(chosen))

    def _fault(self, message: str) -> DeviceError:
        return DeviceError(f"{self.settings.label}: {message}")
