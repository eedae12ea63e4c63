"""Absolute gain, from a second sweep in which one element wore an antenna of known gain."""

import math
from pathlib import Path

import numpy as np

from ratestbed.calibration.estimate.result import CI95_PER_ERROR, calibrate, measured
from ratestbed.calibration.file import FREQUENCY_TOLERANCE, Calibration
from ratestbed.calibration.sweep.data import Sweep
from ratestbed.errors import InputError


def with_absolute_gain(calibration: Calibration, substituted: Sweep, folder: Path) -> Calibration:
    antenna, bench = substituted.plan.reference_antenna, substituted.bench
    if antenna is None:
        raise InputError(
            f"{substituted.path}: its plan names no [reference_antenna]. Sweep with a plan that does"
        )
    retuned = abs(bench.link.frequency_hz / calibration.frequency_hz - 1) > FREQUENCY_TOLERANCE
    if (
        retuned
        or bench.element_count != len(calibration.elements)
        or bench.simulated != calibration.simulated
    ):
        raise InputError(f"{substituted.path}: it is of another bench or frequency. Make both sweeps alike")
    if substituted.sha256 == calibration.sweep.sha256:
        raise InputError(
            f"{substituted.path}: it is the same sweep. Fit the one with the element's own antenna"
        )
    other = calibrate(substituted, folder)
    peaks = {
        own.index: (own.peak_gain_db, then.peak_gain_db)
        for own, then in zip(calibration.elements, other.elements, strict=True)
        if own.peak_gain_db and then.peak_gain_db
    }
    if antenna.element not in peaks:
        raise InputError(
            f"{substituted.path}: element {antenna.element} was not fitted in both sweeps. Mend it first"
        )
    standard = peaks.pop(antenna.element)[1]
    # The elements that kept their antennas show how the radios' levels changed between the sweeps.
    changes_db = [own.value - then.value for own, then in peaks.values()]
    change_error_db = (
        float(np.std(changes_db, ddof=1)) / math.sqrt(len(changes_db)) if len(changes_db) > 1 else 0.0
    )
    offset_db = antenna.gain_dbi - standard.value - float(np.mean(changes_db or [0]))
    shared_ci95_db = math.hypot(antenna.gain_ci95_db, standard.ci95, CI95_PER_ERROR * change_error_db)
    elements = [
        element.model_copy(
            update={
                "antenna_gain_dbi": measured(
                    peak.value + offset_db,
                    math.hypot(peak.ci95, shared_ci95_db) / CI95_PER_ERROR,
                    assumed=element.index != antenna.element,
                )
            }
        )
        if (peak := element.peak_gain_db)
        else element
        for element in calibration.elements
    ]
    assumption = (
        f"antenna_gain_dbi comes from a {antenna.gain_dbi:g} dBi antenna on element {antenna.element}. "
        "For the other elements it assumes that their cables and ports lose as much as that one's."
    )
    return calibration.model_copy(
        update={
            "elements": tuple(elements),
            "substitution": other.sweep,
            "assumptions": (*calibration.assumptions, assumption),
        }
    )
