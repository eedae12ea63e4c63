"""A sweep's fits put together as a calibration, with what was assumed and what failed its limit."""

import math
import os
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from ratestbed.calibration.estimate import model as at
from ratestbed.calibration.estimate.element import (
    ASSUMED_SCALE_ERROR,
    MIN_SEPARATION_DEG,
    ElementFit,
    fit_element,
)
from ratestbed.calibration.estimate.findings import residual_findings
from ratestbed.calibration.estimate.ports import Estimates, peak_gains_db, port_phases_deg
from ratestbed.calibration.estimate.wiring import wiring_faults
from ratestbed.calibration.file import (
    RANGES,
    Calibration,
    Element,
    Finding,
    SweepReference,
    Value,
    axes_digest,
)
from ratestbed.calibration.sweep.data import Sweep
from ratestbed.drivers.mounts.settings import AXIS_NAMES
from ratestbed.errors import RatestbedError
from ratestbed.model.gain import ideal_peak_gain
from ratestbed.model.units import to_db
from ratestbed.patterns.data import wrapped_deg

CI95_PER_ERROR = 2.0
"""Student's t for the 60 or so independent poses behind a value."""


def measured(value: float, error: float, assumed: bool = False) -> Value:
    """Rounded to the second figure of its interval."""
    decimals = min(1 - math.floor(math.log10(CI95_PER_ERROR * error)), 6) if error > 1e-9 else 6
    decimals = max(decimals, 2)
    return Value(
        value=round(float(value), decimals) + 0.0,
        ci95=round(CI95_PER_ERROR * float(error), decimals),
        assumed=assumed,
    )


def _own_values(fit: ElementFit, has_phase: bool) -> dict[str, Any]:
    values, errors = fit.values.copy(), fit.errors
    values[at.BACKLASH_DEG] = np.maximum(values[at.BACKLASH_DEG], 0)
    planes = np.exp(np.clip(values[at.LOG_P], -20, 20))
    mean_error = math.sqrt(planes @ fit.covariance[at.LOG_P, at.LOG_P] @ planes) / 2
    return {
        "p": measured(planes.mean(), mean_error),
        **{
            key: measured(p, p * error)
            for key, p, error in zip(("p_x", "p_y"), planes, errors[at.LOG_P], strict=True)
        },
        "floor_db": measured(np.clip(values[at.FLOOR_DB], -100, 0), errors[at.FLOOR_DB]),
        "phase_centre_m": measured(values[at.PHASE_CENTRE_M], errors[at.PHASE_CENTRE_M])
        if has_phase
        else None,
        "zero_deg": tuple(map(measured, values[at.ZERO_DEG], errors[at.ZERO_DEG])),
        "scale": tuple(map(measured, values[at.SCALE], errors[at.SCALE], (~fit.scale_is_known).tolist())),
        "backlash_deg": tuple(map(measured, values[at.BACKLASH_DEG], errors[at.BACKLASH_DEG])),
        "rms_db": round(fit.rms_db, 3),
        "direct_to_echo_db": round(float(-to_db(fit.echo_ratio))),
    }


def _phase_reference(sweep: Sweep, fits: Mapping[int, ElementFit]) -> int:
    """The element nearest the middle, from which errors in the sources' positions matter least."""
    positions_m = sweep.bench.element_positions_m
    return min(
        fits, key=lambda element: float(np.linalg.norm(positions_m[element] - positions_m.mean(axis=0)))
    )


def _shared_values(
    sweep: Sweep, fits: Mapping[int, ElementFit], own: Mapping[int, dict[str, Any]]
) -> dict[str, Estimates]:
    peaks, mean = peak_gains_db(fits), np.full(len(fits), 1 / len(fits))
    p, p_errors = np.array([(own[n]["p"].value, own[n]["p"].ci95 / CI95_PER_ERROR) for n in fits]).T
    ideal_db = to_db(np.array([ideal_peak_gain(each) for each in p]))
    # Errors in p and in the peak go together, and adding them as independent errs on the wide side.
    losses = Estimates(
        peaks.values - ideal_db, peaks.covariance + np.diag((at.NEPER_DB * p_errors / (2 * p + 1)) ** 2)
    )
    shared = {"peak_gain_db": peaks, "relative_gain_db": peaks.less(mean), "port_gain_db": losses.less(mean)}
    if sweep.has_phase:
        phases = port_phases_deg(sweep, fits, _phase_reference(sweep, fits))
        shared["port_phase_deg"] = Estimates(wrapped_deg(phases.values), phases.covariance)
    return shared


def _failures(element: Element, sweep: Sweep) -> tuple[str, ...]:
    limits, expected_p = sweep.plan.limits, max(sweep.bench.array.directivity, 0.1)
    sizes = [("rms_db", "the residual in dB", element.rms_db or 0.0)]
    sizes += [
        ("relative_gain_db", "the relative gain in dB", abs(each.value))
        for each in element.values("relative_gain_db")
    ]
    sizes += [
        (
            "p_ratio",
            "p against array.directivity",
            max(each.value / expected_p, expected_p / max(each.value, 1e-3)),
        )
        for each in element.values("p")
    ]
    per_axis = (element.values(key) for key in ("zero_deg", "scale", "backlash_deg"))
    for name, zero, scale, backlash in zip(AXIS_NAMES[sweep.bench.mounts.kind], *per_axis, strict=True):
        sizes += [
            ("zero_deg", f"the {name} zero error", abs(zero.value)),
            ("zero_ci95_deg", f"the interval of the {name} zero", zero.ci95),
            ("scale_error", f"the {name} scale error", abs(scale.value - 1)),
            ("backlash_deg", f"the {name} backlash", backlash.value),
        ]
    return tuple(
        f"{what} is {size:.2f}, over limits.{key} = {getattr(limits, key):g}"
        for key, what, size in sizes
        if size > getattr(limits, key)
    )


def _assumptions(sweep: Sweep, fits: Mapping[int, ElementFit]) -> tuple[str, ...]:
    assumptions = [
        f"The sources stand at their stated positions to {1000 * sweep.plan.position_error_m:g} mm rms, "
        "and the pivots at theirs exactly. An error that all sources share looks like a zero error "
        "and a slope in port phase.",
        "An antenna that sits askew on its mount counts as a zero error.",
        "peak_gain_db takes the sources as isotropic and the radios' levels as true. "
        "Without a reference antenna, G0 cannot be told from cable loss: only relative gains are measured.",
        "relative_gain_db is of antenna, cable and port together. port_gain_db is what remains of it "
        "after the directivity 2(2p+1), so it includes the antenna's own loss.",
    ]
    for axis, name in enumerate(AXIS_NAMES[sweep.bench.mounts.kind]):
        if not all(fit.scale_is_known[axis] for fit in fits.values()):
            assumptions.append(
                f"Where marked, the {name} scale is assumed to be "
                f"1 ± {CI95_PER_ERROR * ASSUMED_SCALE_ERROR:g}: it trades against p, unless two sources "
                f"stand {MIN_SEPARATION_DEG:g}° apart in {name} or the servos read back."
            )
    if sweep.has_phase:
        return (*assumptions, f"Port phases are relative to element {_phase_reference(sweep, fits)}.")
    return (
        *assumptions,
        "One receive chain gives magnitudes alone: port phases and phase centres are not measured.",
    )


def _out_of_range(values: Mapping[str, Any]) -> str | None:
    for key, (low, high) in RANGES.items():
        held = values.get(key) or ()
        for each in held if isinstance(held, tuple) else (held,):
            if not low <= each.value <= high:
                return f"the fit gives {key} = {each.value:g}. Check its mount, and each position_m"
    return None


def reference_to(sweep: Sweep, folder: Path) -> SweepReference:
    try:
        file = Path(os.path.relpath(sweep.path.resolve(), folder.resolve()))
    except ValueError:  # on another Windows drive
        file = sweep.path.resolve()
    return SweepReference(
        file=file.as_posix(),
        sha256=sweep.sha256,
        poses=len(sweep.axes_deg),
        bench_time_s=round(sweep.bench_time_s, 1),
    )


def calibrate(sweep: Sweep, folder: Path) -> Calibration:
    """`folder` is where it will be saved."""
    bench, faults = sweep.bench, wiring_faults(sweep)
    fits = {
        element: fit_element(sweep, element)
        for element in range(bench.element_count)
        if element not in faults
    }
    values = {element: _own_values(fit, sweep.has_phase) for element, fit in fits.items()}
    for index in values:
        if problem := _out_of_range(values[index]):
            faults[index] = Finding(kind="misfit", elements=(index,), text=f"element {index}: {problem}")
            del fits[index]
    if not fits:
        raise RatestbedError(
            "no element could be calibrated:\n" + "\n".join(fault.text for fault in list(faults.values())[:9])
        )
    for key, estimates in _shared_values(sweep, fits, values).items():
        for index, value, error in zip(fits, estimates.values, estimates.errors, strict=True):
            values[index][key] = measured(value, error)
    elements = []
    for index in range(bench.element_count):
        if index in faults:
            elements.append(Element(index=index, failures=(faults[index].text.partition(": ")[2],)))
        else:
            element = Element(index=index, **values[index])
            elements.append(element.model_copy(update={"failures": _failures(element, sweep)}))
    findings = [*faults.values(), *residual_findings(sweep, fits)]
    if len(sweep.axes_deg) < sweep.plan.poses:
        text = f"only {len(sweep.axes_deg)} of {sweep.plan.poses} poses are done. Use `ratestbed resume`"
        findings.append(Finding(kind="unfinished", text=text))
    return Calibration(
        format_version=1,
        simulated=bench.simulated,
        passed=not any(element.failures for element in elements),
        created_utc=datetime.now(UTC).isoformat(timespec="seconds"),
        bench=bench.title,
        frequency_hz=round(bench.link.frequency_hz),
        mount_kind=bench.mounts.kind,
        axes_digest=axes_digest(bench),
        assumptions=_assumptions(sweep, fits),
        sweep=reference_to(sweep, folder),
        position_error_m=sweep.plan.position_error_m,
        limits=sweep.plan.limits,
        sources=sweep.plan.sources,
        findings=tuple(findings),
        elements=tuple(elements),
    )
