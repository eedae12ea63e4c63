"""A Pluto that takes fresh captures at a fixed gain."""

import errno

from ratestbed.drivers.pluto.port import (
    TUNING_TOLERANCE_HZ,
    RadioConnection,
    RadioPort,
    set_choice,
    set_number,
    set_up_chip,
)
from ratestbed.drivers.pluto.transmitter import silence_radio
from ratestbed.drivers.settings import ReceiverSettings
from ratestbed.errors import InputError
from ratestbed.model.arrays import Complexes

SECOND_CHAIN_HELP = (
    "To enable the second chain (Rev C or later), log in with ssh and run `fw_setenv attr_name compatible; "
    "fw_setenv attr_val ad9361; fw_setenv compatible ad9361; fw_setenv mode 2r2t; reboot`. "
    "RX2 is a U.FL socket inside the case"
)
_FIRST_GAIN_DB = 20


class PlutoReceiver:
    def __init__(
        self,
        link: RadioConnection,
        settings: ReceiverSettings,
        carrier_hz: float,
        sample_rate_hz: int,
        samples: int,
    ) -> None:
        self._connection, self._settings = link, settings
        self._carrier_hz, self._sample_rate_hz, self._samples = round(carrier_hz), sample_rate_hz, samples
        self.gain_db = _FIRST_GAIN_DB if settings.gain_db is None else settings.gain_db
        self.chains = 0
        self.gain_range_db = (0, 0)
        link.on_connect(self._set_up)

    def _set_up(self, port: RadioPort) -> None:
        self.chains = self._settings.chains or port.chain_count
        if self.chains > port.chain_count:
            raise InputError(
                f"{self._connection.endpoint} has one chain, but chains = 2. {SECOND_CHAIN_HELP}"
            )
        silence_radio(port)  # an idle transmitter leaks its carrier into its own receiver
        set_up_chip(port, self._sample_rate_hz)
        set_number(port, "INPUT voltage0 rf_bandwidth", self._sample_rate_hz, TUNING_TOLERANCE_HZ)
        set_number(port, "OUTPUT altvoltage0 frequency", self._carrier_hz, TUNING_TOLERANCE_HZ)
        for chain in range(self.chains):
            set_choice(port, f"INPUT voltage{chain} gain_control_mode", "manual")
        least_db, _, most_db = port.read("INPUT voltage0 hardwaregain_available").strip("[] \n").split()
        self.gain_range_db = round(float(least_db)), round(float(most_db))  # it depends on the band
        self._apply_gain(port)
        port.start_receiving(self.chains, self._samples, kernel_buffers=1)

    def _apply_gain(self, port: RadioPort) -> None:
        for chain in range(self.chains):
            set_number(port, f"INPUT voltage{chain} hardwaregain", self.gain_db)

    def set_gain(self, gain_db: int) -> None:
        with self._connection.ready() as port:
            self.gain_db = gain_db
            self._apply_gain(port)

    def capture(self) -> Complexes:
        """(chains, samples) in counts, all taken after this call began."""
        with self._connection.ready() as port:
            for _ in range(self._settings.discard_buffers):
                port.discard()
            samples = port.receive()
            if samples.shape != (self.chains, self._samples):
                raise OSError(errno.ENODATA, f"{samples.shape[-1]} of {self._samples} samples came")
            return samples
