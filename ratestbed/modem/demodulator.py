"""One user's demodulator: it follows that user's clock and phase, beamforms, decodes and rebuilds."""

import functools

import numpy as np

from ratestbed.model.arrays import Bools, Complexes, Floats
from ratestbed.modem.frames import FRAME_SYMBOLS, IS_PREAMBLE, IS_TRAINING, Framer, passes_crc
from ratestbed.modem.pulses import OVERSAMPLING, matched_filter, slopes
from ratestbed.modem.streams import Streams
from ratestbed.modem.sync import find_offset_and_drift, find_preamble
from ratestbed.modem.timing import EDGE_SYMBOLS

BURST_NOISE = 2.0
"""A symbol counts as hit by a burst when the noise is this many times its usual power."""

_TRACKING_WIDTHS_SYMBOLS = (12, 30, 80, 200, 500, 1500)
_SETTLING_ROUNDS = 2
_MAX_DECODING_ROUNDS = 3
_MAX_TIMING_STEP_SYMBOLS = 0.25
_TINY = 1e-12


@functools.lru_cache(maxsize=1)
def _window_responses(length: int) -> Floats:
    """The frequency responses of Gaussian windows of each width, with their middle tap left out."""
    lags = np.fft.fftfreq(length, 1 / length)
    windows = np.exp(-0.5 * (lags / np.array(_TRACKING_WIDTHS_SYMBOLS)[:, None]) ** 2)
    windows[:, 0] = 0
    return np.fft.fft(windows).real


def _track_gain(outputs: Complexes, known: Complexes, is_judged: Bools) -> Complexes:
    """Estimate the complex gain at each symbol from the known symbols around it.

    A symbol never counts towards its own gain, so the tracking cannot hide noise from the error vector.
    Of several window widths, the one that best predicts the symbols in `is_judged` is used.
    """
    from scipy import fft

    count = len(outputs)
    products = outputs * known.conj()
    energies = np.abs(known) ** 2
    mean_gain = products.sum() / (energies.sum() + _TINY)
    responses = _window_responses(2 * count)
    product_sums = fft.ifft(responses * fft.fft(products, 2 * count))[:, :count]
    energy_sums = fft.irfft(responses[:, : count + 1] * fft.rfft(energies, 2 * count))[:, :count]
    prior = 1e-3  # where no known symbol is near, the gain falls back to its mean
    gains = (product_sums + prior * mean_gain) / (energy_sums + prior)
    errors = np.sum(np.abs(outputs - gains * known)[:, is_judged] ** 2, axis=1)
    return np.asarray(gains[errors.argmin()])


class Demodulator:
    """Receives one user, from the frames alone.

    It learns from the symbols that it knows. At first those are the preambles and the pilots.
    Every frame that passes its CRC is encoded again, and then all its symbols are known too.
    """

    def __init__(self, streams: Streams, framer: Framer, frames: int, samples: Complexes) -> None:
        """Find the user in `samples`, which are the streams less any users already cancelled."""
        self._streams = streams
        self._framer = framer
        preamble = find_preamble(samples[:, -streams.element_count :], streams.noise, framer.training)
        self._weights = np.pad(preamble.weights, (samples.shape[1] - streams.element_count, 0))
        self._channel = np.zeros_like(self._weights)

        # Symbol 0 begins the first whole frame. The sender repeats its frames, so the parts of frames at
        # both ends of the capture are copies of whole ones.
        capture_symbols = len(samples) // OVERSAMPLING
        numbers = np.arange(capture_symbols) - int(preamble.start)
        self._times = preamble.start + numbers.astype(float)
        self._frame_of = numbers // FRAME_SYMBOLS % frames
        self._place_of = numbers % FRAME_SYMBOLS
        self._whole = np.flatnonzero((numbers >= 0) & (numbers < frames * FRAME_SYMBOLS)).reshape(frames, -1)
        self._filter = matched_filter(self._times, len(samples))
        self._noise = np.asarray(self._filter.power(2) @ streams.noise)
        is_inside = np.abs(self._times - capture_symbols / 2) <= capture_symbols / 2 - EDGE_SYMBOLS + 1
        self._is_clean = is_inside & (self._noise < BURST_NOISE)

        self.packets = [b""] * frames
        self.is_ok = np.zeros(frames, dtype=bool)
        self._frames = np.tile(framer.training, (frames, 1))
        self._gains = np.ones(capture_symbols, dtype=np.complex128)
        self._outputs = np.zeros(capture_symbols, dtype=np.complex128)
        self._lock_carrier(samples, preamble.offset)

    def _lock_carrier(self, samples: Complexes, rough_offset: float) -> None:
        """Refine the carrier offset on the pilots, and find how fast it drifts."""
        middle = len(self._times) / 2
        sample_times = np.arange(len(samples)) / OVERSAMPLING - middle
        rough_carrier = np.exp(2j * np.pi * rough_offset * sample_times)
        outputs = self._filter @ (samples @ self._weights * rough_carrier.conj())
        symbol_rate_bd = self._streams.symbol_rate_bd
        products = outputs * self._known().conj()
        offset, drift = find_offset_and_drift(products, self._times - middle, symbol_rate_bd)
        cycles = offset * sample_times + drift * sample_times**2 / 2
        self._carrier = rough_carrier * np.exp(2j * np.pi * cycles)

    def _known(self) -> Complexes:
        """The symbols to learn from. Those that are unknown, or hit by a burst, are zero."""
        return np.asarray(self._frames[self._frame_of, self._place_of] * self._is_clean)

    def train(self, samples: Complexes) -> None:
        """Improve the timing, the beamformer and the gain by one step each."""
        known = self._known()
        is_known = known != 0
        is_judged = is_known & ~IS_PREAMBLE[self._place_of]
        baseband = samples * self._carrier.conj()[:, None]
        outputs = self._filter @ (baseband @ self._weights)
        gains = _track_gain(outputs, known, is_judged)
        self._correct_timing(outputs - gains * known, gains * slopes(known) * is_known)

        # The least-squares fit to the known symbols is the MMSE beamformer for whatever else is on the air.
        symbols = self._filter @ baseband
        heard = symbols[is_known]
        wanted = (gains * known)[is_known] / (np.sqrt(np.mean(np.abs(gains) ** 2)) + _TINY)
        correlation = heard.conj().T @ wanted
        self._weights = np.linalg.lstsq(heard.conj().T @ heard, correlation)[0]
        self._channel = correlation.conj() / (np.sum(np.abs(wanted) ** 2) + _TINY)
        self._outputs = symbols @ self._weights
        self._gains = _track_gain(self._outputs, known, is_judged)

    def _correct_timing(self, errors: Complexes, expected_slopes: Complexes) -> None:
        """Shift and stretch the symbol times. Sampling late leaves an error along the signal's slope."""
        shapes = np.vander(np.linspace(-1, 1, len(errors)), 2)
        normal_matrix = shapes.T @ (shapes * np.abs(expected_slopes[:, None]) ** 2)
        lateness = np.linalg.lstsq(normal_matrix, shapes.T @ (errors * expected_slopes.conj()).real)[0]
        step = np.clip(lateness, -_MAX_TIMING_STEP_SYMBOLS, _MAX_TIMING_STEP_SYMBOLS)
        self._times = self._times - shapes @ step
        self._filter = matched_filter(self._times, len(self._carrier))

    def receive(self, samples: Complexes) -> None:
        """Settle on the preambles and pilots, and then decode."""
        for _ in range(_SETTLING_ROUNDS):
            self.train(samples)
        self.decode(samples)

    def decode(self, samples: Complexes) -> None:
        """Decode the failed frames, again and again for as long as new good ones improve the training."""
        self.train(samples)
        for _ in range(_MAX_DECODING_ROUNDS):
            if self.is_ok.all() or not self._decode_failed_frames():
                break
            self.train(samples)

    def _decode_failed_frames(self) -> bool:
        """Decode the frames that have not yet passed their CRC, and say whether any does now."""
        failed = np.flatnonzero(~self.is_ok)
        noise_gain = np.sum(np.abs(self._weights) ** 2) / (np.mean(np.abs(self._gains) ** 2) + _TINY)
        burst_noise = np.where(self._noise < BURST_NOISE, 0, self._noise * noise_gain)
        variance = self.error_power() + burst_noise[self._whole]
        packets = self._framer.decode(self.symbols[failed], variance[failed])
        for frame, packet in zip(failed, packets, strict=True):
            self.packets[frame] = packet
            if passes_crc(packet):
                self.is_ok[frame] = True
                self._frames[frame] = self._framer.encode([packet])[0]
        return bool(self.is_ok[failed].any())

    @property
    def symbols(self) -> Complexes:
        """(frame, symbol) the equalised symbols of the whole frames."""
        return np.asarray((self._outputs / (self._gains + _TINY))[self._whole])

    @property
    def is_clean(self) -> Bools:
        """(frame, symbol) which of them no burst has hit."""
        return np.asarray(self._is_clean[self._whole])

    @property
    def frame_powers(self) -> Floats:
        """(frame,) this user's power in the capture during each."""
        mean_power = np.sum(np.abs(self._channel) ** 2) / OVERSAMPLING * self._streams.power_scale
        gains = np.abs(self._gains) ** 2
        return np.asarray(mean_power * gains[self._whole].mean(axis=1) / (gains.mean() + _TINY))

    def error_power(self) -> float:
        """The mean square of the error vector, which is 1 / SINR, between bursts.

        A failed frame is judged on its preamble and pilots, and weighs as much as a good one.
        """
        stands_for = np.where(self.is_ok[:, None], 1.0, IS_TRAINING / IS_TRAINING.mean())
        weights: Floats = stands_for * self.is_clean
        gains = self._gains[self._whole]
        errors = np.abs(self._outputs[self._whole] - gains * self._frames) ** 2
        return float((np.sum(weights * errors) + _TINY) / (np.sum(weights * np.abs(gains) ** 2) + _TINY))

    def rebuild(self, samples: Complexes) -> Complexes:
        """Rebuild this user's part of `samples` from its good frames. Failed frames are left out."""
        symbols = self._frames[self._frame_of, self._place_of] * self.is_ok[self._frame_of]
        waveform = self._filter.T @ (symbols * self._gains) * self._carrier
        clean_waveform = waveform * np.repeat(self._is_clean, OVERSAMPLING)
        channel = clean_waveform.conj() @ samples / (np.sum(np.abs(clean_waveform) ** 2) + _TINY)
        return np.outer(waveform, channel)
