"""Where each user's pilot lies in the band, and the [sounding] table that sets it."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from ratestbed.model.arrays import Complexes, Floats
from ratestbed.model.table import Table

PILOT_SAMPLES = 4096
MAX_SAMPLE_RATE_HZ = 30_720_000
PASSBAND_SHARE = 1 / 3
"""The Pluto's filters are flat to this share of the sample rate, on each side of the carrier."""

_CRYSTAL_SPREAD = 50e-6  # two crystals of ±25 ppm
_GUARD_HZ = 24e3
_CAPTURE_S = 1e-3


class SoundingSettings(Table):
    sounder: Literal["pluto", "snapshot", "vna"] = Field(
        default="pluto",
        description='what measures the channel: "pluto" takes a capture for each element, "snapshot" one '
        'capture while the firmware steps the switch, and "vna" reads a network analyser',
    )
    noise: Literal["measured", "link"] = Field(default="measured", description="or take link.noise_dbm")
    bandwidth_hz: float = Field(
        default=1e6, ge=1e3, le=1e9, description="of the noise in every SNR, such as 1e6"
    )
    sample_rate_hz: int | None = Field(
        default=None, ge=1e6, le=MAX_SAMPLE_RATE_HZ, description="in Hz, such as 4e6"
    )
    samples: int | None = Field(default=None, ge=1024, le=2**18, description="per capture, such as 4096")
    max_offset_hz: float | None = Field(
        default=None, ge=1e3, le=5e6, description="between radios, such as 120e3"
    )


@dataclass(frozen=True)
class PilotPlan:
    """One tone per user, all above the carrier: DC, carrier leaks and every image then miss all of them."""

    user_count: int
    sample_rate_hz: int
    samples: int
    max_offset_hz: float

    @property
    def tones_hz(self) -> Floats:
        """From the carrier. Each has a whole number of cycles in the cyclic buffer."""
        step_hz = self.sample_rate_hz / PILOT_SAMPLES
        centres_hz = _spacing_hz(self.max_offset_hz) * np.arange(1, self.user_count + 1)
        return np.asarray(np.round(centres_hz / step_hz) * step_hz, dtype=np.float64)

    @property
    def search_hz(self) -> float:
        """How far from its place a tone is looked for."""
        return self.max_offset_hz + _GUARD_HZ / 4

    def pilot(self, user: int) -> Complexes:
        """One period, of amplitude 1."""
        cycles = self.tones_hz[user] / self.sample_rate_hz * np.arange(PILOT_SAMPLES)
        return np.asarray(np.exp(2j * np.pi * cycles))


def _spacing_hz(max_offset_hz: float) -> float:
    return 2 * max_offset_hz + _GUARD_HZ


def plan_pilots(settings: SoundingSettings, user_count: int, carrier_hz: float) -> PilotPlan:
    max_offset_hz = settings.max_offset_hz or 1e3 * math.ceil(_CRYSTAL_SPREAD * carrier_hz / 1e3)
    least_rate_hz = _spacing_hz(max_offset_hz) * (user_count + 0.5) / PASSBAND_SHARE
    rate_hz = settings.sample_rate_hz or min(
        2_000_000 * max(2, math.ceil(least_rate_hz / 2e6)), MAX_SAMPLE_RATE_HZ
    )
    if rate_hz < least_rate_hz:
        cure = "Raise sounding.sample_rate_hz" if least_rate_hz <= MAX_SAMPLE_RATE_HZ else "Use fewer users"
        raise ValueError(
            f"{user_count} pilots, each up to {max_offset_hz / 1e3:g} kHz off, need a sample rate of "
            f"{least_rate_hz / 1e6:.2f} MS/s, not {rate_hz / 1e6:g}. {cure}, or lower sounding.max_offset_hz"
        )
    samples = settings.samples or 2 ** math.ceil(math.log2(rate_hz * _CAPTURE_S))
    least_samples = math.ceil(6 * rate_hz / _GUARD_HZ)
    if samples < least_samples:
        raise ValueError(f"sounding.samples = {samples} cannot tell the pilots apart. Use {least_samples}")
    return PilotPlan(user_count, rate_hz, samples, max_offset_hz)
