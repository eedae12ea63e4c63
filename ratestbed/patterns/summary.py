"""All the fits of one file."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ratestbed.patterns.data import Cut, Sphere
from ratestbed.patterns.fit import CutFit, fit_cut
from ratestbed.patterns.sphere import BeamView, SphereFit


@dataclass(frozen=True, eq=False)
class PatternFits:
    cuts: list[CutFit]
    spheres: list[SphereFit]

    def summary(self) -> dict[str, Any]:
        return {
            "cuts": [cut.summary() for cut in self.cuts],
            "spheres": [fit.summary() for fit in self.spheres],
        }


def fit_patterns(patterns: Sequence[Cut | Sphere]) -> PatternFits:
    fits = PatternFits([], [])
    for pattern in patterns:
        if isinstance(pattern, Cut):
            fits.cuts.append(fit_cut(pattern))
            continue
        view = BeamView(pattern)
        cuts = [fit_cut(cut) for cut in view.principal_cuts()]
        fits.cuts.extend(cuts)
        if whole := view.fit(cuts):
            fits.spheres.append(whole)
    return fits
