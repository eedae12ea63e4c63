"""The driver of a Pluto that takes fresh captures at a fixed gain."""

import errno

from ratestbed.drivers.pluto.port import (
    TUNING_TOLERANCE_HZ,
    RadioConnection,
    RadioPort,
    check_tunable,
    read_range,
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
MAX_CAPTURE_SAMPLES = 2**24
"""The most samples of one chain that fit in one buffer. Two buffers never join without a gap."""

_FIRST_GAIN_DB = 20
_CARRIER = "OUTPUT altvoltage0 frequency"


class PlutoReceiver:
    """Receives on a Pluto. After a reconnection it restores its carrier and its gain."""

    def __init__(
        self,
        link: RadioConnection,
        settings: ReceiverSettings,
        carrier_hz: float,
        sample_rate_hz: int,
        samples: int,
    ) -> None:
        self._connection = link
        self._settings = settings
        self._samples = samples
        self._buffer_shape: tuple[int, int] | None = None
        self.carrier_hz = round(carrier_hz)
        self.sample_rate_hz = sample_rate_hz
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
        set_up_chip(port, self.sample_rate_hz)
        set_number(port, "INPUT voltage0 rf_bandwidth", self.sample_rate_hz, TUNING_TOLERANCE_HZ)
        for chain in range(self.chains):
            set_choice(port, f"INPUT voltage{chain} gain_control_mode", "manual")
        self._tune(port, self.carrier_hz)
        self._buffer_shape = None
        self._size_buffer(port, self.chains, self._samples)

    def _tune(self, port: RadioPort, carrier_hz: int) -> None:
        check_tunable(port, _CARRIER, carrier_hz, self._connection.endpoint)
        set_number(port, _CARRIER, carrier_hz, TUNING_TOLERANCE_HZ)
        self.carrier_hz = carrier_hz
        # The chip has a gain table for each band, and the tables differ in range.
        least_db, most_db = read_range(port, "INPUT voltage0 hardwaregain")
        self.gain_range_db = round(least_db), round(most_db)
        if self._settings.gain_db is None:
            self.gain_db = min(max(self.gain_db, round(least_db)), round(most_db))
        self._apply_gain(port)

    def _apply_gain(self, port: RadioPort) -> None:
        for chain in range(self.chains):
            set_number(port, f"INPUT voltage{chain} hardwaregain", self.gain_db)

    def _size_buffer(self, port: RadioPort, chains: int, samples: int) -> None:
        if self._buffer_shape != (chains, samples):
            # With one kernel buffer, sampling starts when the buffer is read.
            port.start_receiving(chains, samples, kernel_buffers=1)
            self._buffer_shape = (chains, samples)

    def _read(self, port: RadioPort, chains: int, samples: int, discards: int) -> Complexes:
        self._size_buffer(port, chains, samples)
        for _ in range(discards):
            port.discard()
        received = port.receive()
        if received.shape != (chains, samples):
            raise OSError(errno.ENODATA, f"{received.shape[-1]} of {samples} samples came")
        return received

    def tune(self, carrier_hz: float) -> None:
        """Move to another carrier. The receiver's phase jumps by an unknown angle.

        Raises InputError, and stays where it is, if this Pluto cannot tune there.
        """
        with self._connection.ready() as port:
            self._tune(port, round(carrier_hz))

    def set_gain(self, gain_db: int) -> None:
        """Set the gain of every chain in use."""
        with self._connection.ready() as port:
            self.gain_db = gain_db
            self._apply_gain(port)

    def capture(self) -> Complexes:
        """Take one capture of the usual length: (chains, samples) in counts, all sampled after this call."""
        with self._connection.ready() as port:
            return self._read(port, self.chains, self._samples, self._settings.discard_buffers)

    def capture_stream(self, samples: int) -> Complexes:
        """Take one gap-free capture on the first chain: (samples,) in counts, all sampled after this call."""
        if not 0 < samples <= MAX_CAPTURE_SAMPLES:
            raise InputError(f"a Pluto captures 1 to {MAX_CAPTURE_SAMPLES} samples at once, not {samples}")
        with self._connection.ready() as port:
            stream: Complexes = self._read(port, 1, samples, discards=0)[0]
            return stream
