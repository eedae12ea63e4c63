"""Before any fit: does each switch port hear an antenna that moves as its own mount was told to?"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ratestbed.calibration.estimate.element import usable_samples
from ratestbed.calibration.file import Finding
from ratestbed.calibration.sweep.data import Sweep
from ratestbed.drivers.mounts.kinematics import to_frames
from ratestbed.drivers.mounts.settings import AXIS_NAMES
from ratestbed.model.arrays import Bools, Floats
from ratestbed.model.gain import lobe_amplitude

_DEAD_RATIO = 0.1  # in amplitude, against the other elements
_STILL_SHARE = 0.03
_STILL_POSES = 12
_CONVINCING = 0.75
_HOPELESS = 0.3


def _expected(sweep: Sweep, element: int, axes_deg: Floats) -> Floats:
    """(K, M) amplitudes."""
    boresights = to_frames(axes_deg, sweep.bench.mounts.kind)[:, 2]
    return lobe_amplitude(sweep.directions[element] @ boresights.T, max(sweep.bench.array.directivity, 0.5))


def _likeness(heard: Floats, expected: Floats, usable: Bools) -> float:
    """Correlation over the poses, with each source taken from its own mean."""
    counts = np.maximum(usable.sum(axis=1, keepdims=True), 1)
    first, second = (
        usable * (each - (each * usable).sum(axis=1, keepdims=True) / counts) for each in (heard, expected)
    )
    return float((first * second).sum() / max(np.linalg.norm(first) * np.linalg.norm(second), 1e-30))


def _first_still_pose(heard: Floats, expected: Floats, usable: Bools) -> int | None:
    """Where the level first holds still for a whole stroke to and fro, although it should have swung."""
    windows = [sliding_window_view(each, _STILL_POSES, axis=1) for each in (heard, expected, usable)]
    swing, due = ((np.ptp(each, axis=-1) * windows[2].all(axis=-1)).sum(axis=0) for each in windows[:2])
    still = (due > 0.5) & (swing < _STILL_SHARE * due)
    return int(np.argmax(still)) if still.any() else None


def _suspicions(sweep: Sweep, element: int) -> Iterator[tuple[Finding, Floats]]:
    """Each fault, with what the port would hear if it were so."""
    names, own_deg = AXIS_NAMES[sweep.bench.mounts.kind], sweep.axes_deg[:, element]

    def finding(kind: str, text: str, *others: int) -> Finding:
        return Finding(kind=kind, elements=(element, *others), text=f"element {element}: {text}")

    for axis, name in enumerate(names):
        stuck = finding("stuck", f"its {name} servo seems stuck. Check its plug, its horn and its channel")
        for held_deg in (0, -30, 30, -60, 60):
            yield stuck, _expected(sweep, element, np.where(np.arange(2) == axis, held_deg, own_deg))
    for signs, which in (([-1, 1], names[0]), ([1, -1], names[1]), ([-1, -1], " and ".join(names))):
        text = f"{which} seems to turn the wrong way. Change `direction` in [[mounts.axes]]"
        yield finding("reversed", text), _expected(sweep, element, own_deg * signs)
    for signs in ([1, 1], [-1, 1], [1, -1], [-1, -1]):
        text = f"its {names[0]} and {names[1]} cables seem swapped. Swap the two servo plugs"
        yield finding("swapped", text), _expected(sweep, element, own_deg[:, ::-1] * signs)
    for other in range(sweep.bench.element_count):
        if other != element:
            text = (
                f"its port follows the moves of element {other}. Their RF cables or servo cables are swapped"
            )
            yield finding("swapped", text, other), _expected(sweep, other, sweep.axes_deg[:, other])


def _fault(sweep: Sweep, element: int, strong: Floats) -> Finding | None:
    usable = usable_samples(sweep, element)
    amplitudes = np.nan_to_num(np.abs(sweep.channel[:, element])).T

    def finding(kind: str, text: str) -> Finding:
        return Finding(kind=kind, elements=(element,), text=f"element {element}: {text}")

    if not usable.any() or (strong[element] <= _DEAD_RATIO * np.median(strong, axis=0)).all():
        return finding(
            "dead", "it was left out, or hears almost nothing. Check its mount, antenna, cable and port"
        )
    heard = np.minimum(amplitudes / np.maximum(strong[element], 1e-30)[:, None], 1.5)
    if all(
        np.ptp(np.quantile(row[use], [0.1, 0.9])) < _STILL_SHARE
        for row, use in zip(heard, usable, strict=True)
        if use.any()
    ):
        return finding(
            "stuck", "its level does not follow its moves, so the mount seems stuck. Check both servos"
        )
    expected = _expected(sweep, element, sweep.axes_deg[:, element])
    if (pose := _first_still_pose(heard, expected, usable)) is not None:
        return finding("stuck", f"the mount seems stuck from pose {pose} on. Look for a snagged cable")
    own = _likeness(heard, expected, usable)
    scored = ((_likeness(heard, if_so, usable), fault) for fault, if_so in _suspicions(sweep, element))
    best, fault = max(scored, key=lambda pair: pair[0])
    if best > _CONVINCING and 1 - best < 0.5 * (1 - own) and best > own + 0.03:
        return fault
    if own < _HOPELESS:
        return finding(
            "stuck", "no beam follows its moves. Check for a stuck mount, and the sources' position_m"
        )
    return None


def wiring_faults(sweep: Sweep) -> dict[int, Finding]:
    strong = np.quantile(np.nan_to_num(np.abs(sweep.channel)), 0.9, axis=0)
    faults = {element: _fault(sweep, element, strong) for element in range(sweep.bench.element_count)}
    return {element: fault for element, fault in faults.items() if fault}
