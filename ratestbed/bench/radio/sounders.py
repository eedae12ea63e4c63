"""The two ways to measure a channel: a Pluto's captures, or a network analyser's S21."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from statistics import fmean
from typing import Any

import numpy as np

from ratestbed.bench.radio.devices import Devices
from ratestbed.drivers.pluto.receiver import PlutoReceiver
from ratestbed.drivers.visa.instruments import NetworkAnalyser
from ratestbed.errors import DeviceError
from ratestbed.model.arrays import Complexes, Floats
from ratestbed.model.rig import Sounding
from ratestbed.model.units import from_db, to_db
from ratestbed.sounding.captures import CaptureFolder
from ratestbed.sounding.estimate import Conditions, Sweeps, count_scale, measured_noise_mw, to_sounding
from ratestbed.sounding.tones import FULL_SCALE_COUNTS, is_clipped

_HEADROOM_DB = 12.0
_ENOUGH_NOISE_COUNTS = 16.0  # rounding to whole counts then adds under 0.1% to the noise
_LEAST_NOISE_COUNTS = 2.0
_CLIPPED_STEP_DB = 15
_PASSES_IF_FADED = 4
_NOISE_MEMORY = 32
_NOISE_JUMP_RATIO = 1.12


class PlutoSounder:
    def __init__(self, devices: Devices, receiver: PlutoReceiver) -> None:
        self._devices, self._receiver = devices, receiver
        self._settings, self._scenario = devices.settings, devices.scenario
        self._plan = self._settings.pilot_plan(self._scenario)
        self._gain_is_chosen = self._settings.receiver.gain_db is not None
        self._correction = 1 + 0j  # keeps soundings comparable across a change of gain
        self._noise_history_mw: deque[float] = deque(maxlen=_NOISE_MEMORY)
        self._notes: list[str] = []
        self.captures = 0
        self.folder: CaptureFolder | None = None

    def _capture(self, element: int) -> Complexes:
        self._devices.select(element)
        samples = self._receiver.capture()
        self.captures += 1
        return samples

    def _pass(self) -> Complexes:
        """(1, N, chains, L). One lost capture is taken again, since USB drops one now and then."""
        captures, may_retry = [], True
        for element in range(self._scenario.element_count):
            try:
                captures.append(self._capture(element))
            except DeviceError as error:
                if not may_retry:
                    raise
                may_retry = False
                captures.append(self._capture(element))
                self._notes.append(f"a capture was taken again on a new connection: {error}")
        return np.array([captures])

    def _set_gain(self, gain_db: float) -> bool:
        """Whether it changed."""
        least_db, most_db = self._receiver.gain_range_db
        gain_db = min(max(math.floor(gain_db), least_db), most_db)
        if gain_db == self._receiver.gain_db:
            return False
        self._receiver.set_gain(gain_db)
        self._noise_history_mw.clear()
        return True

    def _lower_gain(self, step_db: float) -> None:
        if self._settings.receiver.gain_db is not None:
            raise DeviceError("the receiver clips. Lower receiver.gain_db, or remove it to have it chosen")
        if not self._set_gain(self._receiver.gain_db - step_db):
            raise DeviceError("the receiver clips at its lowest gain. Add attenuators, or lower the powers")

    def _unclipped_pass(self) -> Complexes:
        while is_clipped(samples := self._pass()):
            self._lower_gain(_CLIPPED_STEP_DB)
        return samples

    def _choose_gain(self, powers_mw: Floats) -> None:
        """As low as the noise allows, and with room for every user at full power."""
        sweeps = Sweeps(self._unclipped_pass(), self._plan, powers_mw > 0)
        to_full_power = np.sqrt(self._scenario.link.max_power_mw / np.where(powers_mw > 0, powers_mw, np.inf))
        peak = (np.abs(sweeps.tones.amplitudes) * to_full_power).sum(-1).max() + 3 * math.sqrt(sweeps.noise)
        spare_db = to_db((FULL_SCALE_COUNTS / peak) ** 2) - _HEADROOM_DB
        self._set_gain(self._receiver.gain_db + min(spare_db, to_db(_ENOUGH_NOISE_COUNTS**2 / sweeps.noise)))
        self._gain_is_chosen = bool(sweeps.tones.heard.any())
        noise_counts = math.sqrt(sweeps.noise * from_db(spare_db))
        if noise_counts < _LEAST_NOISE_COUNTS and self._settings.sounding.noise == "measured":
            self._notes.append(
                "the pilots are so strong that the 12-bit converter sets the noise, which lowers every SNR. "
                'Add attenuators to the transmitters, or set sounding.noise = "link"'
            )

    def _step_down(self, powers_mw: Floats) -> None:
        """Lower the gain, and measure its true step in level and phase on pilots too weak to clip."""
        transmitters, sending = list(self._devices.transmitters.values()), powers_mw > 0
        try:
            for transmitter, power_mw in zip(transmitters, powers_mw, strict=True):
                transmitter.set_power(power_mw * from_db(-2.0 * _CLIPPED_STEP_DB))
            samples, old_gain_db = self._pass(), self._receiver.gain_db
            self._lower_gain(_CLIPPED_STEP_DB)
            before = Sweeps(samples, self._plan, sending)
            after = Sweeps(self._pass(), self._plan, sending)
        finally:
            for transmitter, power_mw in zip(transmitters, powers_mw, strict=True):
                transmitter.set_power(power_mw)
        power = float(np.vdot(after.counts, after.counts).real)
        if power > 1e3 * after.error_variance.max() and not is_clipped(samples):
            nominal = math.sqrt(from_db(float(old_gain_db - self._receiver.gain_db)))
            self._correction *= complex(np.vdot(after.counts, before.counts)) / power / nominal
        self._notes.append(f"the receiver clipped, so its gain went down to {self._receiver.gain_db} dB")

    def _sweeps(self, powers_mw: Floats) -> Sweeps:
        if not self._gain_is_chosen:
            self._choose_gain(powers_mw)
        while is_clipped(samples := self._pass()):
            self._step_down(powers_mw)
        sweeps = Sweeps(samples, self._plan, powers_mw > 0)
        if sweeps.faded.any() and not sweeps.reference_is_dead:
            more = [self._pass() for _ in range(_PASSES_IF_FADED - 1)]
            unclipped = [samples, *(each for each in more if not is_clipped(each))]
            sweeps = Sweeps(np.concatenate(unclipped), self._plan, powers_mw > 0)
        return sweeps

    def _noise_mw(self, measured_mw: float) -> float:
        """Averaged while it holds still: one sounding gives it to 1%, which would show in the EE."""
        if self._settings.sounding.noise == "link":
            return self._scenario.link.noise_mw
        history = self._noise_history_mw
        if history and not 1 / _NOISE_JUMP_RATIO < measured_mw / fmean(history) < _NOISE_JUMP_RATIO:
            history.clear()
        history.append(measured_mw)
        return fmean(history)

    def sound(self, powers_mw: Floats) -> Sounding:
        self._notes = []
        sweeps = self._sweeps(powers_mw)
        scale = count_scale(self._settings.receiver.full_scale_dbm, self._receiver.gain_db) * self._correction
        conditions = Conditions(
            self._plan, powers_mw, self._scenario.user_names, scale, self._settings.sounding.bandwidth_hz
        )
        noise_mw = self._noise_mw(measured_noise_mw(sweeps, conditions))
        details: dict[str, Any] = {
            "gain_db": self._receiver.gain_db,
            "gain_correction": [self._correction.real, self._correction.imag],
        }
        if self.folder:
            details["recording"] = self.folder.keep(sweeps.samples, conditions, noise_mw).name
        sounding = to_sounding(sweeps, conditions, noise_mw)
        return replace(
            sounding, warnings=(*self._notes, *sounding.warnings), details={**sounding.details, **details}
        )

    def restore(self, details: Mapping[str, Any]) -> None:
        if "gain_db" in details and self._settings.receiver.gain_db is None:
            self._set_gain(details["gain_db"])
            self._correction, self._gain_is_chosen = complex(*details["gain_correction"]), True


class VnaSounder:
    """S21 is the channel itself. The analyser's noise is not the link's, so link.noise_dbm is taken."""

    def __init__(self, devices: Devices, vna: NetworkAnalyser) -> None:
        self._devices, self._vna = devices, vna
        self.captures = 0

    def sound(self, powers_mw: Floats) -> Sounding:
        scenario = self._devices.scenario
        channel = np.zeros((scenario.element_count, 1), dtype=np.complex128)
        variance = np.zeros(channel.shape)
        for element in range(scenario.element_count if powers_mw[0] > 0 else 0):
            self._devices.select(element)
            points = self._vna.transmission()
            channel[element], variance[element] = points.mean(), points.var(ddof=1) / len(points)
            self.captures += 1
        warnings = []
        if powers_mw[0] > 0 and not np.any(np.abs(channel) ** 2 > 30 * variance.mean()):
            channel[:] = 0
            warnings.append(
                f"{scenario.user_names[0]} is not heard. Check the cables on both ports of the VNA"
            )
        snr = np.abs(channel) ** 2 * powers_mw / scenario.link.noise_mw
        return Sounding(
            channel,
            scenario.link.noise_mw,
            powers_mw=powers_mw.copy(),
            error_variance=variance,
            warnings=tuple(warnings),
            details={"snr_db": np.where(snr > 0, to_db(snr), np.nan).round(1), "magnitudes_only": False},
        )
