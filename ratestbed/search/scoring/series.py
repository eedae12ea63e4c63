"""The looks at one chosen setting and at fixed antennas, in turn, and the score that they amount to."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ratestbed.model.arrays import Floats
from ratestbed.model.dead_rows import dead_rows
from ratestbed.model.scenario import LinkBudget
from ratestbed.optimizer.allocate import Allocation, best_powers, best_time_shares, evaluate
from ratestbed.search.measuring.repeats import Repeats
from ratestbed.search.scoring.figures import OBJECTIVE, LookFigures, look_figures
from ratestbed.search.scoring.intervals import (
    NEGLIGIBLE_DIFFERENCE,
    Intervals,
    disagreement,
    mean_intervals,
    ratio,
    ratio_intervals,
)
from ratestbed.search.scoring.score import Score

PAIRED_LOOKS = 4
"""Two at each setting."""
MOST_LOOKS = 10
"""Enough for four that agree, after a trouble that spoilt two of the first six."""


@dataclass(frozen=True, eq=False)
class Look:
    """The soundings of one stay at a setting."""

    repeats: Repeats
    sitting: int
    """Tells between which two stops it began."""


@dataclass(frozen=True, eq=False, kw_only=True)
class PairedScore:
    """A chosen setting beside fixed antennas."""

    chosen: Score
    fixed: Score
    """At the best powers for that pose."""
    fixed_value: float
    """The objective of fixed antennas."""
    ratios: Intervals
    """The chosen setting's figures over those of fixed antennas."""
    is_paired: bool
    is_settled: bool
    """Whether the last two looks at each setting agree."""
    disagreement: float
    """The largest share by which two looks at one setting differed beyond chance, or 0."""
    warnings: tuple[str, ...]
    """What the rig said of every sounding in the last look at either setting."""


class LookSeries:
    """Holds the looks in the order of time. They alternate, and the last is at the chosen setting."""

    def __init__(self, link: LinkBudget, looks: Sequence[Look]) -> None:
        self.looks = list(looks)
        self._link = link

    def keep_sitting(self, sitting: int) -> None:
        """Forget the looks that began before the last stop."""
        self.looks = [look for look in self.looks if look.sitting == sitting]

    def dead_elements(self) -> set[int]:
        """Return the elements that hear next to nothing in the last look at either setting."""
        powers = [np.abs(look.repeats.mean) ** 2 for look in self.looks[-2:]]
        return set(np.flatnonzero(dead_rows([each for each in powers if each.any()] or powers)).tolist())

    def needs_round(self, left_out: Collection[int]) -> bool:
        """Return whether to look at fixed antennas and at the chosen setting once more."""
        if len(self.looks) < PAIRED_LOOKS:
            return True
        if len(self.looks) >= MOST_LOOKS:
            return False
        return self._disagreement(self.looks[-PAIRED_LOOKS:], left_out) > 0

    def score(self, left_out: Collection[int]) -> PairedScore:
        """Return the score, without the rows of these elements.

        It comes from the last four looks if they agree. Otherwise it comes from all that lie between the
        first and the last look at the chosen setting, whose symmetry in time cancels a steady drift.
        """
        figures = self._figures(self.looks, left_out)
        count = len(figures)
        ends = range(count, PAIRED_LOOKS - 1, -2)
        disagreements = [self._disagreement(self.looks[end - PAIRED_LOOKS : end], left_out) for end in ends]
        is_paired = count >= PAIRED_LOOKS
        is_settled = is_paired and disagreements[0] == 0
        witnesses: list[LookFigures] = []
        if is_settled:
            figures = figures[-PAIRED_LOOKS:]
        samples = _ratio_samples(figures)
        begins_with_fixed = count % 2 == 0
        if is_paired and not is_settled and begins_with_fixed:
            # One look at fixed antennas cannot stand alone, since it may be the one that was spoilt.
            witnesses = figures[:1] if count == PAIRED_LOOKS else []
            figures = figures[1:]
        chosen, fixed = _by_setting(figures)
        chosen_score = Score.of(chosen[-1].setting, mean_intervals(chosen), self._link)
        fixed_figures = mean_intervals(fixed, witnesses)
        # The best powers meet a binding limit exactly, so removing the bias would always seem to break it.
        fixed_score = Score.of(fixed[-1].setting, fixed_figures, self._link)
        ratios = ratio_intervals(chosen, fixed, samples)
        # The least of the mean rates is nearer the truth than the mean of each look's least.
        ratios.values[OBJECTIVE] = ratio(
            np.array(chosen_score.objective_value), fixed_figures.values[OBJECTIVE]
        )
        return PairedScore(
            chosen=chosen_score,
            fixed=replace(fixed_score, feasible=fixed[-1].setting.feasible),
            fixed_value=float(fixed_figures.values[OBJECTIVE]),
            ratios=ratios,
            is_paired=is_paired,
            is_settled=is_settled,
            disagreement=max(disagreements, default=0.0),
            warnings=tuple(
                dict.fromkeys(text for look in self.looks[-2:] for text in _lasting_warnings(look))
            ),
        )

    def _figures(self, looks: Sequence[Look], left_out: Collection[int]) -> list[LookFigures]:
        """Return the figures of looks that end at the chosen setting."""
        seen = [look.repeats.without(left_out) for look in looks]
        chosen = self._arranged(seen[-1])
        figures = []
        for age, repeats in enumerate(reversed(seen)):
            is_fixed = age % 2 == 1
            noise_mw = float(repeats.noise_mw.mean())
            setting = best_powers(repeats.mean, noise_mw, self._link) if is_fixed else chosen
            figures.append(look_figures(repeats, setting, self._link))
        return figures[::-1]

    def _disagreement(self, looks: Sequence[Look], left_out: Collection[int]) -> float:
        """Return how far the two looks at either setting, among four, differ beyond chance.

        Fixed antennas get the same powers in both. Where a rate limit binds, their best powers follow the
        errors of each look, and would make a still room seem to change.
        """
        first, second, last, chosen = self._figures(looks, left_out)
        first = look_figures(looks[0].repeats.without(left_out), last.setting, self._link)
        return disagreement([(first, last), (second, chosen)])

    def _arranged(self, repeats: Repeats) -> Allocation:
        """Return the powers that were sent, with the best decoding order or time shares for them."""
        link = self._link
        sent_mw = repeats.readings[-1].powers_mw
        setting = evaluate(repeats.mean, float(repeats.noise_mw.mean()), link, sent_mw)
        if setting.time_shares is None:
            return setting
        user_count = len(sent_mw)
        alone = mean_intervals(
            [look_figures(repeats, replace(setting, time_shares=np.ones(user_count)), link)]
        )
        # The rate limit must hold at the low end of each interval, and in any look that agrees with this.
        doubts = np.maximum(alone.half_widths, NEGLIGIBLE_DIFFERENCE * alone.values)[:user_count]
        shares = best_time_shares(alone.values[:user_count], doubts, sent_mw, link)
        return replace(setting, time_shares=shares)


def _by_setting(figures: Sequence[LookFigures]) -> tuple[list[LookFigures], list[LookFigures]]:
    """Return the looks at the chosen setting, and those at fixed antennas."""
    first_chosen = (len(figures) - 1) % 2
    return list(figures[first_chosen::2]), list(figures[1 - first_chosen :: 2])


def _ratio_samples(figures: Sequence[LookFigures]) -> list[Floats]:
    """Return the chosen setting's figures over the fixed one's at several times, whose range is the doubt.

    With enough looks, each at fixed antennas is set against both of its neighbours, so that drift cancels.
    """
    chosen, fixed = ([look.values for look in looks] for looks in _by_setting(figures))
    if len(chosen) > 3:
        between = fixed[1 - len(chosen) :]
        return [
            ratio(np.mean(pair, axis=0), below) for pair, below in zip(pairwise(chosen), between, strict=True)
        ]
    followed = zip(chosen[::-1], fixed[::-1], strict=False)
    preceded = zip(chosen[-2::-1], fixed[::-1], strict=False)
    return [ratio(above, below) for above, below in (*followed, *preceded)]


def _lasting_warnings(look: Look) -> list[str]:
    first, *others = look.repeats.readings
    return [text for text in first.warnings if all(text in other.warnings for other in others)]
