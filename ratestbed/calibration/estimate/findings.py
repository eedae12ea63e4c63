"""What the residuals say about the room and the receiver."""

from collections.abc import Iterator, Mapping

import numpy as np

from ratestbed.calibration.estimate import model as at
from ratestbed.calibration.estimate.element import ElementFit
from ratestbed.calibration.file import Finding
from ratestbed.calibration.sweep.data import Sweep
from ratestbed.calibration.sweep.procedure import WEAKER_DB
from ratestbed.model.units import to_db

ECHO_LIMIT_DB = 27.0
_DRIFT_LIMITS = {"dB": (at.GAIN_DRIFT, at.NEPER_DB, 0.3), "degrees": (at.PHASE_DRIFT, 180 / np.pi, 3.0)}
_COMPRESSION_LIMIT_DB = 0.3
_ODD_DB = 15.0
_ODD_RMS_DB = 1.0
_DEPARTURE_LIMIT_DB = -33.0
_OUTLIER_SHARE = 0.02
_COMMON_ZERO_DEG = 3.0


def _finding(kind: str, sizes: Mapping[int, float], text: str) -> Iterator[Finding]:
    """One finding for all elements concerned. `text` is given the largest size."""
    if sizes:
        names = f"element{'s' * (len(sizes) > 1)} {', '.join(map(str, sizes))}"
        yield Finding(
            kind=kind, elements=tuple(sizes), text=f"{names}: {text.format(max(sizes.values(), key=abs))}"
        )


def _compression_db(sweep: Sweep, element: int) -> float:
    """How much more a drop in power changes the channel at high levels than at low ones, if surely so.

    The comparison cancels any error in the transmitters' own power steps.
    """
    full, weak = np.abs(sweep.channel[:, element]), np.abs(sweep.weak_channel[:, element])
    both = np.isfinite(full + weak) & (full**2 > 1000 * sweep.variance[:, element])
    high, low = [], []
    for source in np.flatnonzero(both.sum(axis=0) >= 6):
        levels = weak[both[:, source], source] + full[both[:, source], source]
        excess_db = 2 * to_db(weak / full)[both[:, source], source][np.argsort(levels)]
        lower_db = excess_db[: len(levels) // 2]
        low += list(lower_db - np.median(lower_db))
        high += list(excess_db[-max(len(levels) // 6, 2) :] - np.median(lower_db))
    if not high:
        return 0.0
    compression_db = float(np.median(high))
    return compression_db if compression_db > 6 * np.median(np.abs(low)) / np.sqrt(len(high)) else 0.0


def _receiver_findings(sweep: Sweep, fits: Mapping[int, ElementFit]) -> Iterator[Finding]:
    compressions_db = {element: _compression_db(sweep, element) for element in fits}
    yield from _finding(
        "clipping",
        {element: size for element, size in compressions_db.items() if size > _COMPRESSION_LIMIT_DB},
        f"strong signals are clipped or compressed by up to {{:.1f}} dB against those sent {WEAKER_DB:g} dB "
        "weaker, which lowers p. Lower power_dbm in the plan",
    )
    for unit, (place, factor, limit) in _DRIFT_LIMITS.items():
        drifts = {
            n: factor * fit.values[place]
            for n, fit in fits.items()
            if abs(fit.values[place]) > 4 * fit.errors[place]
        }
        yield from _finding(
            "drift",
            {element: drift for element, drift in drifts.items() if abs(drift) > limit},
            f"a drift of up to {{:+.1f}} {unit} over the sweep. Its steady part was taken out. "
            "Let the radios warm up, and fix loose cables",
        )
    for warning in sweep.warnings[:10]:
        yield Finding(kind="clipping" if "clip" in warning else "sounding", text=f"while sounding: {warning}")


def _smooth_findings(fits: Mapping[int, ElementFit]) -> Iterator[Finding]:
    """Echoes reach all elements. One that strays far more than the rest has a fault of its own."""
    below_db = {element: float(-to_db(fit.echo_ratio)) for element, fit in fits.items()}
    echoed = {element: size for element, size in below_db.items() if size < ECHO_LIMIT_DB}
    usual_db = float(np.median(list(below_db.values())))
    odd = {element: fits[element].rms_db for element, size in echoed.items() if size < usual_db - _ODD_DB}
    odd = {element: rms_db for element, rms_db in odd.items() if rms_db > _ODD_RMS_DB}
    yield from _finding(
        "misfit",
        odd,
        "up to {:.1f} dB rms from the fit, far more than the others. "
        "Look for a servo that gets stuck or slips, or a loose antenna",
    )
    echoed = {element: size for element, size in echoed.items() if element not in odd}
    yield from _finding(
        "echoes",
        dict.fromkeys(echoed, float(np.median([*echoed.values()] or [0]))),
        "echoes roughly {:.0f} dB below the direct ray, or else a pattern that is not cos^(2p), or a wrong "
        "position_m or assumed scale. The intervals are wider for it. Add absorber, or use nearer sources",
    )


def residual_findings(sweep: Sweep, fits: Mapping[int, ElementFit]) -> Iterator[Finding]:
    yield from _smooth_findings(fits)
    yield from _finding(
        "pattern",
        {
            n: fit.departure_ratio**0.5
            for n, fit in fits.items()
            if to_db(fit.departure_ratio) > _DEPARTURE_LIMIT_DB
        },
        "away from its axis the pattern leaves cos^(2p), by up to {:.0%} of the peak amplitude. "
        "p describes the main lobe, and the floor is the mean of the rest",
    )
    yield from _receiver_findings(sweep, fits)
    yield from _finding(
        "outliers",
        {element: fit.outlier_share for element, fit in fits.items() if fit.outlier_share > _OUTLIER_SHARE},
        "up to {:.0%} of the samples were set aside. "
        "Look for interference, people walking by, or a servo that sticks",
    )
    for source in np.flatnonzero(~np.any([fit.heard for fit in fits.values()], axis=0)):
        name = sweep.bench.user_names[sweep.plan.users[source]]
        yield Finding(kind="source", text=f"{name} was not heard, and was left out. Check its transmitter")
    common_deg = np.abs(np.median([fit.values[at.ZERO_DEG] for fit in fits.values()], axis=0)).max()
    if len(fits) >= 4 and common_deg > _COMMON_ZERO_DEG:
        text = f"all mounts are {common_deg:.1f}° off alike. Check position_m, and that the panel faces +z"
        yield Finding(kind="source", text=text)
