"""Tabulated antenna patterns that are not cos^(2p), computed from textbook models, for the twin to follow."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from ratestbed.model.arrays import Complexes, Floats
from ratestbed.model.units import to_db

ANGLES_DEG = np.arange(-180.0, 180.0)
_SINE = np.sin(np.radians(ANGLES_DEG))
_COSINE = np.cos(np.radians(ANGLES_DEG))


def _aperture(width_wavelengths: float, field: Callable[[Floats], Complexes]) -> Complexes:
    """Return the far field of a line aperture, whose `field` is given from -0.5 to 0.5 across it."""
    places = np.linspace(-0.5, 0.5, 101)
    sums = np.exp(2j * np.pi * width_wavelengths * np.outer(_SINE, places)) @ field(places)
    return np.asarray(sums * (1.1 + _COSINE))


def horn() -> tuple[Complexes, Complexes]:
    """Return both planes of a short horn. Its flare fills the nulls, and an off-centre feed skews it."""
    h_plane = _aperture(1.7, lambda x: np.cos(np.pi * x) * np.exp(-4j * x**2 + 9j * x**3))
    e_plane = _aperture(1.2, lambda y: (1 + 0.5 * y) * np.exp(-5j * y**2))
    return h_plane, e_plane


def yagi() -> tuple[Complexes, Complexes]:
    """Return both planes of an end-fire array: a flat top, steep sides and side lobes 12 dB down."""
    places_wavelengths = 0.22 * np.arange(7)
    currents = np.exp(-2j * np.pi * 1.17 * places_wavelengths) * np.linspace(1, 0.6, 7)
    array = np.exp(2j * np.pi * np.outer(_COSINE, places_wavelengths)) @ currents
    boom = 1 + 0.06 * np.exp(2j * np.pi * 0.8 * _SINE + 1j)  # scattering off a clamp on one side
    return array * boom, array * (0.25 + np.abs(_COSINE))


def patch() -> tuple[Complexes, Complexes]:
    """Return both planes of a patch on a small ground plane: a wide beam with ripple from the edges."""
    smooth = 0.08 + ((1 + _COSINE) / 2) ** 4
    edges = 0.03 * np.exp(2j * np.pi * 1.3 * _SINE) + 0.05 * np.exp(-2j * np.pi * 0.9 * _SINE + 1j)
    return smooth + edges, smooth**1.3 + 0.5 * edges.conj()


MODELS = {"horn": horn, "yagi": yagi, "patch": patch}


def write_pattern(name: str, folder: Path) -> Path:
    """Write one of MODELS into a folder as a table of its two principal cuts, and return the file."""
    levels_db = [to_db(np.abs(field / np.abs(field).max()) ** 2) for field in MODELS[name]()]
    path = folder / f"{name}.csv"
    heading = "angle_deg,horizontal_gain_db,vertical_gain_db"
    np.savetxt(path, np.column_stack([ANGLES_DEG, *levels_db]), "%.3f", ",", header=heading, comments="")
    return path
