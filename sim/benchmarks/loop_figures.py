"""What the closed-loop benchmarks measure in one room, and how they sum up many rooms."""

import time
from dataclasses import dataclass

import numpy as np

import ratestbed
from ratestbed.model.rig import renew_noise


class Stopwatch:
    """A rig that counts the CPU time spent in it, which is not the loop's own."""

    def __init__(self, rig):
        self.rig = rig
        self.spent_s = 0.0

    def renew_noise(self):
        renew_noise(self.rig)

    def __getattr__(self, name):
        def timed(*arguments):
            began_s = time.process_time()
            result = getattr(self.rig, name)(*arguments)
            self.spent_s += time.process_time() - began_s
            return result

        return timed


def timed_loop(rig, scenario, max_moves):
    """Run the closed loop, and return its result and its own CPU time."""
    timed = Stopwatch(rig)
    began_s = time.process_time()
    result = ratestbed.close_loop(timed, scenario, max_moves)
    return result, time.process_time() - began_s - timed.spent_s


@dataclass
class Outcome:
    """One run of the loop beside the truth. All three EEs are true ones."""

    result: ratestbed.LoopResult
    cpu_s: float
    rates_bps_hz: np.ndarray
    ee: float
    fixed_ee: float
    oracle_ee: float

    @property
    def share(self):
        return 100 * self.ee / self.oracle_ee

    @property
    def error(self):
        """By how many percent the reported EE is too high."""
        return 100 * (self.result.ee_bps_hz_per_w / self.ee - 1)

    def covered(self):
        """Return whether the intervals of the EE, the fixed EE, the gain and the rates hold the truth."""
        result = self.result
        gain = 100 * (self.ee / self.fixed_ee - 1)
        return [
            abs(result.ee_bps_hz_per_w - self.ee) <= result.ee_ci95_bps_hz_per_w,
            abs(result.ee_fixed_bps_hz_per_w - self.fixed_ee) <= result.ee_fixed_ci95_bps_hz_per_w,
            abs(result.gain_percent - gain) <= result.gain_ci95_percent,
            np.mean(np.abs(result.rates_bps_hz - self.rates_bps_hz) <= result.rates_ci95_bps_hz),
        ]


def mean_and_least(shares):
    return f"mean {np.mean(shares):.2f}%, least {np.min(shares):.2f}%"


def share_row(name, outcomes, mean_wanted=0, least_wanted=0):
    """Return the row for the share of the oracle."""
    shares = [outcome.share for outcome in outcomes]
    target = ", ".join(f"{wanted}%" for wanted in (mean_wanted, least_wanted) if wanted)
    return (
        name,
        mean_and_least(shares),
        target,
        np.mean(shares) >= mean_wanted and min(shares) >= least_wanted,
    )


def gain_row(outcomes):
    """Return the row for the share of the possible gain over fixed antennas."""
    won = sum(outcome.ee - outcome.fixed_ee for outcome in outcomes)
    possible = sum(outcome.oracle_ee - outcome.fixed_ee for outcome in outcomes)
    fixed = np.mean([100 * outcome.fixed_ee / outcome.oracle_ee for outcome in outcomes])
    return "  share of the possible gain; fixed antennas", f"{won / possible:.1%}; {fixed:.1f}%", "", True


def error_row(outcomes, name="  reported EE off by"):
    """Return the row for the error of the reported EE."""
    errors = np.array([outcome.error for outcome in outcomes])
    worst = np.abs(errors).max()
    result = outcomes[np.abs(errors).argmax()].result
    stated = 100 * result.ee_ci95_bps_hz_per_w / result.ee_bps_hz_per_w
    return (
        name,
        f"mean {errors.mean():+.2f}%, worst {worst:.2f}% where ±{stated:.1f}% was stated",
        "2%",
        worst < 2,
    )


def coverage_row(outcomes):
    """Return the row for how often the 95% intervals hold the truth."""
    shares = np.mean([outcome.covered() for outcome in outcomes], axis=0)
    figure = ", ".join(f"{share:.0%}" for share in shares)
    return (
        f"intervals that cover: EE, fixed, gain, rates ({len(outcomes)} runs)",
        figure,
        "90%",
        min(shares) >= 0.9,
    )


def run_rows(name, results):
    """Yield the rows for the results of whole runs on the twin, one for each room."""
    keys = ("ee", "ee_true", "ee_oracle", "ee_ci95", "ee_fixed")
    ee, true, best, ci95, fixed = np.array(
        [[each[f"{key}_bps_hz_per_w"] for each in results] for key in keys]
    )
    shares = 100 * true / best
    yield f"{name}, {len(results)} rooms", mean_and_least(shares), "99%", shares.mean() >= 99
    yield "  fixed antennas", mean_and_least(100 * fixed / best), "", True
    covered = abs(ee - true) <= ci95
    figure = f"{covered.sum()} of {len(results)}, ±{np.median(ci95 / ee):.2%}"
    yield "  intervals that hold the true EE, and their median", figure, "85%", covered.mean() >= 0.85
    named = sum(len(each["dead_elements"]) + len(each.get("stuck_elements", ())) for each in results)
    yield "  working elements that were named as faulty", str(named), "0", named == 0
