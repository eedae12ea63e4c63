"""Whether each element is on its own switch port and its own servos, as seen in the channel."""

import numpy as np

from ratestbed.bench.doctor.findings import Findings
from ratestbed.bench.file import BenchFile
from ratestbed.bench.radio import RadioChain
from ratestbed.drivers.mounts.array import MountArray
from ratestbed.drivers.mounts.settings import Axis
from ratestbed.errors import ElementFault
from ratestbed.model.arrays import Floats
from ratestbed.model.rig import Sounding
from ratestbed.sounding.health import DEAD_RATIO

_TURN_DEG = 25.0
_AZIMUTH_TURN_DEG = 70.0
_LEAST_CHANGE = 0.003  # in power, as a share of the row
_NOISE_MARGIN = 12.0
_OVER_THE_REST = 10.0
_LEAKY_DEAD_RATIO = 0.1  # for a row that no turn changes, behind a switch that isolates poorly


def _row_powers(sounding: Sounding) -> Floats:
    return np.asarray((np.abs(sounding.channel) ** 2).sum(1))


def _row_noise(sounding: Sounding) -> Floats:
    assert sounding.error_variance is not None
    return np.asarray(sounding.error_variance.sum(1))


def _row_levels(sounding: Sounding) -> Floats:
    """Against the upper quartile, which still stands for a live element when half of them are dead."""
    powers = _row_powers(sounding)
    return np.asarray(powers / max(np.quantile(powers, 0.75), 1e-300))


def _changed_row(before: Sounding, after: Sounding) -> int | None:
    change = ((np.abs(after.channel) - np.abs(before.channel)) ** 2).sum(1)
    size = np.maximum(_row_powers(before), _row_powers(after))
    shares = change / np.maximum(size, 0.01 * size.max())  # a weak row is largely leakage from the others
    shares[change < _NOISE_MARGIN * (_row_noise(before) + _row_noise(after))] = 0
    row = int(shares.argmax())
    rest = np.median(np.delete(shares, row)) if len(shares) > 1 else 0.0  # somebody may be walking about
    return row if shares[row] > max(_LEAST_CHANGE, _OVER_THE_REST * rest) else None


def switch_is_stuck(sounding: Sounding) -> bool:
    spread = (np.abs(sounding.channel - sounding.channel.mean(0)) ** 2).sum(1)
    return len(spread) > 1 and bool((spread < _NOISE_MARGIN * _row_noise(sounding)).all())


class WiringCheck:
    """Turns one servo at a time. The row of the channel that changes is the port that its antenna is on."""

    def __init__(self, bench: BenchFile, radio: RadioChain, findings: Findings, sounding: Sounding) -> None:
        self._bench, self._radio, self._findings = bench, radio, findings
        self._ports = bench.switch.element_ports(bench.element_count)
        self._last, self._best_levels = sounding, _row_levels(sounding)

    def _dead(self, element: int) -> str:
        return (
            f"it hears almost nothing, so switch port {self._ports[element]} or its antenna is dead. "
            "Swap its cable with a neighbour's at the switch: if the fault stays, it is the port"
        )

    def without_moving(self) -> None:
        for element in np.flatnonzero(self._best_levels < DEAD_RATIO).tolist():
            self._findings.add(
                f"element {element}", "warning", f"unless it looks away, {self._dead(element)}"
            )

    def by_moving(self, mounts: MountArray) -> None:
        axes = self._bench.mounts.all_axes(self._bench.element_count)
        for element in range(self._bench.element_count):
            try:
                # The second axis first: a turret's azimuth changes nothing while its zenith is 0.
                rows = {
                    axis.name: self._turn(mounts, axis) for axis in axes[2 * element : 2 * element + 2][::-1]
                }
            except ElementFault as fault:
                self._findings.add(f"element {element}", "failed", str(fault))
                mounts.leave_out(fault.elements)
                mounts.reconnect()
                self._last = self._radio.sound()
            else:
                self._judge(element, rows)

    def _turn(self, mounts: MountArray, axis: Axis) -> int | None:
        """Until something shows: the users may lie half way between two poses."""
        turn_deg = _AZIMUTH_TURN_DEG if axis.name == "azimuth" else _TURN_DEG
        for angle_deg in np.clip(axis.park_deg + turn_deg * np.array([1, -1, 2]), *axis.range_deg):
            pose_deg = np.nan_to_num(mounts.commanded_deg)
            pose_deg[axis.element, axis.side] = angle_deg
            mounts.move_axes(pose_deg, compensate=False)
            before, self._last = self._last, self._radio.sound()
            self._best_levels = np.maximum(self._best_levels, _row_levels(self._last))
            if (row := _changed_row(before, self._last)) is not None:
                return row
        return None

    def _judge(self, element: int, rows: dict[str, int | None]) -> None:
        subject, port = f"element {element}", self._ports[element]
        elsewhere = [row for row in rows.values() if row is not None and row != element]
        still = [name for name, row in rows.items() if row is None]
        if elsewhere:
            other = elsewhere[0]
            problem = (
                f"turning it changes switch port {self._ports[other]}, not {port}: it is swapped with "
                f"element {other}. Swap the RF cables or the servo leads, or mend switch.ports"
            )
        elif self._best_levels[element] < (_LEAKY_DEAD_RATIO if len(still) == 2 else DEAD_RATIO):
            problem = self._dead(element)
        elif still:
            problem = (
                f"its mount does not move in {' or '.join(still)}: the channel stays the same. "
                "Check the servo supply, the servo's lead and its channel in [mounts]"
            )
        else:
            self._findings.add(subject, "ok", f"both axes move, and it is on switch port {port}")
            return
        self._findings.add(subject, "failed", problem)
