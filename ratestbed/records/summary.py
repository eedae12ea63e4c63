"""The figures of an experiment and of tracking, from their recorded findings."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ratestbed.model.arrays import Floats
from ratestbed.records.events import Event


def _mean_and_interval(values: Sequence[float]) -> tuple[float, float | None]:
    """With the half-width of the mean's 95% interval, by Student's t."""
    from scipy.special import stdtrit

    if len(values) < 2:
        return float(values[0]), None
    return float(np.mean(values)), float(
        stdtrit(len(values) - 1, 0.975) * np.std(values, ddof=1) / len(values) ** 0.5
    )


def experiment_points(trials: Sequence[Event]) -> list[Event]:
    """One for each scheme, strategy and sweep value. Trials that miss the rate limit count too."""
    groups: dict[tuple[str, str, float | None], list[Event]] = defaultdict(list)
    for trial in trials:
        groups[trial["scheme"], trial["strategy"], trial["value"]].append(trial)
    points = []
    for (scheme, strategy, value), group in sorted(groups.items(), key=lambda item: item[0]):
        measured = _mean_and_interval([trial["ee_bps_hz_per_w"] for trial in group])
        predicted = _mean_and_interval([trial["ee_predicted_bps_hz_per_w"] for trial in group])
        points.append(
            {
                "scheme": scheme,
                "strategy": strategy,
                "value": value,
                "repeats": len(group),
                "rate_limit_misses": sum(not trial["rate_limit_met"] for trial in group),
                "ee_bps_hz_per_w": measured[0],
                "ee_ci95_bps_hz_per_w": measured[1],
                "ee_predicted_bps_hz_per_w": predicted[0],
                "ee_predicted_ci95_bps_hz_per_w": predicted[1],
            }
        )
    return points


class TrackingTotals:
    """Running sums over the cycles, in constant memory. A cycle's rates count for the time since the last."""

    def __init__(self, min_rate_bps_hz: float) -> None:
        self._min_rate_bps_hz = min_rate_bps_hz
        self._last: Event | None = None
        self._unheard_s: Floats = np.zeros(1)
        self._sums: dict[str, float] = defaultdict(float)

    def add(self, cycle: Event) -> None:
        last, sums, self._last = self._last, self._sums, cycle
        sums["cycles"] += 1
        sums[cycle["action"]] += 1
        if last is not None:
            elapsed_s, rates = cycle["time_s"] - last["time_s"], np.array(cycle["rates_bps_hz"])
            self._unheard_s = self._unheard_s + elapsed_s * ~np.array(cycle["heard"])
            sums["time_s"] += elapsed_s
            sums["bits_per_hz"] += elapsed_s * rates.sum()
            sums["link_j"] += elapsed_s * 1e-3 * cycle["power_mw"]
            sums["servo_j"] += cycle["servo_energy_j"] - last["servo_energy_j"]
            sums["short_s"] += elapsed_s * (rates[np.array(cycle["heard"])] < self._min_rate_bps_hz).any()

    def figures(self) -> Event | None:
        """None before the second cycle."""
        sums = self._sums
        if self._last is None or not sums["time_s"]:
            return None
        return {
            "tracked_s": sums["time_s"],
            "cycles": int(sums["cycles"]),
            "corrections": int(sums["move"]),
            "new_surveys": int(sums["survey"]),
            "ee_bps_hz_per_w": sums["bits_per_hz"] / sums["link_j"],
            "ee_with_motors_bps_hz_per_w": sums["bits_per_hz"] / (sums["link_j"] + sums["servo_j"]),
            "servo_energy_j": sums["servo_j"],
            "servo_energy_source": self._last["servo_energy_source"],
            "rate_limit_missed_share": sums["short_s"] / sums["time_s"],
            "unheard_share": self._unheard_s / sums["time_s"],
        }
