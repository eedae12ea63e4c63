"""Making a bench safe from any state, on fresh connections."""

from concurrent.futures import ThreadPoolExecutor

from ratestbed.bench.file import BenchFile
from ratestbed.bench.radio import turn_off_transmitters
from ratestbed.bench.rig import Transports
from ratestbed.drivers.mounts.array import MountArray
from ratestbed.errors import RatestbedError


def _stop_mounts(bench: BenchFile, transports: Transports) -> list[str]:
    mounts = MountArray(bench.mounts, bench.element_count, transports.open_serial, transports.clock)
    failures = []
    for step in (mounts.reconnect, mounts.close):  # closing stops those that did connect
        try:
            step()
        except RatestbedError as error:
            failures.append(f"mounts may still be moving: {error}")
    return failures[:1]


def turn_off_bench(bench: BenchFile, transports: Transports) -> list[str]:
    """Turn every transmitter off and stop all motion, neither waiting for the other. Returns what failed."""
    with ThreadPoolExecutor(1) as pool:
        mounts = pool.submit(_stop_mounts, bench, transports)
        return turn_off_transmitters(bench.radio, bench, transports) + mounts.result()
