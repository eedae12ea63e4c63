"""Finding one user in the streams: where its frames start, and what is left of its carrier offset."""

from dataclasses import dataclass

import numpy as np

from ratestbed.model.arrays import Complexes, Floats
from ratestbed.modem.frames import FRAME_SYMBOLS, PILOT_SPACING, PREAMBLE_SYMBOLS
from ratestbed.modem.pulses import OVERSAMPLING, matched_filter
from ratestbed.modem.timing import EDGE_SYMBOLS

MAX_OFFSET = 0.25
"""The largest carrier offset that is searched, as a share of the symbol rate."""
MAX_DRIFT_HZ_PER_S = 500.0
"""Two Plutos that are warming up drift apart by about a third of this at 2.4 GHz."""


@dataclass(frozen=True, eq=False)
class Preamble:
    """Where a user's preamble was found."""

    start: float
    """The time of the first whole frame, in symbols from the start of the capture."""
    offset: float
    """The carrier offset, in cycles per symbol."""
    weights: Complexes
    """A first beamformer, which is good enough to read the pilots."""


def _peak_position(scores: Floats) -> float:
    """Locate the highest point of a periodic curve between its samples, by a parabola."""
    peak = int(scores.argmax())
    before, top, after = np.take(scores, [peak - 1, peak, peak + 1], mode="wrap")
    return float(peak + (after - before) / (2 * (2 * top - before - after)))


def find_preamble(samples: Complexes, noise: Floats, training: Complexes) -> Preamble:
    """Search all delays and carrier offsets for a user's preamble, over all frames at once.

    The streams are whitened first. That suppresses the other users before anything is known about them.
    """
    from scipy import fft  # it is several times faster than numpy's on many rows

    length = len(samples)
    calmed = samples / np.maximum(noise, 1)[:, None]
    powers, directions = np.linalg.eigh(calmed.conj().T @ calmed)
    whitener = directions / np.sqrt(powers)
    spectra = np.ascontiguousarray(fft.fft((calmed @ whitener).T), dtype=np.complex64)
    shaper = matched_filter(np.arange(PREAMBLE_SYMBOLS, dtype=float), length).T
    preamble = np.asarray(shaper @ training[:PREAMBLE_SYMBOLS])
    template = fft.fft(preamble).conj().astype(np.complex64)

    def correlate(shift_bins: int) -> Complexes:
        """Return (stream, frame, delay within the frame)."""
        frame_samples = OVERSAMPLING * FRAME_SYMBOLS
        correlations = fft.ifft(spectra * np.roll(template, shift_bins))
        whole_frames = correlations[:, : length - length % frame_samples]
        return np.asarray(whole_frames.reshape(len(spectra), -1, frame_samples))

    symbols = length // OVERSAMPLING
    step_bins = symbols // (2 * PREAMBLE_SYMBOLS)
    steps = round(MAX_OFFSET * symbols / step_bins)
    shifts_bins = [step * step_bins for step in range(-steps, steps + 1)]
    scores = np.array([np.sum(np.abs(correlate(shift)) ** 2, axis=(0, 1)) for shift in shifts_bins])
    best = scores.max(axis=1).argmax()
    # Each frame has its own phase, but all arrive from the same direction.
    at_peak = correlate(shifts_bins[best])[:, :, scores[best].argmax()]
    direction = np.linalg.svd(at_peak, full_matrices=False)[0][:, 0]
    start = _peak_position(scores[best]) / OVERSAMPLING
    return Preamble(
        start=(start - EDGE_SYMBOLS) % FRAME_SYMBOLS + EDGE_SYMBOLS,
        offset=shifts_bins[best] / symbols,
        weights=whitener @ direction.conj(),
    )


def find_offset_and_drift(products: Complexes, times: Floats, symbol_rate_bd: float) -> tuple[float, float]:
    """Fit a phase of `offset * t + drift * t**2 / 2` cycles, at `times` t in symbols.

    `products` are the received symbols times the conjugates of the known ones, and zero elsewhere.
    """
    groups = len(products) // PILOT_SPACING
    sums = products[: groups * PILOT_SPACING].reshape(groups, -1).sum(axis=1)
    group_times = times[PILOT_SPACING // 2 :: PILOT_SPACING][:groups]
    reach = MAX_DRIFT_HZ_PER_S / symbol_rate_bd**2
    drifts = np.arange(-reach, reach, 0.5 / len(products) ** 2)
    straightened = sums * np.exp(-1j * np.pi * np.outer(drifts, group_times**2))
    padded = 8 * groups
    scores = np.abs(np.fft.fft(straightened, padded))
    best = scores.max(axis=1).argmax()
    turns_per_group = (_peak_position(scores[best]) / padded + 0.5) % 1 - 0.5
    return turns_per_group / PILOT_SPACING, float(drifts[best])
