"""Signal generator, level meter, power supply and network analyser."""

import numpy as np

from ratestbed.drivers.settings import MeterSettings, SupplySettings, VisaSettings, VnaSettings
from ratestbed.drivers.transmitter import PowerSteps
from ratestbed.drivers.visa.port import VisaPort
from ratestbed.drivers.visa.scpi import Instrument, VisaConnection
from ratestbed.errors import DeviceError
from ratestbed.model.arrays import Complexes

_LEVEL_STEP_DB = 0.01
_FREQUENCY_TOLERANCE_HZ = 100.0


class Generator:
    """A plain carrier at a user's pilot frequency."""

    least_level_dbm = -110.0

    def __init__(
        self,
        link: VisaConnection,
        settings: VisaSettings,
        frequency_hz: float,
        offset_dbm: float,
        ceiling_dbm: float,
    ) -> None:
        self.instrument = Instrument(link, settings.all_commands)
        self._frequency_hz = round(frequency_hz)
        self._steps = PowerSteps(
            link.endpoint.device, offset_dbm, ceiling_dbm, _LEVEL_STEP_DB, self.least_level_dbm
        )
        self._level_dbm: float | None = None
        link.on_connect(self._set_up)

    def _set_up(self, port: VisaPort) -> None:
        self._turn_off(port)
        self.instrument.set_on(port, "frequency", _FREQUENCY_TOLERANCE_HZ, frequency_hz=self._frequency_hz)
        self._apply(port)

    def _turn_off(self, port: VisaPort) -> None:
        self.instrument.set_on(port, "output", 0, state=0)

    def _apply(self, port: VisaPort) -> None:
        if self._level_dbm is None:
            self._turn_off(port)
            return
        try:
            self.instrument.set_on(port, "power", 2 * _LEVEL_STEP_DB, power_dbm=self._level_dbm)
        except DeviceError:  # it is at some other level, which may be above the ceiling
            self._level_dbm = None
            self._turn_off(port)
            raise
        self.instrument.set_on(port, "output", 0, state=1)

    def check(self, power_mw: float) -> None:
        self._steps.check(power_mw)

    def set_power(self, power_mw: float) -> float:
        level_dbm = self._steps.setting_db(power_mw)
        self._level_dbm = level_dbm if power_mw > 0 else None
        with self.instrument.link.ready() as port:
            self._apply(port)
        return self._steps.power_mw(level_dbm) if power_mw > 0 else 0.0

    def turn_off(self) -> None:
        def turn_off_despite_old_errors(port: VisaPort) -> None:
            try:
                self._turn_off(port)
            except DeviceError:  # an error that another program left in the queue, which is now empty
                self._turn_off(port)

        self._level_dbm = None
        self.instrument.link.insist(turn_off_despite_old_errors)


class NetworkAnalyser(Generator):
    """Port 1 feeds the user's antenna, and port 2 is on the switch."""

    least_level_dbm = -40.0

    def __init__(
        self, link: VisaConnection, settings: VnaSettings, frequency_hz: float, ceiling_dbm: float
    ) -> None:
        super().__init__(link, settings, frequency_hz, 0.0, ceiling_dbm)
        self._settings = settings

    def _set_up(self, port: VisaPort) -> None:
        self._turn_off(port)
        sweep = {"points": self._settings.points, "bandwidth_hz": self._settings.if_bandwidth_hz}
        for name in filter(self.instrument.knows, ("prepare", "set_sweep")):
            self.instrument.tell_on(port, name, **sweep)
        super()._set_up(port)

    def transmission(self) -> Complexes:
        """S21 at each point of a new sweep."""
        self.instrument.number("trigger")  # answered when the sweep is over, so the trace is never an old one
        numbers = self.instrument.numbers("get_trace")
        if len(numbers) != 2 * self._settings.points:
            raise DeviceError(
                f"{self.instrument} sent {len(numbers)} numbers for {self._settings.points} complex points. "
                "Check instruments.vna.kind"
            )
        return np.asarray(numbers[::2] + 1j * numbers[1::2], dtype=np.complex128)


class LevelMeter:
    """A spectrum analyser or a power meter."""

    def __init__(self, link: VisaConnection, settings: MeterSettings) -> None:
        self.instrument, self._loss_db = Instrument(link, settings.all_commands), settings.loss_db

    def level_dbm(self, frequency_hz: float, span_hz: float, top_dbm: float) -> float:
        """At the far end of its cable, where no more than `top_dbm` is expected."""
        self.instrument.send(
            "prepare",
            frequency_hz=round(frequency_hz),
            span_hz=span_hz,
            top_dbm=round(top_dbm - self._loss_db),
        )
        self.instrument.number("trigger")
        return self.instrument.number("get_level") + self._loss_db


class Supply:
    """Only ever read: its outputs are left as they are."""

    def __init__(self, link: VisaConnection, settings: SupplySettings) -> None:
        self.instrument = Instrument(link, settings.all_commands)
        self._channels = {
            "circuit_power_w": settings.circuit_channel,
            "servo_power_w": settings.servo_channel,
        }

    def powers_w(self) -> dict[str, float]:
        number = self.instrument.number
        return {
            name: number("get_voltage", channel=channel) * number("get_current", channel=channel)
            for name, channel in self._channels.items()
            if channel is not None
        }
