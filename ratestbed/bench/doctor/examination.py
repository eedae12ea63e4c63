"""Each device in turn, and then whether they hear each other. One failure does not end the examination."""

import contextlib
from collections.abc import Callable
from functools import partial

import numpy as np

from ratestbed.bench.doctor.findings import Findings
from ratestbed.bench.doctor.wiring import WiringCheck, switch_is_stuck
from ratestbed.bench.file import BenchFile
from ratestbed.bench.radio import RadioChain
from ratestbed.bench.radio.devices import Devices
from ratestbed.bench.rig import Transports
from ratestbed.drivers.mounts.array import MountArray, open_mounts
from ratestbed.drivers.pluto.receiver import SECOND_CHAIN_HELP
from ratestbed.errors import DeviceError, InputError
from ratestbed.model.arrays import Floats
from ratestbed.safety.signals import block_signals
from ratestbed.sounding.tones import read_tones

_NEAR_THE_EDGE = 0.95
_LEAST_DIRECTIVITY = 0.5
_QUIET_CAPTURES = 8


class _Absent:
    """Takes the place of a transmitter that failed, so that the others can still be heard."""

    def check(self, power_mw: float) -> None: ...

    def set_power(self, power_mw: float) -> float:
        return 0.0

    def turn_off(self) -> None: ...


class BenchCheck:
    def __init__(self, bench: BenchFile, transports: Transports, findings: Findings) -> None:
        self._bench, self._transports, self._findings = bench, transports, findings
        self._devices = Devices(bench.radio, bench, transports)
        self._radio = RadioChain(self._devices)
        self._mounts: MountArray | None = None
        self._failed: set[str] = set()
        self.transmitters_are_off = False
        """True once every transmitter that answered is known to be off."""

    def run(self, move: bool) -> None:
        try:
            self._open_each_device()
            if move and not self._findings.attempt("mounts", self._open_mounts):
                move = False
            if self._failed & {"receiver", "switch"}:
                self._findings.add("signals", "skipped", "they need the receiver and the switch")
            else:
                self._findings.attempt("signals", partial(self._check_signals, move))
        finally:
            with block_signals():
                self.transmitters_are_off = self._findings.attempt("stopping", self._radio.close)
                if self._mounts:
                    self._findings.attempt("stopping", self._mounts.close)

    def _open_each_device(self) -> None:
        devices = self._devices
        devices.meter()
        devices.level_reference()  # like every source, it is turned off as it connects
        checks: dict[str, Callable[[], str]] = {
            name: partial(self._connect, name) for name in devices.connections
        }
        if "switch" in checks or self._bench.switch.kind == "gpo":
            checks["switch"] = self._check_switch
        for name, check in checks.items():
            if name == "switch" and "receiver" in self._failed and "switch" not in devices.connections:
                self._findings.add(name, "skipped", "it is driven by the receiver's pins")
            elif not self._findings.attempt(name, check):
                self._failed.add(name)
        devices.transmitters.update({name: _Absent() for name in self._failed & devices.transmitters.keys()})
        if "instruments.supply" in self._failed:
            devices.supply = None

    def _connect(self, name: str) -> str:
        link, receiver = self._devices.connections[name], self._devices.receiver
        link.connect()
        seen = f"answers at {link.endpoint.address}" if link.endpoint.address else "answers"
        seen += f" as {link.identity[:80]!r}" if link.identity else ""
        if name == "receiver" and receiver:
            return f"{seen}, and receives on {'two chains' if receiver.chains == 2 else 'one chain'}"
        if name == "instruments.supply":
            return ", ".join([seen, *(f"{key} = {w:.3f}" for key, w in self._radio.read_supply().items())])
        return seen

    def _check_switch(self) -> str:
        for element in range(self._bench.element_count):
            self._devices.select(element)
        return "takes every port"

    def _open_mounts(self) -> str:
        transports, bench = self._transports, self._bench
        self._mounts = open_mounts(
            bench.mounts, bench.element_count, transports.open_serial, transports.clock
        )
        self._mounts.park()
        return "every controller answers"

    def _check_travel(self, mounts: MountArray) -> str | None:
        """A new Maestro clamps its pulses, and a bus servo may meet its bracket, only far from the middle."""
        top_deg = self._bench.array.max_zenith_deg
        try:
            for azimuth_deg in (0, 90, 180, 270):
                mounts.point(top_deg, azimuth_deg)
        except InputError:  # out of the mounts' reach, which is a finding of its own
            return None
        return f"the controllers take a zenith of {top_deg:g}° to all four sides"

    def _only(self, users: list[int]) -> Floats:
        powers_mw = np.zeros(self._bench.user_count)
        powers_mw[users] = self._bench.link.max_power_mw
        return powers_mw

    def _listen_to(self, user: int) -> float | None:
        """Its SNR at the best element, in dB, if it is heard."""
        subject, add = self._bench.user_names[user], self._findings.add
        name = list(self._devices.transmitters)[user]
        if name in self._failed:
            add(subject, "skipped", f"{name} failed")
            return None
        self._radio.set_powers(self._only([user]))
        sounding = self._radio.sound()
        if not sounding.channel.any():
            add(
                subject,
                "failed",
                f"{name} is on, but is not heard. Check its antenna and that it is on the TX port. "
                "If its crystal is far off, raise sounding.max_offset_hz",
            )
            return None
        snr_db = float(np.nanmax(sounding.details["snr_db"]))
        seen = f"heard at up to {snr_db:.1f} dB SNR"
        if "offsets_hz" in sounding.details:
            offset_hz = sounding.details["offsets_hz"][user]
            seen += f", {offset_hz / 1e3:+.1f} kHz off"
            if abs(offset_hz) > _NEAR_THE_EDGE * self._bench.pilot_plan(self._bench).max_offset_hz:
                add(
                    subject, "warning", f"{seen}, and may drift out of its band. Raise sounding.max_offset_hz"
                )
                return snr_db
        add(subject, "ok", seen)
        return snr_db

    def _listen_to_the_room(self) -> None:
        """A foreign carrier in a pilot's band would be taken for that user whenever it is the stronger."""
        receiver, bench = self._devices.receiver, self._bench
        if receiver is None:
            return
        self._radio.set_powers(self._only([]))
        samples = np.array([receiver.capture() for _ in range(_QUIET_CAPTURES)])
        tones = read_tones(samples, bench.pilot_plan(bench), np.ones(bench.user_count, dtype=bool))
        if tones.heard.any():
            names = ", ".join(np.array(bench.user_names)[tones.heard])
            cure = "Turn off what sends it, or change link.wavelength_m a little"
            self._findings.add(
                "band", "warning", f"with all off, there is a carrier in the band of {names}. {cure}"
            )
        else:
            self._findings.add("band", "ok", "with all off, no carrier is in a pilot's band")

    def _check_signals(self, move: bool) -> None:
        bench, add = self._bench, self._findings.add
        heard = {user: snr for user in range(bench.user_count) if (snr := self._listen_to(user)) is not None}
        self._listen_to_the_room()
        if not self._radio.measures_phase and bench.user_count > 1 and bench.element_count > 1:
            problem = "one chain cannot sound several users at once. Is receiver.uri that of the right Pluto?"
            add("receiver", "failed", f"{problem} {SECOND_CHAIN_HELP}")
        if not heard:
            add("elements", "skipped", "no user is heard. If all of them are on, check the receiver's cables")
            return
        best = max(heard, key=lambda user: heard[user])
        self._radio.set_powers(self._only(list(heard) if self._radio.measures_phase else [best]))
        sounding = self._radio.sound()
        for warning in sounding.warnings:
            add("signals", "warning", warning)
        if switch_is_stuck(sounding):
            raise DeviceError(
                "every switch port gives the same channel. Check the switch's supply and its lines"
            )
        wiring = WiringCheck(bench, self._radio, self._findings, sounding)
        if not (move and self._mounts) or bench.array.directivity < _LEAST_DIRECTIVITY:
            wiring.without_moving()
            add("elements", "skipped", "ports and servos are checked by turning directional antennas")
            return
        wiring.by_moving(self._mounts)
        self._findings.attempt("travel", partial(self._check_travel, self._mounts))
        with contextlib.suppress(DeviceError):  # a mount that cannot has been reported
            self._mounts.park()
