"""Antenna gain patterns: the paper's G0·cos^(2p), and the patterns that a calibration measures."""

from dataclasses import dataclass

import numpy as np

from ratestbed.model.arrays import Complexes, Floats
from ratestbed.model.geometry import MountKind
from ratestbed.model.pattern_table import PatternTable


def ideal_peak_gain(directivity: float) -> float:
    """Return G0 = 2(2p + 1), the peak gain of a lossless antenna that radiates nothing backwards."""
    return 2 * (2 * directivity + 1)


def lobe_amplitude(cosine: Floats, directivity: float | Floats) -> Floats:
    """Return cos^p in front of the antenna and 0 behind it, for p = 0 too."""
    return np.where(cosine > 0, np.maximum(cosine, 0.0) ** directivity, 0.0)


def plane_directivity(local: Floats, directivity_x: Floats, directivity_y: Floats) -> Floats:
    """Return p toward directions (..., 3) in the antenna's frame, blended between its two planes."""
    x_squared = local[..., 0] ** 2
    y_squared = local[..., 1] ** 2
    share_x = x_squared / np.maximum(x_squared + y_squared, 1e-24)
    return directivity_y + (directivity_x - directivity_y) * share_x


def formula_amplitude(local: Floats, directivity_x: Floats, directivity_y: Floats, floor: Floats) -> Floats:
    """Return √((1 - floor)·cos^(2p) + floor) toward directions (..., 3) in the antenna's frame."""
    directivity = plane_directivity(local, directivity_x, directivity_y)
    lobe = lobe_amplitude(local[..., 2], 2 * directivity)
    return np.sqrt((1 - floor) * lobe + floor)


@dataclass(frozen=True, eq=False)
class ElementPatterns:
    """The gain pattern of each of N elements. Every array has the shape (N,).

    The power gain is peak_gain·((1 - floor)·cos^(2p) + floor). If there is a measured `table`,
    it takes the place of the bracket, and p and the floor only summarise it.

    Example:
        >>> ones = np.ones(9)
        >>> patterns = ElementPatterns(4 * ones, 5 * ones, 20 * ones, 0.003 * ones, 0 * ones, 0 * ones)
    """

    directivity_x: Floats
    """The exponent p in the antenna's own x-z plane, which is horizontal on a pan-tilt mount."""
    directivity_y: Floats
    """The exponent p in the antenna's own y-z plane."""
    peak_gain: Floats
    """The gain on the boresight as a power ratio, including the cable and the switch port."""
    floor: Floats
    """The level outside the main lobe, as a power ratio to the peak."""
    phase_centre_m: Floats
    """How far the phase centre lies in front of the pivot."""
    port_phase_deg: Floats
    """The phase of the cable and the switch port."""
    mount_kind: MountKind = "pan-tilt"
    """The kind of mount, which decides how an antenna rolls about its boresight as it turns."""
    table: PatternTable | None = None
    """The measured patterns, relative to √peak_gain and without the phases above."""

    @property
    def highest_gain(self) -> Floats:
        """The power gain that no direction exceeds. A measured pattern can rise a little above peak_gain."""
        if self.table is None:
            return self.peak_gain
        return self.peak_gain * self.table.highest_power

    def response(self, local: Floats, wavelength_m: float) -> Complexes:
        """Compute each element's complex amplitude gain toward K directions.

        Args:
            local: Unit vectors (..., N, K, 3), each in its antenna's own frame, where z is the boresight.
            wavelength_m: The wavelength, which turns the phase centre's offset into a phase.

        Returns:
            The amplitude gains (..., N, K).
        """
        shape: Floats | Complexes
        if self.table is None:
            shape = formula_amplitude(
                local, self.directivity_x[:, None], self.directivity_y[:, None], self.floor[:, None]
            )
        else:
            shape = self.table.toward(local)
        centre_phase_rad = 2 * np.pi * self.phase_centre_m[:, None] * local[..., 2] / wavelength_m
        phase_rad = centre_phase_rad + np.radians(self.port_phase_deg)[:, None]
        response: Complexes = np.sqrt(self.peak_gain)[:, None] * shape * np.exp(1j * phase_rad)
        return response
