"""Levels as a file lists them, and how they become cuts or a sphere."""

from dataclasses import dataclass

import numpy as np

from ratestbed.errors import InputError
from ratestbed.model.arrays import Floats
from ratestbed.patterns.data import Cut, Sphere, joined, make_cut, wrapped_deg
from ratestbed.patterns.readers.choices import frequency_name

_NULL_DB = -999.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Trace:
    angle_deg: Floats
    """Theta, if there is a phi."""
    level_db: Floats
    phi_deg: Floats | None = None
    name: str = ""
    frequency_hz: float | None = None
    absolute: bool = False
    warnings: tuple[str, ...] = ()


def field_level_db(parts: Floats) -> Floats:
    """The power in the real and imaginary parts of field components, given as columns."""
    with np.errstate(divide="ignore", over="ignore"):
        level_db: Floats = 10 * np.log10((parts**2).sum(axis=1))
    return level_db


def _busy(values_deg: Floats, others_deg: Floats, least: int) -> list[float]:
    """The values that come with at least so many distinct others."""
    distinct, counts = np.unique(np.unique(values_deg + 1j * others_deg).real, return_counts=True)
    return [float(value) for value in distinct[counts >= least]]


def _split(whole: Sphere) -> list[Cut | Sphere]:
    """A few sweeps of theta or of phi are cuts. Many of both cover the sphere."""
    theta_deg, phi_deg = whole.theta_deg, whole.phi_deg
    plane_deg, at_pole = np.round(phi_deg % 180, 3) % 180, theta_deg % 180 == 0
    signed_deg = np.where(np.round(phi_deg - plane_deg) % 360 == 0, theta_deg, -theta_deg)
    planes = _busy(plane_deg, signed_deg, 7)
    cones = _busy(theta_deg[~at_pole], phi_deg[~at_pole], 8)
    if not planes and not cones:
        planes, cones = _busy(plane_deg, signed_deg, 4), _busy(theta_deg[~at_pole], phi_deg[~at_pole], 5)
    if (len(planes) >= 4 and len(cones) >= 3) or not (planes or cones):
        if len(theta_deg) < 20:
            raise InputError(
                f"it holds only {len(theta_deg)} directions, and no sweep. Export a whole pattern"
            )
        return [whole]
    cuts: list[Cut | Sphere] = []
    for plane in planes:
        rows, name = plane_deg == plane, joined(whole.name, f"phi={plane:g}")
        # At a pole, a field component changes with phi. Another plane's value only fills a gap.
        rows |= at_pole & ~np.isin(theta_deg, theta_deg[rows])
        angle_deg = wrapped_deg(signed_deg[rows])
        cuts.append(make_cut(name, angle_deg, whole.level_db[rows], whole.absolute, whole.warnings))
    for cone in cones:
        rows, name = theta_deg == cone, joined(whole.name, f"theta={cone:g}")
        skewed = (f"At theta = {cone:g}° a step in phi is a smaller turn, so p comes out too low",)
        warnings = whole.warnings + (skewed if abs(cone - 90) > 15 else ())
        cuts.append(make_cut(name, phi_deg[rows], whole.level_db[rows], whole.absolute, warnings))
    return cuts


def to_patterns(trace: Trace) -> list[Cut | Sphere]:
    name = joined(frequency_name(trace.frequency_hz) if trace.frequency_hz else "", trace.name)
    phi_deg = np.zeros_like(trace.angle_deg) if trace.phi_deg is None else trace.phi_deg
    usable = (np.abs(trace.angle_deg) < 1e5) & (np.abs(phi_deg) < 1e5) & (trace.level_db < 1000)
    if not usable.any():
        raise InputError(
            "it holds no finite angle with a finite level in dB. Check --level-column and --scale"
        )
    lost = (
        () if usable.all() else (f"Left out {np.sum(~usable)} samples that are empty, NaN or far too large",)
    )
    angle_deg, level_db = trace.angle_deg[usable], np.maximum(trace.level_db[usable], _NULL_DB)
    if trace.phi_deg is None:
        return [make_cut(name, angle_deg, level_db, trace.absolute, trace.warnings + lost)]
    theta_deg = np.round(wrapped_deg(angle_deg), 4)
    phi_deg = np.round((phi_deg[usable] + 180 * (theta_deg < 0)) % 360, 4) % 360
    return _split(Sphere(name, np.abs(theta_deg), phi_deg, level_db, trace.absolute, trace.warnings + lost))
