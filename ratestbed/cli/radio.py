"""Opening the radios alone, for commands that leave the mounts as they stand."""

import contextlib
from collections.abc import Iterator

from ratestbed.bench.file import BenchFile
from ratestbed.bench.radio import RadioChain, open_radio_chain
from ratestbed.cli.session import held, transports_for
from ratestbed.safety.signals import block_signals


@contextlib.contextmanager
def radio_session(bench: BenchFile, seed: int) -> Iterator[RadioChain]:
    with held(bench) as guardian:
        guardian.all_clear = True  # a failed opening has turned nothing on, and cleans up after itself
        radio = open_radio_chain(bench.radio, bench, transports_for(bench, seed))
        guardian.all_clear = False
        try:
            yield radio
        finally:
            with block_signals():
                radio.close()
                guardian.all_clear = True
