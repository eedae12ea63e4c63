"""The receiver, the switch, the transmitters and the instruments, put together."""

from ratestbed.bench.radio.chain import RadioChain, open_radio_chain
from ratestbed.bench.radio.devices import RadioTransports
from ratestbed.bench.radio.settings import RadioSettings

__all__ = ["RadioChain", "RadioSettings", "RadioTransports", "open_radio_chain"]
