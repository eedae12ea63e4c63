"""Averaging the many visits to each port, without those that interference hit."""

from dataclasses import dataclass

import numpy as np

from ratestbed.model.arrays import Bools, Complexes, Floats, Ints
from ratestbed.sounding.samples import ROUNDING_NOISE, power
from ratestbed.sounding.slots import LockError
from ratestbed.sounding.snapshot.fit import SlotFit, Slots

LEAST_VISITS = 6

_NOISY_SLOT_RATIO = 1.6  # of a slot's residual to its row's lower quartile
_OUTLIER_RATIO = 20.0  # of a visit's squared deviation to its row's median: one in a million by chance
_OWN_SCATTER_RATIO = 1.6
_MISFIT_RATIO = 2.5
_MISFIT_SHARE = 0.002
_TONE_MISFIT_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class RowMeans:
    """Each tone's amplitude at each element and at the load."""

    counts: Complexes
    """(rows, tones)."""
    error_variance: Floats
    """(rows, tones), from the scatter of the visits."""
    noise: float
    """The variance of one sample."""
    is_kept: Bools
    """The slots that were averaged."""
    fits_schedule: bool
    """Whether all visits to a port agree, and no amplitude changes in the middle of a slot."""


def average_visits(slots: Slots, fit: SlotFit) -> RowMeans:
    """Average each row's visits.

    Raises:
        LockError: Interference left too few visits to some port.
    """
    _require_visits(slots, np.ones(len(slots.rows), dtype=bool))
    residual_powers = power(fit.residuals).mean(1) + ROUNDING_NOISE
    is_kept = residual_powers < _NOISY_SLOT_RATIO * _row_quantile(residual_powers, slots.rows, 0.25)
    amplitudes = fit.amplitudes * _wander_correction(slots, fit.amplitudes, is_kept)
    is_kept &= ~_outliers(amplitudes, slots.rows, residual_powers / slots.width)
    _require_visits(slots, is_kept)

    rows = slots.rows[is_kept]
    amplitudes = amplitudes[is_kept]
    counts, visits = _group_means(amplitudes, rows)
    deviations = amplitudes - counts[rows]
    scatter = _group_means(power(deviations), rows)[0].real * visits / (visits - 1)
    # Thirty visits give a row's scatter only to 20%, so rows that agree with the others share one value.
    is_own = scatter > _OWN_SCATTER_RATIO * np.median(scatter, axis=0)
    shared = np.mean(scatter, axis=0, where=~is_own)
    visit_variance = np.where(is_own, scatter, shared) + 1e-12

    misfit, repeats = _group_means(deviations, slots.places[is_kept])
    steps = _group_means(slots.steps(fit)[is_kept], slots.places[is_kept])[0]
    unexplained = (power(misfit) + power(steps)).sum(0)
    by_chance = 2 * (visit_variance[slots.schedule.rows[: len(repeats)]] / repeats).sum(0)
    energy = power(counts[slots.schedule.rows]).sum(0)
    # The strong tones test the clock, and each weak one is tested for its own frequency.
    fits_together = unexplained.sum() < _MISFIT_RATIO * by_chance.sum() + _MISFIT_SHARE * energy.sum()
    fits_alone = unexplained < 2 * _MISFIT_RATIO * by_chance + _TONE_MISFIT_SHARE * energy
    return RowMeans(
        counts=counts,
        error_variance=visit_variance / visits,
        noise=float(np.median(residual_powers[is_kept])),
        is_kept=is_kept,
        fits_schedule=bool(fits_together and fits_alone.all()),
    )


def _require_visits(slots: Slots, is_kept: Bools) -> None:
    visits = np.bincount(slots.rows[is_kept], minlength=slots.schedule.element_count + 1)
    if visits.min() < LEAST_VISITS:
        raise LockError("interference hit most of the capture. Choose a quieter frequency in [link]")


def _group_means(values: Complexes | Floats, groups: Ints) -> tuple[Complexes, Floats]:
    """Return the mean of the values in each group, and a column of the groups' sizes, at least 1."""
    in_group = np.eye(groups.max() + 1)[groups].T
    sizes = np.maximum(in_group.sum(1, keepdims=True), 1)
    return np.asarray(in_group @ values / sizes, dtype=np.complex128), sizes


def _row_quantile(values: Floats, rows: Ints, share: float) -> Floats:
    """Return, for each slot, a quantile of the values of all slots of its row."""
    result = np.empty_like(values)
    for row in range(rows.max() + 1):
        in_row = rows == row
        ordered = np.sort(values[in_row], axis=0)
        result[in_row] = ordered[int(share * len(ordered))]
    return result


def _row_medians(amplitudes: Complexes, rows: Ints) -> Complexes:
    return _row_quantile(amplitudes.real, rows, 0.5) + 1j * _row_quantile(amplitudes.imag, rows, 0.5)


def _outliers(amplitudes: Complexes, rows: Ints, noise_variances: Floats) -> Bools:
    """Mark the visits at which a narrow burst fell on a pilot, where no residual shows it."""
    deviations = power(amplitudes - _row_medians(amplitudes, rows))
    usual = np.maximum(_row_quantile(deviations, rows, 0.5), noise_variances[:, None])
    return np.asarray((deviations > _OUTLIER_RATIO * usual).any(1))


def _wander_correction(slots: Slots, amplitudes: Complexes, is_kept: Bools) -> Complexes:
    """Return the factors that undo the slow wander of each tone's phase, cycle by cycle.

    Without them a wandering oscillator would make the mean of the visits too small.
    """
    expected = _row_medians(amplitudes, slots.rows)
    visit_variance = np.median(power(amplitudes - expected), axis=0) / np.log(2)
    weights = expected.conj() * is_kept[:, None]
    matched, sizes = _group_means(amplitudes * weights, slots.cycles)
    cycle_energy = _group_means(power(weights), slots.cycles)[0].real * sizes
    phases = np.angle(matched)
    # Phases that scatter no more than noise explains are left alone.
    scatter = (cycle_energy * phases**2).mean(0)
    trust = np.clip(1 - visit_variance / np.maximum(scatter, 1e-12), 0, 1)
    return np.asarray(np.exp(-1j * trust * phases)[slots.cycles])
