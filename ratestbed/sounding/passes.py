"""The channel from one capture for each element, with a reference antenna on the other chain.

With L samples, the noise on a reference channel r adds |h|²/|r|²·σ²/2L to the error of an entry h.
"""

import numpy as np

from ratestbed.errors import DeviceError
from ratestbed.model.arrays import Bools, Complexes, Floats
from ratestbed.model.units import from_db
from ratestbed.sounding.background import Carrier
from ratestbed.sounding.estimate import Estimate, find_spurs
from ratestbed.sounding.plan import PilotPlan
from ratestbed.sounding.samples import power
from ratestbed.sounding.tones import read_tones

_TRUSTED_SNR = from_db(15.0)  # a phase error of 7 degrees
_STRONG_SNR = from_db(25.0)
_NOISE_ONLY_SNR = 2.5


class Passes:
    """One or more passes over the switch's ports at one pose.

    `samples` is (passes, ports, chains, L) in counts. Of two chains, the first is the reference antenna's.
    """

    def __init__(
        self, samples: Complexes, plan: PilotPlan, sending: Bools, carriers: tuple[Carrier, ...] = ()
    ) -> None:
        self.samples = samples
        self._pass_count, port_count, chains = samples.shape[:3]
        self._has_reference = chains == 2
        self._tones = read_tones(samples.reshape(-1, *samples.shape[2:]), plan, sending, carriers)
        by_pass = (self._pass_count, port_count, chains, plan.user_count)
        self._amplitudes = self._tones.amplitudes.reshape(by_pass)
        self._variance = self._tones.error_variance.reshape(by_pass)
        self._snr = power(self._amplitudes) / self._variance
        self.is_hit = self._tones.is_hit.reshape(self._pass_count, port_count)
        """Whether each capture clipped or held a burst."""

    @property
    def _reference_snr(self) -> Floats:
        """Each user's SNR at the reference antenna, in all passes over one port."""
        return np.asarray(np.maximum(self._snr[:, :, 0].mean((0, 1)) - 1, 0) * self._pass_count)

    @property
    def faded(self) -> Bools:
        """The users whom the array hears well, and the reference antenna too weakly to give their phase."""
        is_strong = self._snr[:, :, -1].mean(0).max(0) > _STRONG_SNR
        return np.asarray(is_strong & (self._reference_snr < _TRUSTED_SNR) & self._has_reference)

    @property
    def reference_is_dead(self) -> bool:
        hears_only_noise = (self._reference_snr < _NOISE_ONLY_SNR * self._pass_count).all()
        return bool(self.faded.any() and hears_only_noise)

    def _counts(self) -> Complexes:
        """Return the magnitude on each element's own chain, with its phase against the reference."""
        element = self._amplitudes[:, :, -1]
        magnitudes = np.abs(element).mean(0)
        if not self._has_reference:
            return np.asarray(magnitudes, dtype=np.complex128)
        against_reference = (element * self._amplitudes[:, :, 0].conj()).sum(0)
        return np.asarray(magnitudes * np.exp(1j * np.angle(against_reference)))

    def _error_variance(self, counts: Complexes) -> Floats:
        """Return the error from the element's own noise, and from the reference's in the phase."""
        of_mean = self._variance.mean(0) / self._pass_count
        if not self._has_reference:
            return np.asarray(of_mean[:, -1])
        # The reference's level is the same in every capture, but its noise is that of each capture.
        reference_power = np.maximum((power(self._amplitudes) - self._variance)[:, :, 0].mean((0, 1)), 0)
        phase_variance = 1 / (2 * reference_power / of_mean[:, 0] + 0.5)
        return np.asarray(of_mean[:, -1] + power(counts) * phase_variance)

    def estimate(self) -> Estimate:
        """Combine the passes, with one row for each port.

        Raises:
            DeviceError: The reference antenna hears nobody, so several users' phases would be random.
        """
        counts = self._counts()
        variance = self._error_variance(counts)
        inputs = np.abs(self._amplitudes).mean(0)
        columns = counts
        column_variance = variance
        if self._has_reference:
            columns = np.vstack([counts, inputs[:, 0].mean(0)])
            column_variance = np.vstack([variance, self._variance[:, :, 0].mean((0, 1))])
        heard = self._tones.heard & ~find_spurs(columns, column_variance)
        if self.reference_is_dead and len(counts) > 1 and heard.sum() > 1:
            # Random phases would make the users look easier to separate than they are.
            raise DeviceError(
                "the array hears the users, but RX1 hears none. Check the reference antenna's cable"
            )
        warnings = []
        if self.is_hit.any():
            warnings.append(
                f"{self.is_hit.sum()} of {self.is_hit.size} captures were hit by interference. "
                "If this goes on, choose a quieter frequency in [link]"
            )
        return Estimate(
            counts=counts * heard,
            error_variance=variance,
            offsets_hz=np.where(heard, self._tones.offsets_hz, np.nan),
            noise=float(self._tones.noise[-1]),
            inputs=inputs.reshape(-1, len(heard)),
            has_reference=self._has_reference,
            magnitudes_only=not self._has_reference,
            uncertain_phase_users=tuple(np.flatnonzero(self.faded & heard).tolist()),
            warnings=tuple(warnings),
        )
