"""The time gate on simulated turntable scans, in 10 rooms for each row.

Eight echoes together lie 6 dB below the direct ray, the first of them 3 ns late. There is also a leak at
-10 dB, a cable bounce at -15 dB and noise at -45 dB. The sweep has 101 tones around 2.45 GHz, over 400 MHz
unless the row says otherwise. A figure is the error in p against the echo-free pattern, as median / worst.
Q is the quality factor of a resonant antenna. The rivals are one tone, and scikit-rf's `time_gate`, which is
told the true delay.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ratestbed.model.arrays import Complexes, Floats
from ratestbed.patterns.data import make_cut
from ratestbed.patterns.fit import fit_cut
from ratestbed.patterns.gate import find_direct_ray
from sim.benchmarks.table import Row, report

ANGLES_DEG = np.arange(-180.0, 180.0, 3.0)


@dataclass(frozen=True)
class Conditions:
    """A kind of room and sweep. The levels are relative to the peak of the direct ray."""

    centre_hz: float = 2.45e9
    band_hz: float = 400e6
    tones: int = 101
    echoes_db: float = -6.0
    """All eight echoes together."""
    first_echo_s: float = 3e-9
    leak_db: float = -10.0
    leak_lead_s: float = 8e-9
    bounce_db: float = -15.0
    noise_db: float = -45.0
    phase_centre_wavelengths: float = 1.0
    quality_factors: tuple[float, ...] = ()
    """Of the antenna's resonance, and then of the source's. Each is detuned by up to 1%."""
    feed_db: float = -20.0
    """What a resonant antenna's feed takes up at every frequency, with a pattern of its own."""
    wanted_share: float = 0.5
    """Where in the band the pattern is wanted: 0 is its lower edge and 1 its upper edge."""


@dataclass(frozen=True, eq=False)
class SimulatedScan:
    """A scan as (angles, frequencies), with the truth that a gate should recover."""

    frequencies_hz: Floats
    responses: Complexes
    direct: Complexes
    delay_s: float
    wanted: int
    """The index of the frequency at which the pattern is wanted."""


def simulate_scan(conditions: Conditions, seed: int) -> SimulatedScan:
    """Turn an antenna whose beam narrows with frequency, in a random room with a leak and a cable bounce."""
    rng = np.random.default_rng(seed)
    frequencies_hz = conditions.centre_hz + conditions.band_hz * np.linspace(-0.5, 0.5, conditions.tones)
    directivity = rng.uniform(2, 8) * frequencies_hz / conditions.centre_hz
    delay_s = rng.uniform(12e-9, 40e-9)

    tuning = np.random.default_rng([seed, 1])
    ratios = [
        frequencies_hz / conditions.centre_hz / tuning.uniform(0.99, 1.01) for _ in conditions.quality_factors
    ]
    resonances = [
        1 / (1 + 1j * q * (x - 1 / x)) for q, x in zip(conditions.quality_factors, ratios, strict=True)
    ]
    feed = 10 ** (conditions.feed_db / 20) * np.exp(2j * np.pi * tuning.uniform())

    def path(level_db: float, later_s: float) -> Complexes:
        phase = 2 * np.pi * (rng.uniform() - frequencies_hz * (delay_s + later_s))
        return 10 ** (level_db / 20) * np.exp(1j * phase)

    def antenna(from_deg: float) -> Complexes:
        cosine = np.cos(np.radians(ANGLES_DEG - from_deg))[:, None]
        amplitude = np.sqrt(np.maximum(cosine, 0) ** (2 * directivity) + 0.003)
        if resonances:
            of_feed = np.maximum(np.cos(np.radians(ANGLES_DEG - from_deg - 40)), 0)[:, None]
            amplitude = (amplitude * resonances[0] + feed * of_feed) * np.prod(resonances[1:], axis=0)
        lead_s = conditions.phase_centre_wavelengths / conditions.centre_hz * cosine
        return amplitude * np.exp(2j * np.pi * frequencies_hz * lead_s)

    direct = antenna(0) * path(0, 0)
    responses = direct + path(conditions.leak_db, -conditions.leak_lead_s)
    responses += antenna(0) * path(conditions.bounce_db, rng.uniform(10e-9, 30e-9))
    for later_s in conditions.first_echo_s + np.append(0, rng.uniform(0, 30e-9, 7)):
        responses += antenna(rng.uniform(-90, 90)) * path(conditions.echoes_db - 10 * np.log10(8), later_s)
    noise = rng.normal(size=(*responses.shape, 2)) @ [1, 1j] / np.sqrt(2)
    responses += 10 ** (conditions.noise_db / 20) * noise
    wanted = round(conditions.wanted_share * (conditions.tones - 1))
    return SimulatedScan(frequencies_hz, responses, direct, delay_s, wanted)


def fitted_p(response: Complexes) -> float:
    """Fit the pattern of a complex response over `ANGLES_DEG`. With no beam, the result is infinite."""
    beam = fit_cut(make_cut("", ANGLES_DEG, 20 * np.log10(np.abs(response) + 1e-12))).beam
    return beam.p if beam else np.inf


def _scikit_rf_gate(scan: SimulatedScan, span_s: float) -> Complexes:
    import skrf

    frequency = skrf.Frequency.from_f(scan.frequencies_hz, unit="Hz")
    centred = scan.responses * np.exp(2j * np.pi * scan.frequencies_hz * scan.delay_s)
    networks = (skrf.Network(frequency=frequency, s=response) for response in centred)
    gated = (skrf.time.time_gate(network, center=0, span=span_s, t_unit="s") for network in networks)
    return np.array([network.s[scan.wanted, 0, 0] for network in gated])


def trial(conditions: Conditions, seed: int) -> tuple[Floats, float, bool]:
    """Gate one room's scan.

    Returns:
        The relative error in p with our gate, with scikit-rf's and with none; our error in gain in dB;
        and whether our gate warned.
    """
    scan = simulate_scan(conditions, seed)
    ray = find_direct_ray(scan.frequencies_hz, scan.responses, scan.frequencies_hz[scan.wanted])
    span_s = max(2 * conditions.first_echo_s, 2 / conditions.band_hz)
    responses = (ray.response, _scikit_rf_gate(scan, span_s), scan.responses[:, scan.wanted])
    direct = scan.direct[:, scan.wanted]
    p_errors = np.array([abs(fitted_p(response) / fitted_p(direct) - 1) for response in responses])
    gain_error_db = abs(20 * np.log10(np.abs(ray.response).max() / np.abs(direct).max()))
    return p_errors, gain_error_db, bool(ray.warnings)


USUAL = Conditions()
CASES = {
    "400 MHz": USUAL,
    "400 MHz, 41 tones": replace(USUAL, tones=41),
    "400 MHz, at the band's edge": replace(USUAL, wanted_share=0.0),
    "400 MHz, leak +20 dB": replace(USUAL, leak_db=20),
    "400 MHz, leak +10 dB, 2 ns early": replace(USUAL, leak_db=10, leak_lead_s=2e-9),
    "400 MHz, bounce and echoes +10 dB": replace(USUAL, bounce_db=10, echoes_db=10),
    "400 MHz, noise -20 dB": replace(USUAL, noise_db=-20),
    "80 MHz": replace(USUAL, band_hz=80e6),
    "2 to 8 GHz, phase centre 2.5 wavelengths": replace(
        USUAL, centre_hz=5e9, band_hz=6e9, tones=801, phase_centre_wavelengths=2.5
    ),
    "Q of 40, no echoes": replace(USUAL, quality_factors=(40,), echoes_db=-200, bounce_db=-200),
    "Q of 40": replace(USUAL, quality_factors=(40,)),
    "Q of 40, 800 MHz": replace(USUAL, quality_factors=(40,), band_hz=800e6),
    "Q of 40 at both ends": replace(USUAL, quality_factors=(40, 40)),
}


def all_rows(rooms: int) -> Iterator[Row]:
    """Yield each case's errors. A resonant antenna's must be small, or else come with a warning."""
    for name, conditions in CASES.items():
        trials = [trial(conditions, seed) for seed in range(rooms)]
        errors, gains_db, warned = map(np.array, zip(*trials, strict=True))
        ours, scikit_rf, one_tone = (
            f"{np.median(column):.1%} / {column.max():.1%}".replace("inf%", "no beam") for column in errors.T
        )
        yield name, f"{ours}; scikit-rf {scikit_rf}; one tone {one_tone}", "", True
        if conditions.quality_factors:
            missed = (errors[:, 0] > 0.05) | (gains_db > 1)
            unwarned = (missed & ~warned).sum()
            figure = (
                f"{missed.sum()}, of which {unwarned} with no warning; worst gain {gains_db.max():.1f} dB"
            )
            yield "  rooms over 5% in p or 1 dB in gain", figure, "none with no warning", not unwarned


if __name__ == "__main__":
    sys.exit(report(all_rows(int(sys.argv[1]) if len(sys.argv) > 1 else 10)))
