"""A Pluto that repeats a pilot."""

from ratestbed.drivers.pluto.port import (
    TUNING_TOLERANCE_HZ,
    RadioConnection,
    RadioPort,
    set_number,
    set_up_chip,
)
from ratestbed.drivers.transmitter import PowerSteps
from ratestbed.model.arrays import Complexes

_LEAST_GAIN_DB = -89.75
_GAIN_STEP_DB = 0.25
_PILOT_COUNTS = 2**14  # 6 dB under full scale
_GAIN = "OUTPUT voltage0 hardwaregain"
_POWER_DOWN = "OUTPUT altvoltage1 powerdown"


def _attenuate(port: RadioPort) -> None:
    for chain in range(port.chain_count):
        set_number(port, f"OUTPUT voltage{chain} hardwaregain", _LEAST_GAIN_DB)


def silence_radio(port: RadioPort) -> None:
    """pyadi's close() sends nothing, and a carrier outlives the program that started it."""
    _attenuate(port)
    set_number(port, _POWER_DOWN, 1)
    port.stop_transmitting()


class PlutoTransmitter:
    def __init__(
        self,
        link: RadioConnection,
        carrier_hz: float,
        sample_rate_hz: int,
        pilot: Complexes,
        offset_dbm: float,
        ceiling_dbm: float,
    ) -> None:
        self._connection, self._pilot = link, pilot
        self._carrier_hz, self._sample_rate_hz = round(carrier_hz), sample_rate_hz
        self._steps = PowerSteps(link.endpoint.device, offset_dbm, ceiling_dbm, _GAIN_STEP_DB, _LEAST_GAIN_DB)
        self._gain_db: float | None = None
        self._pilot_is_loaded = False
        link.on_connect(self._set_up)

    def _set_up(self, port: RadioPort) -> None:
        _attenuate(port)
        port.stop_transmitting()
        self._pilot_is_loaded = False
        set_number(port, _POWER_DOWN, 0)  # it may have been left down, and tuning does not undo that
        set_up_chip(port, self._sample_rate_hz)
        set_number(port, "OUTPUT voltage0 rf_bandwidth", self._sample_rate_hz, TUNING_TOLERANCE_HZ)
        set_number(port, "OUTPUT altvoltage1 frequency", self._carrier_hz, TUNING_TOLERANCE_HZ)
        self._apply(port)

    def _apply(self, port: RadioPort) -> None:
        if self._gain_db is None:
            set_number(port, _GAIN, _LEAST_GAIN_DB)
            set_number(port, _POWER_DOWN, 1)
            return
        if not self._pilot_is_loaded:
            port.transmit(_PILOT_COUNTS * self._pilot)
            self._pilot_is_loaded = True
        set_number(port, _GAIN, self._gain_db)
        set_number(port, _POWER_DOWN, 0)

    def check(self, power_mw: float) -> None:
        self._steps.check(power_mw)

    def set_power(self, power_mw: float) -> float:
        gain_db = min(self._steps.setting_db(power_mw), 0.0)
        self._gain_db = gain_db if power_mw > 0 else None
        with self._connection.ready() as port:
            self._apply(port)
        return self._steps.power_mw(gain_db) if power_mw > 0 else 0.0

    def turn_off(self) -> None:
        self._gain_db, self._pilot_is_loaded = None, False
        self._connection.insist(silence_radio)
