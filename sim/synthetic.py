"""Captures written down sample by sample, apart from the twin, to test the estimator on."""

import numpy as np

from ratestbed.model.arrays import Complexes, Floats
from ratestbed.model.rig import Sounding
from ratestbed.sounding.estimate import Conditions, to_sounding
from ratestbed.sounding.passes import Passes
from ratestbed.sounding.plan import PilotPlan

_CAPTURE_INTERVAL_S = 0.012


def captures(
    plan: PilotPlan,
    channel: Complexes,
    reference: Complexes,
    offsets_hz: Floats,
    rng: np.random.Generator,
    drift_hz_s: float = 0.0,
    noise: float = 1.0,
) -> Complexes:
    """Return one pass of (1, N, 2, L) samples, with DC, and with images and carrier leaks 35 dB down.

    `noise` is the variance of one sample.
    """
    elements, users = channel.shape
    time_s = (
        _CAPTURE_INTERVAL_S * np.arange(elements)[:, None, None]
        + np.arange(plan.samples) / plan.sample_rate_hz
    )
    carriers = offsets_hz[:, None] * time_s + drift_hz_s * (time_s - time_s.mean()) ** 2 / 2
    carriers = np.exp(2j * np.pi * (carriers + rng.random((elements, users, 1))))
    pilots = np.exp(2j * np.pi * plan.tones_hz[:, None] * time_s)
    unwanted = 10 ** (-35 / 20)
    sent = carriers * (pilots + unwanted * pilots.conj() + unwanted)
    arriving = np.stack([np.broadcast_to(reference, channel.shape), channel], axis=1) @ sent
    arriving += unwanted * arriving.conj() + (3 - 2j)
    parts = rng.normal(0, np.sqrt(noise / 2), (*arriving.shape, 2))
    return np.asarray(arriving + parts[..., 0] + 1j * parts[..., 1])[None]


def estimate(plan: PilotPlan, samples: Complexes, powers_mw: Floats | None = None) -> Sounding:
    """Estimate captures with one count as 1 √mW, and with the noise between the pilots as the noise."""
    powers_mw = np.ones(plan.user_count) if powers_mw is None else powers_mw
    names = [f"user {user}" for user in range(plan.user_count)]
    found = Passes(samples, plan, powers_mw > 0).estimate()
    return to_sounding(found, Conditions(powers_mw, names, 1.0, found.noise, found.noise))


def excess_over_limit_db(
    plan: PilotPlan, snr_db: float, reference_db: float, trials: int, rng: np.random.Generator
) -> tuple[float, float]:
    """Return the channel's error over two limits: one chain's alone, and that with the reference's noise.

    With L samples, an amplitude is known to σ²/L at best. Every capture starts at an unknown phase, so the
    reference's own error adds |h|²/|r|²·σ²/2L (Cramér-Rao). `reference_db` is |r|² over |h|².
    """
    errors = []
    for _ in range(trials):
        channel = 10 ** (snr_db / 20) * np.exp(2j * np.pi * rng.random((9, plan.user_count)))
        reference = np.full(plan.user_count, 10 ** ((snr_db + reference_db) / 20), dtype=complex)
        offsets_hz = rng.uniform(-plan.max_offset_hz, plan.max_offset_hz, plan.user_count)
        found = estimate(plan, captures(plan, channel, reference, offsets_hz, rng, drift_hz_s=100))
        errors.append(np.mean(np.abs(found.channel - channel) ** 2) * plan.samples)
    alone_db = 10 * np.log10(np.mean(errors))
    return float(alone_db), float(alone_db - 10 * np.log10(1 + 10 ** (-reference_db / 10) / 2))
