"""From the pilots' amplitudes to the channel matrix."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ratestbed.errors import DeviceError
from ratestbed.model.arrays import Bools, Complexes, Floats
from ratestbed.model.rig import Sounding
from ratestbed.model.units import from_db, to_db
from ratestbed.sounding.plan import PilotPlan
from ratestbed.sounding.tones import FULL_SCALE_COUNTS, Tones, read_tones

_TRUSTED_SNR = from_db(15.0)  # a phase error of 7 degrees
_STRONG_SNR = from_db(25.0)
_NOISE_ONLY_SNR = 2.5
_BURST_RATIO = 2.0


@dataclass(frozen=True, eq=False)
class Conditions:
    """All that is needed, beside the samples, to estimate a channel."""

    plan: PilotPlan
    powers_mw: Floats
    user_names: Sequence[str]
    root_mw_per_count: complex
    """√mW at the receiver's input for one count, turned by the phase that a change of gain brought."""
    bandwidth_hz: float


def count_scale(full_scale_dbm: float, gain_db: float) -> float:
    """√mW for one count."""
    return math.sqrt(from_db(full_scale_dbm - gain_db)) / FULL_SCALE_COUNTS


class Sweeps:
    """One or more passes over the elements at one pose: `samples` is (passes, N, chains, L) in counts."""

    def __init__(self, samples: Complexes, plan: PilotPlan, sending: Bools) -> None:
        self.samples = samples
        self.tones: Tones = read_tones(samples.reshape(-1, *samples.shape[2:]), plan, sending)
        self.passes, self.element_count, chains = samples.shape[:3]
        self.has_reference = chains == 2
        by_pass = self.passes, self.element_count, chains, -1
        self._amplitudes = self.tones.amplitudes.reshape(by_pass)
        self._snr = self.tones.snr.reshape(by_pass)
        self._noise = self.tones.noise.reshape(by_pass)

    @property
    def noise(self) -> float:
        """Variance of one sample on the elements' chain, leaving out captures hit by a burst."""
        noise = self.tones.noise[:, -1]
        return float(noise[~self.bursts].mean())

    @property
    def bursts(self) -> Bools:
        noise = self.tones.noise[:, -1]
        return np.asarray(noise > _BURST_RATIO * np.median(noise))

    @property
    def reference_snr(self) -> Floats:
        """(K,) in all passes over one element."""
        return np.asarray(np.maximum(self._snr[:, :, 0].mean((0, 1)) - 1, 0) * self.passes)

    @property
    def faded(self) -> Bools:
        """Users whom the array hears well, and the reference antenna too weakly to give their phase."""
        strong = self._snr[:, :, -1].mean(0).max(0) > _STRONG_SNR
        return np.asarray(strong & (self.reference_snr < _TRUSTED_SNR) & self.has_reference)

    @property
    def reference_is_dead(self) -> bool:
        return bool(self.faded.any() and (self.reference_snr < _NOISE_ONLY_SNR * self.passes).all())

    @property
    def counts(self) -> Complexes:
        """(N, K): the magnitude on the element's own chain, with its phase against the reference."""
        element, reference = self._amplitudes[:, :, -1], self._amplitudes[:, :, 0]
        magnitudes = np.abs(element).mean(0)
        if not self.has_reference:
            return np.asarray(magnitudes, dtype=np.complex128)
        return np.asarray(magnitudes * np.exp(1j * np.angle((element * reference.conj()).sum(0))))

    @property
    def error_variance(self) -> Floats:
        """(N, K) of `counts`: the element's own noise, and the reference's in the phase."""
        own = self._noise[:, :, -1].mean(0) / (self.passes * self.tones.samples)
        phase = 1 / (2 * self.reference_snr + 0.5) if self.has_reference else np.zeros(len(self.tones.heard))
        return np.asarray(own + np.abs(self.counts) ** 2 * phase)


def _warnings(sweeps: Sweeps, conditions: Conditions) -> list[str]:
    names, heard = conditions.user_names, sweeps.tones.heard
    warnings = [
        f"{names[user]} is not heard. Check its transmitter, its antenna and what stands in the way"
        for user in np.flatnonzero((conditions.powers_mw > 0) & ~heard).tolist()
    ]
    warnings += [
        f"the reference antenna hears {names[user]} too weakly, so this user's phases are uncertain. "
        "Move the reference antenna by a few centimetres, or raise sounding.samples"
        for user in np.flatnonzero(sweeps.faded).tolist()
    ]
    if sweeps.bursts.any():
        warnings.append(
            f"{sweeps.bursts.sum()} of {sweeps.bursts.size} captures were hit by interference. "
            "If this goes on, choose a quieter link.wavelength_m"
        )
    return warnings


def measured_noise_mw(sweeps: Sweeps, conditions: Conditions) -> float:
    share = conditions.bandwidth_hz / conditions.plan.sample_rate_hz
    return sweeps.noise * share * abs(conditions.root_mw_per_count) ** 2


def to_sounding(sweeps: Sweeps, conditions: Conditions, noise_mw: float) -> Sounding:
    tones, powers_mw = sweeps.tones, conditions.powers_mw
    if sweeps.reference_is_dead and sweeps.element_count > 1 and tones.heard.sum() > 1:
        # Random phases would make the users look easier to separate than they are.
        raise DeviceError(
            "the array hears the users, but RX1 hears none. Check the reference antenna's cable"
        )
    per_root_mw = np.divide(1, np.sqrt(powers_mw), out=np.zeros(len(powers_mw)), where=powers_mw > 0)
    scale = conditions.root_mw_per_count * per_root_mw
    channel = sweeps.counts * scale
    details = {
        "snr_db": np.where(tones.heard, to_db(np.abs(channel) ** 2 * powers_mw / noise_mw), np.nan).round(1),
        "offsets_hz": tones.offsets_hz.round(),
        "measured_noise_dbm": round(float(to_db(measured_noise_mw(sweeps, conditions))), 3),
        "magnitudes_only": not sweeps.has_reference,
    }
    return Sounding(
        channel,
        noise_mw,
        powers_mw=powers_mw.copy(),
        error_variance=sweeps.error_variance * np.abs(scale) ** 2,
        warnings=tuple(_warnings(sweeps, conditions)),
        details=details,
    )
