"""The loop's hand on a rig: it counts moves, and checks what any rig returns."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from ratestbed.errors import DeviceError, InputError
from ratestbed.loop.survey import STRAIGHT_AHEAD
from ratestbed.model.arrays import Bools, Floats
from ratestbed.model.geometry import to_angles, to_boresights
from ratestbed.model.rig import Rig, Sounding
from ratestbed.model.scenario import Scenario

DROPOUT_RETRIES = 2


@dataclass(frozen=True, eq=False)
class Reading(Sounding):
    """A checked sounding, with zeros for dead elements, silent users and unusable values."""

    powers_mw: Floats = field(kw_only=True)


@dataclass(frozen=True, eq=False)
class Observation:
    """A sounding at full power, and where the elements pointed."""

    boresights: Floats
    sounding: Reading


class Probe:
    def __init__(self, rig: Rig, scenario: Scenario) -> None:
        self._rig, self._scenario = rig, scenario
        self.moves = 0
        self.dead_elements: set[int] = set()
        self.zenith_deg: Floats = np.zeros(scenario.element_count)
        self.azimuth_deg: Floats = np.zeros(scenario.element_count)
        self._powers_mw: Floats | None = None
        self._heard: Bools = np.zeros(scenario.user_count, dtype=bool)

    @property
    def boresights(self) -> Floats:
        return to_boresights(self.zenith_deg, self.azimuth_deg)

    def in_use(self, unused: Iterable[int] = ()) -> Bools:
        return ~np.isin(np.arange(self._scenario.element_count), [*self.dead_elements, *unused])

    def point(self, boresights: Floats, max_zenith_deg: float, unused: Iterable[int] = ()) -> None:
        zenith_deg, azimuth_deg = to_angles(
            np.where(self.in_use(unused)[:, None], boresights, STRAIGHT_AHEAD)
        )
        self.point_at_angles(np.minimum(zenith_deg, max_zenith_deg), azimuth_deg)  # rounding may pass the rim

    def point_at_angles(self, zenith_deg: Floats, azimuth_deg: Floats) -> None:
        """Move all mounts to exactly these angles."""
        self.zenith_deg = zenith_deg
        self.azimuth_deg = azimuth_deg
        self.moves += 1
        self._rig.point(self.zenith_deg.copy(), self.azimuth_deg.copy())

    def set_powers(self, powers_mw: Floats) -> None:
        if self._powers_mw is None or not np.array_equal(powers_mw, self._powers_mw):
            self._powers_mw = None  # unknown if the rig fails
            self._rig.set_powers(np.array(powers_mw))
            self._powers_mw = np.array(powers_mw)

    def without(self, reading: Reading, unused: Iterable[int]) -> Reading:
        """With zeros for the elements that are unused or by now dead."""
        return replace(reading, channel=reading.channel * self.in_use(unused)[:, None])

    def sound(self, powers_mw: Floats | None = None, unused: Iterable[int] = ()) -> Reading:
        """By default at the bench's full power. A user who drops out is listened for again."""
        if powers_mw is None:
            powers_mw = np.full(self._scenario.user_count, self._scenario.link.max_power_mw)
        self.set_powers(powers_mw)
        for _ in range(1 + DROPOUT_RETRIES):
            reading = self._read(powers_mw)
            if not (self._heard & (powers_mw > 0) & ~reading.channel.any(0)).any():
                break
        self._heard = np.where(powers_mw > 0, reading.channel.any(0), self._heard)
        return self.without(reading, unused)

    def _read(self, powers_mw: Floats) -> Reading:
        sounding = self._rig.sound()
        channel, noise_mw = np.array(sounding.channel, dtype=complex), float(np.mean(sounding.noise_mw))
        shape = (self._scenario.element_count, self._scenario.user_count)
        if channel.shape != shape:
            raise InputError(
                f"the rig's sounding has the shape {channel.shape}, but the scenario has {shape[0]} elements "
                f"and {shape[1]} users. Return one row per element and one column per user"
            )
        if not 0 < noise_mw < math.inf:
            raise DeviceError(f"the rig's sounding has noise_mw = {noise_mw}. It must be positive, and in mW")
        self.dead_elements.update(sounding.dead_elements)
        usable = np.isfinite(channel) & self.in_use()[:, None] & (powers_mw > 0)
        sent_mw = np.array(powers_mw if sounding.powers_mw is None else sounding.powers_mw, dtype=float)
        return Reading(
            np.where(usable, channel, 0),
            noise_mw,
            powers_mw=sent_mw,
            error_variance=sounding.error_variance,
            dead_elements=tuple(sorted(self.dead_elements)),
        )
