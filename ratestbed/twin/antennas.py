"""The true antennas: no two alike, and none quite the paper's formula."""

from pathlib import Path

import numpy as np

from ratestbed.model.arrays import Complexes, Floats
from ratestbed.model.gain import lobe_amplitude, plane_directivity
from ratestbed.model.geometry import cone_points
from ratestbed.model.scenario import Scenario
from ratestbed.model.units import from_db
from ratestbed.twin.room import Room

_OFF_AXIS_DEG = np.arange(181.0)


class TabulatedPattern:
    """A real antenna's cuts, each centred on its beam, blended round the axis and scaled to be lossless."""

    def __init__(self, path: Path) -> None:
        from ratestbed.patterns.readers import read_cuts

        cuts = read_cuts(path)[:2]
        self._halves = [self._half_cuts(cut.angle_deg, cut.level_db) for cut in (cuts[0], cuts[-1])]
        self.peak_gain = float(1 / self.relative_gain(cone_points(8000, 180)).mean())

    @staticmethod
    def _half_cuts(angle_deg: Floats, level_db: Floats) -> list[Floats]:
        power = from_db(level_db - level_db.max())
        from_peak_deg = (angle_deg - angle_deg[power.argmax()] + 180) % 360 - 180
        beam_deg = from_peak_deg[(power > 0.5) & (np.abs(from_peak_deg) < 90)]
        centred_deg = from_peak_deg - (beam_deg.min() + beam_deg.max()) / 2
        return [np.interp(side * _OFF_AXIS_DEG, centred_deg, power, period=360) for side in (1, -1)]

    def relative_gain(self, local: Floats) -> Floats:
        off_axis_deg = np.degrees(np.arccos(np.clip(local[..., 2], -1, 1)))
        gains = [
            np.where(
                local[..., axis] >= 0, *(np.interp(off_axis_deg, _OFF_AXIS_DEG, half) for half in halves)
            )
            for axis, halves in enumerate(self._halves)
        ]
        return plane_directivity(local, *gains)  # the same blend serves levels


class Antennas:
    """Every array is (N,). `port_gain_db` and `port_phase_deg` are those of the cable and the switch."""

    def __init__(self, scenario: Scenario, room: Room, rng: np.random.Generator) -> None:
        def spread(half_width: float) -> Floats:
            return half_width * rng.uniform(-1, 1, scenario.element_count)

        errors, cables = room.antennas, room.cables
        mean_directivity = scenario.array.directivity if errors.directivity is None else errors.directivity
        self.directivity = mean_directivity * (1 + spread(errors.directivity_spread))
        between_planes = spread(errors.plane_spread)
        self.directivity_x = self.directivity * (1 + between_planes)
        self.directivity_y = self.directivity * (1 - between_planes)
        self._table = TabulatedPattern(errors.pattern) if errors.pattern else None
        lossless = self._table.peak_gain if self._table else 2 * (2 * self.directivity + 1)
        self.peak_gain = lossless * from_db(spread(errors.gain_spread_db))
        self.floor = from_db(errors.floor_db + spread(2.0))
        self.back_lobe = from_db(errors.back_lobe_db + spread(2.0))
        self.phase_centre_m = errors.phase_centre_m + spread(errors.phase_centre_spread_m)
        self.port_gain_db = -cables.loss_db + spread(cables.loss_spread_db)
        self.port_phase_deg = spread(cables.phase_spread_deg)
        self._wavelength_m = scenario.link.wavelength_m

    def _relative_gain(self, local: Floats) -> Floats:
        if self._table:
            return self._table.relative_gain(local)
        cosine, floor = local[..., 2], self.floor[:, None]
        directivity = plane_directivity(local, self.directivity_x[:, None], self.directivity_y[:, None])
        back = self.back_lobe[:, None] * np.minimum(cosine, 0) ** 4
        gain: Floats = (1 - floor) * lobe_amplitude(cosine, 2 * directivity) + floor + back
        return gain

    def response(self, local: Floats) -> Complexes:
        """Amplitude gain at the receiver, toward directions (..., N, rays, 3) in each antenna's own frame."""
        gain = (self.peak_gain * from_db(self.port_gain_db))[:, None] * self._relative_gain(local)
        phase = 2 * np.pi * self.phase_centre_m[:, None] * local[..., 2] / self._wavelength_m
        response: Complexes = np.sqrt(gain) * np.exp(1j * (phase + np.radians(self.port_phase_deg)[:, None]))
        return response
