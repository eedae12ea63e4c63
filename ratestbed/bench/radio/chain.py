"""Powers in, soundings out."""

import contextlib
import threading
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ratestbed.bench.radio.devices import Devices, RadioTransports
from ratestbed.bench.radio.settings import RadioSettings
from ratestbed.bench.radio.sounders import PlutoSounder, VnaSounder
from ratestbed.drivers.pluto.receiver import SECOND_CHAIN_HELP
from ratestbed.drivers.transmitter import Transmitter
from ratestbed.errors import DeviceError, InputError, RatestbedError
from ratestbed.model.arrays import Floats
from ratestbed.model.rig import Sounding
from ratestbed.model.scenario import Scenario
from ratestbed.sounding.captures import CaptureFolder
from ratestbed.sounding.health import ElementHealth

_TURN_OFF_DEADLINE_S = 12.0


class RadioChain:
    def __init__(self, devices: Devices) -> None:
        self.devices, self._scenario = devices, devices.scenario
        self._sounder: PlutoSounder | VnaSounder
        if devices.receiver:
            self._sounder = PlutoSounder(devices, devices.receiver)
        elif devices.vna:
            self._sounder = VnaSounder(devices, devices.vna)
        self._health = ElementHealth(self._scenario.element_count)
        self._powers_mw = np.zeros(self._scenario.user_count)
        self._pending_mw: Floats | None = None
        self._heard = np.ones(self._scenario.user_count, dtype=bool)
        self._is_closed = False

    @property
    def captures(self) -> int:
        return self._sounder.captures

    @property
    def measures_phase(self) -> bool:
        """False on one receive chain, which sounds one user at a time."""
        return self.devices.receiver is None or self.devices.receiver.chains == 2

    def set_powers(self, powers_mw: Floats) -> None:
        """Zero is off. A bad value is refused before any transmitter changes."""
        powers_mw = np.array(powers_mw, dtype=float)
        if powers_mw.shape != self._powers_mw.shape:
            raise InputError(f"{powers_mw.size} powers were given for {self._powers_mw.size} users")
        for transmitter, power_mw in zip(self.devices.transmitters.values(), powers_mw, strict=True):
            transmitter.check(power_mw)
        if not self.measures_phase and np.count_nonzero(powers_mw) > 1 and self._scenario.element_count > 1:
            raise InputError(
                "one receive chain gives magnitudes alone, which serve one user at a time. Several users "
                f"need two chains and a reference antenna. {SECOND_CHAIN_HELP}"
            )
        self._pending_mw = powers_mw
        self._send_pending()

    def _send_pending(self) -> None:
        """They stay pending after a fault, so that no sounding is scaled by powers that were not sent."""
        if self._pending_mw is not None:
            pairs = zip(self.devices.transmitters.values(), self._pending_mw, strict=True)
            self._powers_mw = np.array([each.set_power(float(power_mw)) for each, power_mw in pairs])
            self._pending_mw = None

    def sound(self, boresights: Floats | None = None) -> Sounding:
        """Given where the elements point, (N, 3), it also names those that are dead and zeroes their rows."""
        self._send_pending()
        try:
            sounding = self._sounder.sound(self._powers_mw)
        except DeviceError:
            self._pending_mw = self._powers_mw
            raise
        self._check_on_the_unheard(sounding)
        if boresights is not None:
            sounding = self._without_dead_elements(sounding, boresights)
        try:
            return replace(sounding, details={**sounding.details, **self.read_supply()})
        except DeviceError as error:  # no reason to lose the channel
            return replace(sounding, warnings=(*sounding.warnings, str(error)))

    def _check_on_the_unheard(self, sounding: Sounding) -> None:
        """A transmitter that has restarted must fail here, and not pass for a user who has left."""
        heard, were_heard = np.asarray(sounding.channel.any(0)), self._heard
        self._heard = heard
        if np.any(were_heard & ~heard & (self._powers_mw > 0)):
            self._pending_mw = self._powers_mw
            self._send_pending()

    def _without_dead_elements(self, sounding: Sounding, boresights: Floats) -> Sounding:
        self._health.observe(sounding, boresights)
        dead = self._health.dead
        ports = self.devices.settings.switch.element_ports(self._scenario.element_count)
        warnings = (
            f"element {element} hears almost nothing. "
            f"Check its antenna, its cable and switch port {ports[element]}"
            for element in dead
        )
        channel = sounding.channel.copy()
        channel[list(dead)] = 0
        return replace(
            sounding, channel=channel, dead_elements=dead, warnings=(*sounding.warnings, *warnings)
        )

    def read_supply(self) -> dict[str, float]:
        """`circuit_power_w` and `servo_power_w`, each where the bench has a supply channel for it."""
        return self.devices.supply.powers_w() if self.devices.supply else {}

    def keep_captures(self, folder: Path, simulated: bool | None = None) -> None:
        """Write each later sounding there as SigMF. `simulated` defaults to what the bench file says."""
        if not isinstance(self._sounder, PlutoSounder):
            raise InputError('a VNA gives no raw captures to keep. They need sounding.sounder = "pluto"')
        if simulated is None:
            simulated = bool(getattr(self._scenario, "simulated", False))
        self._sounder.folder = CaptureFolder(folder, self._scenario.link.frequency_hz, simulated)

    def restore(self, details: Mapping[str, Any]) -> None:
        """Go on at the gain of an earlier sounding with these details, so that the phases agree with it."""
        if isinstance(self._sounder, PlutoSounder):
            self._sounder.restore(details)

    def reconnect(self) -> None:
        """Open every device anew, at the gain and the powers that it had."""
        self.devices.close_connections()
        for link in self.devices.connections.values():
            link.connect()

    def turn_off(self) -> None:
        """Every transmitter is tried before any failure is raised."""
        self._powers_mw, self._pending_mw = np.zeros_like(self._powers_mw), None
        if failures := _turn_off_all(self.devices.transmitters):
            raise DeviceError("\n".join(failures))

    def close(self) -> None:
        if not self._is_closed:
            self._is_closed = True
            try:
                self.turn_off()
            finally:
                self.devices.close_connections()


def _turn_off_all(transmitters: Mapping[str, Transmitter]) -> list[str]:
    """All at once, so that a dead device holds up no other."""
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


def open_radio_chain(settings: RadioSettings, scenario: Scenario, transports: RadioTransports) -> RadioChain:
    """With every transmitter off."""
    chain = RadioChain(Devices(settings, scenario, transports))
    try:
        chain.reconnect()
    except BaseException:
        with contextlib.suppress(RatestbedError):
            chain.close()
        raise
    return chain


def turn_off_transmitters(
    settings: RadioSettings, scenario: Scenario, transports: RadioTransports
) -> list[str]:
    """Turn off all that can transmit, whatever state it was left in. Returns what failed."""
    devices = Devices(settings, scenario, transports)
    sources = dict(devices.transmitters)
    if reference := devices.level_reference():
        sources["instruments.level_reference"] = reference
    failures = _turn_off_all(sources)
    for name, link in devices.connections.items():
        if not any(failure.startswith(f"{name} ") for failure in failures):  # its thread may still be at work
            link.close()
    return failures
