"""Turning every transmitter off, even when some of them do not answer."""

import threading
import time
from collections.abc import Mapping

from ratestbed.bench.radio.devices import Devices, RadioTransports
from ratestbed.bench.radio.settings import RadioSettings
from ratestbed.drivers.transmitter import Transmitter
from ratestbed.model.scenario import Scenario

_TURN_OFF_DEADLINE_S = 12.0


def turn_off_all(transmitters: Mapping[str, Transmitter]) -> list[str]:
    """Turn them off all at once, so that a dead device holds up no other. Return what failed."""
    failures = dict.fromkeys(transmitters, "it did not answer in time")

    def turn_off(name: str) -> None:
        try:
            transmitters[name].turn_off()
            del failures[name]
        except Exception as error:  # whatever it is, the user must hear which transmitter is affected
            failures[name] = str(error)

    threads = []
    for name in transmitters:
        thread = threading.Thread(target=turn_off, args=(name,), daemon=True)
        try:
            thread.start()
            threads.append(thread)
        except RuntimeError:  # no new thread may start while the interpreter shuts down
            turn_off(name)
    deadline_s = time.monotonic() + _TURN_OFF_DEADLINE_S
    for thread in threads:
        thread.join(max(deadline_s - time.monotonic(), 0))
    return [f"{name} may still be transmitting: {cause}" for name, cause in dict(failures).items()]


def turn_off_transmitters(
    settings: RadioSettings, scenario: Scenario, transports: RadioTransports
) -> list[str]:
    """Turn off all that can transmit, whatever state it was left in. Returns what failed."""
    devices = Devices(settings, scenario, transports)
    sources = dict(devices.transmitters)
    reference = devices.level_reference()
    if reference:
        sources["instruments.level_reference"] = reference
    failures = turn_off_all(sources)
    for name, connection in devices.connections.items():
        if not any(failure.startswith(f"{name} ") for failure in failures):  # its thread may still be at work
            connection.close()
    return failures
