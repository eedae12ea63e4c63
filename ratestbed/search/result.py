"""What a strategy's run returns: its setting, the score, and what the user should know of both."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ratestbed.files.stored import FloatArray
from ratestbed.model.display import html_table
from ratestbed.model.objective import OBJECTIVES, ObjectiveName
from ratestbed.model.scenario import Scenario
from ratestbed.optimizer.allocate import ROUNDING
from ratestbed.optimizer.setting import Setting
from ratestbed.search.limited_rig import LimitedRig
from ratestbed.search.scoring.figures import EE, OBJECTIVE
from ratestbed.search.scoring.intervals import CAUSES
from ratestbed.search.scoring.scorer import ChosenSetting
from ratestbed.search.scoring.series import PairedScore


@dataclass(frozen=True, eq=False, kw_only=True)
class LoopResult(Setting):
    """The setting that the rig was left at, and what was measured there.

    The rates and the EE come from fresh, repeated soundings that played no part in choosing the
    setting, taken in turn with those of fixed antennas. Each `ci95` is the half-width of a 95% interval.
    """

    status: str
    """`complete`, or `rate-limit-not-met`: then the setting is the nearest miss."""
    message: str
    """Who misses the rate limit and by how much, faulty elements, and doubts. Empty if all is well."""
    ee_fixed_bps_hz_per_w: float
    """Measured with all boresights along +z, at the best powers for that pose."""
    fixed_rate_limit_met: bool
    """If not, `ee_fixed_bps_hz_per_w` is that of the nearest miss."""
    moves: int
    """The moves that counted against `max_moves`."""
    dead_elements: tuple[int, ...] = ()
    time_shares: FloatArray | None = None
    ee_ci95_bps_hz_per_w: float | None = None
    ee_fixed_ci95_bps_hz_per_w: float | None = None
    rates_ci95_bps_hz: FloatArray | None = None
    gain_percent: float | None = None
    """By how much the objective exceeds that of fixed antennas. None if fixed antennas hear nobody."""
    gain_ci95_percent: float | None = None
    """In percentage points."""
    gain_significant: bool | None = None
    """Whether the whole interval of the gain lies above zero."""
    stuck_elements: tuple[int, ...] = ()
    """Elements whose mount seems to turn about one axis only, or not at all. They stay in use."""
    objective: ObjectiveName = "ee"
    objective_value: float | None = None
    """The EE, the sum rate or the least rate: whichever is the objective."""
    objective_ci95: float | None = None
    """The half-width of the interval of `objective_value`."""
    objective_fixed_value: float | None = None
    """The objective with fixed antennas, at the best powers for them."""
    objective_fixed_ci95: float | None = None
    """The half-width of the interval of `objective_fixed_value`."""
    user_gains_db: FloatArray | None = None
    """By how much each user's SNR, over all elements and at equal power, exceeds that with fixed antennas."""
    user_gains_ci95_db: FloatArray | None = None
    """The half-widths of their intervals. Both are NaN for a user who is off, or not heard."""
    ee_predicted_bps_hz_per_w: float | None = None
    """The EE that a built-in strategy expected."""
    paired: bool | None = None
    """Whether the setting and fixed antennas were each measured at least twice, in turn."""
    doubts: tuple[str, ...] = ()
    """The parts of `message` that make the score less trustworthy."""
    score_moves: int = 0
    """The moves that the score took, with the first one straight ahead. Only in `close_loop` are they
    part of `moves`."""
    search_time_s: float | None = None
    """The bench time of the strategy. None on a rig that is not a recorded bench."""
    search_energy_j: float | None = None
    """What the servos used in that time, to turn and to hold."""
    score_time_s: float | None = None
    """The bench time of the score."""

    @property
    def feasible(self) -> bool:
        """Whether every user meets the rate limit."""
        return self.status == "complete"

    def as_dict(self) -> dict[str, Any]:
        """Return the fields by name, without those that are None."""
        return {key: value for key, value in asdict(self).items() if value is not None}

    def _repr_html_(self) -> str:
        return html_table("Closed loop", self.as_dict())


def left_out(dead_elements: Iterable[int]) -> list[str]:
    """Return a sentence for each element that has failed."""
    return [f"Element {element} failed and is left out." for element in sorted(dead_elements)]


def _shortfalls(score: PairedScore, scenario: Scenario) -> list[str]:
    """Return a sentence for each user who misses the rate limit."""
    limit_bps_hz = scenario.link.min_rate_bps_hz
    is_heard = np.any(
        [each.rates_bps_hz > each.rates_ci95_bps_hz for each in (score.chosen, score.fixed)], axis=0
    )
    return [
        f"{name} gets {rate:.3f} bit/s/Hz, {limit_bps_hz - rate:.3g} short of the limit of {limit_bps_hz:g}."
        + ("" if heard else " Nothing is heard of this user: check its transmitter.")
        for name, rate, heard in zip(scenario.user_names, score.chosen.rates_bps_hz, is_heard, strict=True)
        if rate < limit_bps_hz * (1 - ROUNDING)
    ]


def _differed(score: PairedScore) -> str:
    return f"Two looks at one setting differed by {score.disagreement:.1%}, which points to {CAUSES}."


def _doubts(score: PairedScore, why_unpaired: str) -> list[str]:
    """Return a sentence or two for whatever makes a score less trustworthy."""
    doubts = [f"{warning[:1].upper()}{warning[1:].rstrip('.')}." for warning in score.warnings]
    if not score.is_paired:
        doubts.append(
            f"The score is not paired, since {why_unpaired}. Each setting was measured once, so the "
            "intervals leave out anyone who passed, and a change of the level or the noise counts as gain."
        )
    elif not score.is_settled:
        doubts.append(
            f"{_differed(score)} The looks never agreed, so the intervals are widened to span them."
        )
    return doubts


def _without_gain(label: str, gain: float, half_width: float) -> str:
    if gain < -half_width:
        return f"The {label} is lower than that of fixed antennas, by {-gain:.1f} ± {half_width:.1f}%."
    return f"The gain over fixed antennas, {gain:.1f} ± {half_width:.1f}%, is not significant."


def loop_result(
    rig: LimitedRig, setting: ChosenSetting, why_unpaired: str = "max_moves left no room for it"
) -> LoopResult:
    """Return the result of the strategy that had this rig, from the looks so far."""
    scenario = rig.scenario
    could_be_a_fade = scenario.user_count == 1 and setting.is_straight_ahead
    dead_elements = rig.dead_elements | (set() if could_be_a_fade else setting.series.dead_elements())
    score = setting.series.score({*dead_elements, *setting.unused})
    chosen = score.chosen
    sentences = [*_shortfalls(score, scenario), *left_out(dead_elements)]
    doubts = _doubts(score, why_unpaired)
    sentences += [*rig.outcome.remarks, *doubts]
    if score.is_settled and score.disagreement:
        sentences.append(f"{_differed(score)} The figures are from later looks, which agree.")
    gain = gain_half_width = is_significant = None
    if math.isfinite(score.ratios.values[OBJECTIVE] + score.ratios.half_widths[OBJECTIVE]):
        gain = 100 * float(score.ratios.values[OBJECTIVE] - 1)
        gain_half_width = 100 * float(score.ratios.half_widths[OBJECTIVE])
        # If the antennas are fixed, any gain is a change of the room.
        is_significant = gain > gain_half_width and bool(setting.zenith_deg.any())
        if not is_significant:
            sentences.append(_without_gain(OBJECTIVES[scenario.objective].label, gain, gain_half_width))
    if not setting.powers_mw.any():
        sentences = ["The strategy left every transmitter off. End it with rig.set_powers(...)."]
    snr_ratios = score.ratios.values[scenario.user_count : EE]
    snr_ratios = np.where(snr_ratios > 0, snr_ratios, np.nan)
    return LoopResult(
        status="complete" if chosen.feasible else "rate-limit-not-met",
        message=" ".join(sentences),
        zenith_deg=setting.zenith_deg,
        azimuth_deg=setting.azimuth_deg,
        powers_mw=chosen.powers_mw,
        rates_bps_hz=chosen.rates_bps_hz,
        decoding_order=chosen.decoding_order,
        ee_bps_hz_per_w=chosen.ee_bps_hz_per_w,
        ee_fixed_bps_hz_per_w=score.fixed.ee_bps_hz_per_w,
        fixed_rate_limit_met=score.fixed.feasible,
        moves=rig.moves,
        dead_elements=tuple(sorted(dead_elements)),
        time_shares=chosen.time_shares,
        ee_ci95_bps_hz_per_w=chosen.ee_ci95_bps_hz_per_w,
        ee_fixed_ci95_bps_hz_per_w=score.fixed.ee_ci95_bps_hz_per_w,
        rates_ci95_bps_hz=chosen.rates_ci95_bps_hz,
        gain_percent=gain,
        gain_ci95_percent=gain_half_width,
        gain_significant=is_significant,
        stuck_elements=rig.outcome.stuck_elements,
        objective=scenario.objective,
        objective_value=chosen.objective_value,
        objective_ci95=chosen.objective_ci95,
        objective_fixed_value=score.fixed_value,
        objective_fixed_ci95=score.fixed.objective_ci95,
        user_gains_db=10 * np.log10(snr_ratios),
        user_gains_ci95_db=10
        / math.log(10)
        * score.ratios.half_widths[scenario.user_count : EE]
        / snr_ratios,
        ee_predicted_bps_hz_per_w=rig.outcome.predicted_ee_bps_hz_per_w,
        paired=score.is_paired,
        doubts=tuple(doubts),
    )
