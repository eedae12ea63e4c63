"""Stepped captures written down sample by sample, apart from the twin, to test the snapshot estimator on."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.signal import firwin, oaconvolve

from ratestbed.model.arrays import Complexes, Floats, Ints
from ratestbed.sounding.estimate import Estimate, without_load_row
from ratestbed.sounding.plan import PilotPlan, SoundingSettings, plan_pilots
from ratestbed.sounding.slots import LockError, Schedule
from ratestbed.sounding.snapshot import estimate_snapshot

SLOT_S = 50e-6
NOISE_COUNTS = 4.0
"""The noise of one sample, rms. Channels are given in units of it."""

_RECEIVE_FILTER = firwin(41, 0.85, window=("kaiser", 9)).astype(np.float32)
_IMAGE = 10 ** (-45 / 20)
_SPUR = 10 ** (-48 / 20)

Outcome = Literal["right", "wrong", "refused", "unheard"]


@dataclass(frozen=True)
class Burst:
    """Interference that is white, or else a tone at `frequency_hz`."""

    start_s: float
    duration_s: float
    level_db: float
    """Over the noise of one sample."""
    frequency_hz: float | None = None


@dataclass(frozen=True)
class Faults:
    """What is imperfect about the switch, the oscillators and the room."""

    isolation_db: float = 30.0
    shared_leakage: float = 0.8
    """The share of a port's leaked power that does not depend on which port is selected."""
    clock_error: float = 0.003
    jitter_s: float = 0.1e-6
    late_s: float = 1e-6
    """One switching in twenty is up to this late."""
    settling_s: float = 1e-6
    phase_noise_deg: float = 0.4
    wander_deg: float = 1.0
    """How far each transmitter's phase walks during the capture."""
    bursts: tuple[Burst, ...] = ()


def snapshot_plan(users: int) -> PilotPlan:
    return plan_pilots(SoundingSettings(samples=2**16), users, 2.4e9)


def random_phases(rng: np.random.Generator, *shape: int) -> Complexes:
    return np.asarray(np.exp(2j * np.pi * rng.random(shape)))


def through_switch(channel: Complexes, faults: Faults, rng: np.random.Generator) -> Complexes:
    """Return what the switch puts out on each element's port and, in the last row, on the load's."""
    elements = len(channel)
    shared = np.sqrt(faults.shared_leakage) * random_phases(rng, elements)
    own = np.sqrt(1 - faults.shared_leakage) * random_phases(rng, elements + 1, elements)
    paths = 10 ** (-faults.isolation_db / 20) * (shared + own)
    np.fill_diagonal(paths, 1)
    return np.asarray(paths @ channel)


def _rows_in_time(
    length: int, rate_hz: int, elements: int, faults: Faults, rng: np.random.Generator
) -> tuple[Ints, Ints, Floats]:
    """Return the selected row at each sample, the row before it, and how far the switch has settled."""
    order = np.array([elements] * 3 + list(range(elements)) + list(reversed(range(elements))))
    slot = SLOT_S * rate_hz * (1 + faults.clock_error)
    numbers = np.arange(-1, int(length / slot) + len(order) + 3)
    late_s = faults.late_s * rng.random(len(numbers)) * (rng.random(len(numbers)) < 0.05)
    errors_s = faults.jitter_s * rng.normal(size=len(numbers)) + late_s
    edges = (numbers - rng.uniform(0, len(order))) * slot + errors_s * rate_hz
    firsts = np.clip(np.ceil(edges), 0, length).astype(int)
    current = np.repeat(np.arange(len(edges) - 1), np.diff(firsts))
    since = (np.arange(length) - edges[current]).astype(np.float32)
    settled = 1 - np.exp(-np.minimum(since / np.float32(faults.settling_s * rate_hz / 3), 30))
    return order[current % len(order)], order[(current - 1) % len(order)], settled


def _pilot(frequency_hz: float, plan: PilotPlan, faults: Faults, rng: np.random.Generator) -> Complexes:
    """Return a unit tone with phase noise 100 kHz wide, a slow wander and a spur on each side."""
    length = plan.samples
    hold = plan.sample_rate_hz // 200_000
    knots = length // hold + 2
    phases_deg = faults.phase_noise_deg * np.sqrt(1.5) * rng.normal(size=knots)
    phases_deg += faults.wander_deg * np.cumsum(rng.normal(size=knots)) / np.sqrt(knots)
    time = np.arange(length)
    turns = np.interp(time, hold * np.arange(knots), phases_deg / 360) + rng.random()
    turns += frequency_hz / plan.sample_rate_hz * time
    angles = (2 * np.pi * (turns - np.floor(turns))).astype(np.float32)
    spur_rate = np.float32(2 * np.pi * rng.uniform(100e3, 400e3) / plan.sample_rate_hz)
    angles += np.float32(2 * _SPUR) * np.sin(spur_rate * time.astype(np.float32))
    return np.asarray(np.cos(angles) + 1j * np.sin(angles))


def _noise(length: int, rng: np.random.Generator) -> Complexes:
    return np.asarray(
        rng.standard_normal(2 * length, dtype=np.float32).view(np.complex64) * np.float32(0.5**0.5)
    )


def stepped_capture(
    plan: PilotPlan, at_ports: Complexes, offsets_hz: Floats, faults: Faults, rng: np.random.Generator
) -> Complexes:
    """Return a capture in whole counts, from the (N + 1, K) amplitudes that `through_switch` gives."""
    length = plan.samples
    rate_hz = plan.sample_rate_hz
    rows, previous, settled = _rows_in_time(length, rate_hz, len(at_ports) - 1, faults, rng)
    signal = np.zeros(length, dtype=np.complex64)
    for user in np.flatnonzero(at_ports.any(0)):
        column = at_ports[:, user].astype(np.complex64)
        gains = column[previous] + (column[rows] - column[previous]) * settled
        signal += gains * _pilot(plan.tones_hz[user] + offsets_hz[user], plan, faults, rng)
    signal = oaconvolve(signal, _RECEIVE_FILTER, mode="same") + _noise(length, rng)
    for burst in faults.bursts:
        hit = np.arange(length)[int(burst.start_s * rate_hz) :][: int(burst.duration_s * rate_hz)]
        if burst.frequency_hz is None:
            waveform = _noise(len(hit), rng)
        else:
            waveform = np.exp(2j * np.pi * burst.frequency_hz / rate_hz * hit)
        signal[hit] += 10 ** (burst.level_db / 20) * waveform
    counts = NOISE_COUNTS * (signal + _IMAGE * signal.conj()) + (8 - 5j)
    parts = np.clip(np.round(counts.astype(np.complex128).view(np.float64)), -2048, 2047)
    return np.asarray(parts.view(np.complex128))


def estimate(plan: PilotPlan, samples: Complexes, elements: int) -> Estimate:
    """Estimate a capture with every user sending, in units of the noise. The last row is the load's."""
    sending = np.ones(plan.user_count, dtype=bool)
    found = estimate_snapshot(samples, plan, Schedule(elements), SLOT_S * plan.sample_rate_hz, sending)
    return replace(
        found, counts=found.counts / NOISE_COUNTS, error_variance=found.error_variance / NOISE_COUNTS**2
    )


def aligned(found: Complexes, truth: Complexes) -> Complexes:
    """Turn each column of `found` by the one phase that brings it nearest to the truth."""
    return np.asarray(found * np.exp(1j * np.angle((truth * found.conj()).sum(0))))


def channel_error_db(
    snr_db: float, faults: Faults, trials: int, rng: np.random.Generator, shared_leakage: float
) -> tuple[float, float]:
    """Return the error of a 9×4 channel and its noise limit, both in dB against the channel.

    The SNR is that of one user at one element, in 1 MHz. The limit is σ²/L for the L samples that each of
    ten ports would get if none were dropped.
    """
    plan = snapshot_plan(4)
    sample_snr = 10 ** (snr_db / 10) * 1e6 / plan.sample_rate_hz
    errors = []
    for _ in range(trials):
        channel = np.sqrt(sample_snr) * random_phases(rng, 9, 4)
        offsets_hz = rng.uniform(-plan.max_offset_hz, plan.max_offset_hz, 4)
        samples = stepped_capture(plan, through_switch(channel, faults, rng), offsets_hz, faults, rng)
        found = without_load_row(estimate(plan, samples, 9), shared_leakage).counts
        errors.append(np.mean(np.abs(aligned(found, channel) - channel) ** 2))
    limit = 10 / plan.samples
    return float(10 * np.log10(np.mean(errors) / sample_snr)), float(10 * np.log10(limit / sample_snr))


AWKWARD_KINDS = ("fading", "dead elements", "one live element", "equal levels", "plane wave", "one weak user")


def awkward_channel(kind: str, elements: int, users: int, rng: np.random.Generator) -> Complexes:
    """Draw a channel that invites a false lock, in units of the noise of one sample."""
    channel = (rng.normal(size=(elements, users)) + 1j * rng.normal(size=(elements, users))) / np.sqrt(2)
    levels_db = rng.uniform(-6, 22) - rng.uniform(0, 25, users) * (np.arange(users) > 0)
    if kind == "dead elements":
        channel[rng.permutation(elements)[: rng.integers(elements)]] *= rng.choice([0, 0.03])
    elif kind == "one live element":
        channel[np.arange(elements) != rng.integers(elements)] = 0
    elif kind == "equal levels":
        channel = np.ones((elements, users)) * random_phases(rng, users)
    elif kind == "plane wave":
        channel = random_phases(rng, users) ** np.arange(elements)[:, None]
    elif kind == "one weak user":
        channel[:, 1:] = 0
        channel[rng.random(elements) < 0.3] *= 0.1
        levels_db[0] = rng.uniform(-26, -6)
    return np.asarray((channel * 10 ** (levels_db / 20))[:, rng.permutation(users)])


def awkward_faults(rng: np.random.Generator) -> Faults:
    """Draw timing errors up to their limits, and up to four bursts of which some clip."""
    bursts = tuple(
        Burst(
            start_s=rng.uniform(0, 16e-3),
            duration_s=10 ** rng.uniform(-4.3, -2.7),
            level_db=rng.uniform(0, 60),
            frequency_hz=rng.uniform(0, 1.3e6) if rng.random() < 0.2 else None,
        )
        for _ in range(rng.integers(5))
    )
    return Faults(
        clock_error=rng.uniform(-0.005, 0.005),
        jitter_s=rng.uniform(0, 0.5e-6),
        late_s=rng.uniform(0, 4.6e-6),
        settling_s=rng.uniform(0.1e-6, 2e-6),
        wander_deg=rng.uniform(0, 10),
        shared_leakage=rng.random(),
        bursts=bursts,
    )


def lock_trial(seed: int) -> tuple[str, Outcome]:
    """Estimate one awkward capture. It is wrong if the rows miss the truth by more than noise explains."""
    rng = np.random.default_rng(seed)
    kind = AWKWARD_KINDS[seed % len(AWKWARD_KINDS)]
    elements = int(rng.choice([9, 9, 9, 2, 4, 6, 15]))
    plan = snapshot_plan(4)
    faults = awkward_faults(rng)
    truth = through_switch(awkward_channel(kind, elements, 4, rng), faults, rng)
    offsets_hz = rng.uniform(-plan.max_offset_hz, plan.max_offset_hz, 4)
    if rng.random() < 0.1:
        offsets_hz = plan.max_offset_hz * np.array([1, -1, 1, -1]) * rng.uniform(0.97, 1, 4)
    try:
        found = estimate(plan, stepped_capture(plan, truth, offsets_hz, faults, rng), elements)
    except LockError:
        return kind, "refused"
    if not found.heard.any():
        return kind, "unheard"
    truth = truth[:, found.heard]
    errors = np.abs(aligned(found.counts[:, found.heard], truth) - truth) ** 2
    # A row given to the wrong element is off by about its own size. Noise stays under 20 variances.
    allowed = 20 * found.error_variance[:, found.heard] + 0.01 * np.max(np.abs(truth) ** 2, axis=0)
    return kind, "right" if (errors <= allowed).all() else "wrong"
