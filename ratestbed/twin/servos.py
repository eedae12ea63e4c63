"""The true motion of the mounts, and the power that it takes."""

from collections.abc import Callable
from typing import Annotated

import numpy as np
from pydantic import Field

from ratestbed.clock import Clock
from ratestbed.drivers.mounts.kinematics import to_frames
from ratestbed.drivers.mounts.settings import MountSettings
from ratestbed.model.arrays import Bools, Floats, Ints
from ratestbed.model.table import Table
from ratestbed.twin.ramps import AT_ONCE, Ramps

_RINGING_HZ = 8.0
_OVERSHOOT_SHARE = 0.25  # of a short move
_STALL_FROM_DEG = 2.0


class ServoErrors(Table):
    """The defaults are those of an MG996R in a printed bracket."""

    zero_rms_deg: float = Field(default=1.7, ge=0, le=20, description="per axis, in degrees, such as 1.7")
    scale_rms: float = Field(default=0.02, ge=0, le=0.2, description="a share, not per cent, such as 0.02")
    backlash_deg: float = Field(default=1.0, ge=0, le=10, description="the mean, in degrees, such as 1")
    dead_band_deg: float = Field(default=0.36, ge=0, le=5, description="its whole width: 0.36 is 4 µs")
    speed_deg_s: float = Field(
        default=350, ge=1, le=10_000, description="the most, in degrees/s, such as 350"
    )
    overshoot_deg: float = Field(
        default=1.5, ge=0, le=20, description="of the ringing after a move, such as 1.5"
    )
    ringing_s: float = Field(
        default=0.04, gt=0, le=10, description="its time constant, in seconds, such as 0.04"
    )
    hold_power_w: float = Field(default=0.05, ge=0, le=100, description="per servo, in watts, such as 0.05")
    stall_power_w: float = Field(default=12, ge=0, le=1000, description="per servo, in watts, such as 12")
    energy_j_per_deg: float = Field(default=0.01, ge=0, le=100, description="per servo, such as 0.01")
    stuck: tuple[Annotated[int, Field(ge=0)], ...] = Field(default=(), description="elements that never move")


class Servos:
    """Two servos per element. Flat arrays, in raw degrees, hold axis `2 * element + side`.

    The controller's command moves the shaft, and the shaft moves the antenna through gears with play.
    """

    def __init__(
        self,
        settings: MountSettings,
        element_count: int,
        errors: ServoErrors,
        clock: Clock,
        rng: np.random.Generator,
    ) -> None:
        self.element_count = element_count
        self._kind, self._errors, self._clock = settings.kind, errors, clock
        shape, count = (element_count, 2), 2 * element_count
        self.zero_deg: Floats = errors.zero_rms_deg * rng.standard_normal(shape)
        self.scale: Floats = 1 + errors.scale_rms * rng.standard_normal(shape).clip(-3, 3)
        self.backlash_deg: Floats = errors.backlash_deg * rng.uniform(0.5, 1.5, shape)
        for controller, axes in settings.wiring(element_count):
            if controller.type == "sts3215":  # an encoder has no scale error
                self.scale.flat[[axis.index for axis in axes]] = 1.0
        parked_deg = np.array([axis.park_deg for axis in settings.all_axes(element_count)], dtype=float)
        self._shafts = Ramps(parked_deg)
        self._commands_deg, self._gears_deg = parked_deg.copy(), parked_deg.copy()
        self._holding, self._jammed = np.zeros((2, count), dtype=bool)
        self._jammed.reshape(shape)[[element for element in errors.stuck if element < element_count]] = True
        self._spent_j, self._spent_until_s = 0.0, clock.now_s()
        self._catch_ups: list[Callable[[], None]] = []

    def before_each_reading(self, catch_up: Callable[[], None]) -> None:
        """For a controller that acts by itself as time passes, although nothing runs it then."""
        self._catch_ups.append(catch_up)

    def drive(
        self,
        axes: Ints,
        targets_deg: Floats,
        at_s: float,
        delays_s: Floats | float = 0.0,
        speeds_deg_s: Floats | float = AT_ONCE,
        accelerations_deg_s2: Floats | float = AT_ONCE,
    ) -> None:
        """From `at_s` on, which may lie in the past but not before the last command."""
        shafts_deg = self._settle_accounts(axes, at_s)
        self._commands_deg[axes], self._holding[axes] = targets_deg, True
        stays = self._jammed[axes] | (np.abs(targets_deg - shafts_deg) <= self._errors.dead_band_deg / 2)
        speeds = np.minimum(speeds_deg_s, self._errors.speed_deg_s)
        ends_deg = np.where(stays, shafts_deg, targets_deg)
        self._shafts.begin(axes, shafts_deg, ends_deg, at_s + delays_s, speeds, accelerations_deg_s2)

    def release(self, axes: Ints, at_s: float) -> None:
        """Friction keeps a limp servo where it is."""
        self._freeze(axes, at_s)
        self._holding[axes] = False

    def finish_motion(self) -> None:
        """Put every shaft where it is heading, as if its command had come long ago."""
        self._now_s()
        self._gears_deg = self._through_gears(self._shafts.targets)
        self._shafts = Ramps(self._shafts.targets)

    def jam(self, element: int) -> None:
        axes = np.array([2 * element, 2 * element + 1])
        self._freeze(axes, self._now_s())
        self._jammed[axes] = True

    def shafts_deg(self) -> Floats:
        """Flat: what each servo's own sensor sees."""
        return self._shafts.at(self._now_s())

    def axes_deg(self) -> Floats:
        """(N, 2) true angles, now."""
        now_s, shafts = self._now_s(), self._shafts
        since_s = np.maximum(now_s - shafts.ends_s, 0)
        most_deg = self._errors.overshoot_deg
        overshoot_deg = (_OVERSHOOT_SHARE * (shafts.targets - shafts.origins)).clip(-most_deg, most_deg)
        ringing = np.exp(-since_s / self._errors.ringing_s) * np.sin(2 * np.pi * _RINGING_HZ * since_s)
        raw_deg = self._through_gears(shafts.at(now_s)) + overshoot_deg * ringing
        true_deg: Floats = self.scale * raw_deg.reshape(-1, 2) + self.zero_deg
        return true_deg

    def frames(self) -> Floats:
        """(N, 3, 3) true antenna frames, now."""
        return to_frames(self.axes_deg(), self._kind)

    def power_w(self) -> float:
        now_s, step_s = self._now_s(), 1e-3
        turned_deg = np.abs(self._shafts.at(now_s + step_s) - self._shafts.at(now_s)).sum()
        return self._steady_power_w() + float(self._errors.energy_j_per_deg * turned_deg / step_s)

    def energy_j(self) -> float:
        """Since the world began."""
        now_s = self._now_s()
        turned_deg = np.abs(self._shafts.at(now_s) - self._shafts.origins).sum()
        steady_j = self._steady_power_w() * (now_s - self._spent_until_s)
        return self._spent_j + steady_j + float(self._errors.energy_j_per_deg * turned_deg)

    def _now_s(self) -> float:
        for catch_up in self._catch_ups:
            catch_up()
        return self._clock.now_s()

    def _steady_power_w(self) -> float:
        pushing: Bools = np.abs(self._commands_deg - self._shafts.targets) > _STALL_FROM_DEG
        stalled = int((pushing & self._jammed & self._holding).sum())
        return self._errors.hold_power_w * int(self._holding.sum()) + self._errors.stall_power_w * stalled

    def _through_gears(self, shafts_deg: Floats) -> Floats:
        """Exact, because a shaft turns one way only between two commands."""
        play_deg = (self.backlash_deg / self.scale).ravel() / 2
        gears_deg: Floats = self._gears_deg.clip(shafts_deg - play_deg, shafts_deg + play_deg)
        return gears_deg

    def _settle_accounts(self, axes: Ints, at_s: float) -> Floats:
        """Books the motion and the energy so far, before these axes get new ramps. Returns their shafts."""
        shafts_deg = self._shafts.at(at_s)
        self._gears_deg[axes] = self._through_gears(shafts_deg)[axes]
        turned_deg = np.abs(shafts_deg - self._shafts.origins)[axes].sum()
        self._spent_j += self._steady_power_w() * max(at_s - self._spent_until_s, 0.0)
        self._spent_j += float(self._errors.energy_j_per_deg * turned_deg)
        self._spent_until_s = max(at_s, self._spent_until_s)
        return shafts_deg[axes]

    def _freeze(self, axes: Ints, at_s: float) -> None:
        shafts_deg = self._settle_accounts(axes, at_s)
        self._shafts.begin(axes, shafts_deg, shafts_deg, at_s)
