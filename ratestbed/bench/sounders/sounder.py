"""What every sounder does: it sets the users' powers, tunes the radios and measures soundings."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from ratestbed.bench.devices import RadioDevices
from ratestbed.bench.transmitters import UserPowers, check_level_is_known, turn_off_all
from ratestbed.errors import DeviceError, InputError
from ratestbed.model.arrays import Floats
from ratestbed.model.checks import levels_decide
from ratestbed.model.readings import Readings
from ratestbed.model.rig import Sounding, with_readings
from ratestbed.modem.timing import LinkTiming
from ratestbed.sounding.estimate import assumed_isolation_db
from ratestbed.sounding.health import ElementHealth
from ratestbed.sounding.plan import PilotPlan

if TYPE_CHECKING:
    from ratestbed.bench.file import BenchFile


class Sounder(ABC):
    """The transmitters, the switch and the measuring device of one bench, used together.

    The class variables and class methods say what it needs and what it can do, before anything is opened.
    """

    measuring_device: ClassVar[str] = "receiver"
    """The table of the device that measures the channel."""
    has_own_source: ClassVar[bool] = False
    """Whether that device also sends, so that the bench has no [[transmitters]]."""
    usual_switch: ClassVar[str] = "gpo"
    steps_switch: ClassVar[bool] = False
    """Whether the switch steps by itself during a capture, where otherwise the host sets each port."""
    is_parallel: ClassVar[bool] = False
    """Whether each element has a receive chain of its own, so that no switch is needed."""
    can_sweep: ClassVar[bool] = False
    """Whether one sounding can cover a whole band."""
    can_tune: ClassVar[bool] = True
    cure_for_phases: ClassVar[str] = ""
    """What to do if it gives levels alone, and those do not decide the rates."""

    @classmethod
    def most_chains(cls, element_count: int) -> int:
        """Return how many of a receiver's chains it can use."""
        return 2

    @classmethod
    def check(cls, bench: "BenchFile") -> None:
        """Raise ValueError, with the cure, if this bench lacks something that the sounder needs."""
        count = bench.element_count
        if not (bench.switch.is_fitted or cls.is_parallel or count == 1):
            raise ValueError(
                f'switch.kind = "none" connects one element, not {count}. If the receiver has a chain for '
                'each, set sounding.sounder = "parallel". If not, name the switch, such as kind = "scpi"'
            )

    @classmethod
    def measures_noise(cls, bench: "BenchFile") -> bool:
        """Return whether its soundings hold a measured noise, and not link.noise_dbm."""
        return False

    @classmethod
    def pilot_plan(cls, bench: "BenchFile") -> PilotPlan | None:
        """Return the users' pilots and the captures that measure them, or None if it uses none."""
        return None

    @classmethod
    def occupied_hz(cls, bench: "BenchFile", carrier_hz: float) -> float:
        """Return how far from a carrier, on either side, anything is sent."""
        return 0.0

    @classmethod
    def check_carrier(cls, bench: "BenchFile", carrier_hz: float) -> None:
        """Raise InputError if it cannot sound at this carrier."""

    @classmethod
    def link_timing(cls, bench: "BenchFile", element_count: int) -> LinkTiming:
        """Plan the link for this many of the elements, or raise InputError to say what the bench lacks."""
        raise InputError(
            f'sounding.sounder = "{bench.sounding.sounder}" takes no samples, so it receives no data. '
            "The link needs a radio for each user and one as the receiver, with "
            'sounding.sounder = "snapshot" or "parallel"'
        )

    def __init__(self, devices: RadioDevices) -> None:
        self.devices = devices
        self.bench = devices.bench
        self.powers = UserPowers(devices.transmitters, self.bench.user_count)
        self._health = ElementHealth(self.bench.element_count)
        self._heard = np.ones(self.bench.user_count, dtype=bool)

    @property
    @abstractmethod
    def captures(self) -> int:
        """How many captures it has taken."""

    @abstractmethod
    def _measure(self, powers_mw: Floats) -> Sounding:
        """Measure the channel while the transmitters send these powers."""

    @property
    def has_phase(self) -> bool:
        """Whether its soundings hold phases. It may be known only once the devices are connected."""
        return True

    def check_levels_suffice(self, scheme: str) -> None:
        """Raise InputError if it gives levels alone, and those do not decide the rates under this scheme."""
        bench = self.bench
        if not (self.has_phase or levels_decide(scheme, bench.element_count, bench.user_count)):
            more_chains = bench.receiver.more_chains_help if self.measuring_device == "receiver" else ""
            cure = f"{self.cure_for_phases}. {more_chains}".rstrip(". ")
            raise InputError(
                f"the bench measures levels alone, which do not decide the rates of {bench.user_count} users "
                f"who send at once to {bench.element_count} elements. {cure}"
            )

    def set_powers(self, powers_mw: Floats) -> None:
        """Set each user's power; zero is off. A bad value is refused before any transmitter changes."""
        powers_mw = np.array(powers_mw, dtype=float)
        self.powers.check(powers_mw)
        for (name, transmitter), power_mw in zip(self.devices.transmitters.items(), powers_mw, strict=True):
            if power_mw and self.bench.twin is None:
                check_level_is_known(name, transmitter.settings)
        self.powers.set(powers_mw)

    def sound(self, boresights: Floats | None = None) -> Sounding:
        """Measure the channel. Given the (N, 3) boresights, it also names dead elements and zeroes them."""
        self.powers.send_pending()
        try:
            sounding = self._measure(self.powers.sent_mw)
        except DeviceError:
            self.powers.doubt()
            raise
        self._check_silent_transmitters(sounding)
        if self.bench.element_count > 1:
            stated_db = self.bench.sounding.isolation_db
            assumed_db = assumed_isolation_db(stated_db, sounding.readings.leakage_db, len(sounding.channel))
            sounding = with_readings(sounding, isolation_db=assumed_db)
        if boresights is not None:
            sounding = self._without_dead_elements(sounding, boresights)
        if self.devices.supply is None:
            return sounding
        try:
            return replace(sounding, details={**sounding.details, **self.devices.supply.powers_if_due_w()})
        except DeviceError as error:  # no reason to lose the channel
            return replace(sounding, warnings=(*sounding.warnings, str(error)))

    def _check_silent_transmitters(self, sounding: Sounding) -> None:
        """Set the powers again if a user has fallen silent.

        A transmitter that has restarted then raises an error, and does not pass for a user who has left.
        """
        heard = np.asarray(sounding.channel.any(0))
        fell_silent = self._heard & ~heard & (self.powers.sent_mw > 0)
        self._heard = heard
        if fell_silent.any():
            self.powers.set(self.powers.sent_mw)

    def _without_dead_elements(self, sounding: Sounding, boresights: Floats) -> Sounding:
        """Zero the rows of the elements that are found dead, and warn of each."""
        self._health.observe(sounding, boresights)
        dead = self._health.dead
        warnings = (
            f"element {element} hears almost nothing. "
            f"Check its antenna, its cable and {self.bench.switch.input_name(element)}"
            for element in dead
        )
        channel = sounding.channel.copy()
        channel[list(dead)] = 0
        return replace(
            sounding, channel=channel, dead_elements=dead, warnings=(*sounding.warnings, *warnings)
        )

    def tune(self, frequency_hz: float | Sequence[float] | Floats | None) -> None:
        """Move every radio to another carrier, with the transmitters off meanwhile.

        None is the link's own carrier. If it `can_sweep`, a list of evenly spaced frequencies makes each
        sounding a sweep, which it gives as `readings.band`.
        """
        link_hz = self.bench.link.frequency_hz
        band_hz = np.atleast_1d(np.asarray(link_hz if frequency_hz is None else frequency_hz, dtype=float))
        if len(band_hz) > 1 and not self.can_sweep:
            raise InputError('a sweep in one sounding needs sounding.sounder = "vna"')
        carrier_hz = float(band_hz[len(band_hz) // 2])
        self.check_carrier(self.bench, carrier_hz)
        with self.powers.scaled(0.0):
            self._retune(carrier_hz, band_hz)
        self._health.forget_last()

    def _retune(self, carrier_hz: float, band_hz: Floats) -> None:
        self.devices.tune(carrier_hz)

    def keep_captures(self, folder: Path | None) -> None:
        """Write the samples of each later sounding into a folder as SigMF, or with None stop doing so."""
        raise InputError(
            f'sounding.sounder = "{self.bench.sounding.sounder}" gives no raw captures to keep. '
            "They need a receiver that returns samples"
        )

    def renew_noise(self) -> None:
        """Make the next sounding measure the noise anew, if it measures the noise at all."""

    def restore(self, readings: Readings) -> None:
        """Go on from the state in which an earlier sounding with these readings was taken."""

    def prepare(self) -> None:
        """Set up devices that have just been connected."""

    def reconnect(self) -> None:
        """Open every device anew, and send the powers that were being sent."""
        self.devices.reconnect()
        self.prepare()
        if self.powers.sent_mw.any():
            self.powers.doubt()
            self.powers.send_pending()

    def turn_off(self) -> None:
        """Turn every transmitter off. All are tried before any failure is raised."""
        self.powers.forget()
        turn_off_all(self.devices.sources)

    def close(self) -> None:
        """Turn every transmitter off, and release the devices."""
        try:
            self.turn_off()
        finally:
            self.devices.close()
