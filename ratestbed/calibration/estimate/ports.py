"""Splitting each element's gain and phase toward each source into the port's share and the source's."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from ratestbed.calibration.estimate.element import ElementFit
from ratestbed.calibration.estimate.model import GAINS, NEPER_DB, PHASES
from ratestbed.calibration.sweep.data import Sweep
from ratestbed.model.arrays import Floats


@dataclass(frozen=True, eq=False)
class Estimates:
    """One value for each fitted element."""

    values: Floats
    covariance: Floats

    @property
    def errors(self) -> Floats:
        return np.sqrt(np.maximum(np.diag(self.covariance), 0))

    def less(self, weights: Floats) -> "Estimates":
        """Relative to a weighted mean of them."""
        difference = np.eye(len(weights)) - weights
        return Estimates(difference @ self.values, difference @ self.covariance @ difference.T)


def _split(fits: Mapping[int, ElementFit], part: slice, observed: Floats, further: Floats) -> Estimates:
    """Generalised least squares for observed (N, K) = port + source + `further` (N, K, any) of rms 1."""
    count, sources = observed.shape
    heard = np.array([fit.heard for fit in fits.values()])
    roots = [
        np.linalg.cholesky(fit.covariance[part, part] + 1e-12 * np.eye(sources)) for fit in fits.values()
    ]
    whiten = block_diag(*(np.linalg.inv(root) for root in roots))[heard.ravel()]
    ports, of_sources = np.repeat(np.eye(count), sources, axis=0), np.tile(np.eye(sources), (count, 1))
    design = whiten @ np.hstack([ports, of_sources, further.reshape(count * sources, -1)])
    target, audible = whiten @ np.where(heard, observed, 0).ravel(), heard.any(axis=0)
    # The sources that were heard average to nothing.
    gauge = np.vstack([1e4 * audible, np.diag(~audible)])
    prior = block_diag(np.zeros((0, count)), gauge, np.eye(further.shape[-1]))
    surplus = 1.0
    for _ in range(2):
        inverse = np.linalg.pinv(design.T @ design / surplus + prior.T @ prior, hermitian=True)
        solution = inverse @ design.T @ target / surplus
        # Where the sources disagree by more than their errors, the intervals grow to match.
        spare = len(target) - count - audible.sum() + 1
        surplus = max(float(np.sum((design @ solution - target) ** 2)) / spare, 1.0) if spare > 0 else 1.0
    return Estimates(solution[:count], inverse[:count, :count])


def peak_gains_db(fits: Mapping[int, ElementFit]) -> Estimates:
    """Of antenna, cable and port together, if the sources are on average isotropic and as strong as set."""
    observed = np.array([fit.values[GAINS] for fit in fits.values()])
    nepers = _split(fits, GAINS, observed, np.zeros((*observed.shape, 0)))
    return Estimates(NEPER_DB * nepers.values, NEPER_DB**2 * nepers.covariance)


def port_phases_deg(sweep: Sweep, fits: Mapping[int, ElementFit], reference: int) -> Estimates:
    """Relative to one element. A source that stands off its mark tilts the phases across the array."""
    phasors = np.array([fit.heard * np.exp(1j * fit.values[PHASES]) for fit in fits.values()])
    of_ports, _, of_sources = np.linalg.svd(phasors, full_matrices=False)
    left_over = np.angle(phasors * np.outer(of_ports[:, 0], of_sources[0]).conj())
    per_error = 2 * np.pi * sweep.plan.position_error_m / sweep.bench.link.wavelength_m
    directions = sweep.directions[list(fits)]
    tilts = per_error * np.einsum(
        "nkd,kj->nkjd", directions - directions.mean(axis=0), np.eye(phasors.shape[1])
    )
    split = _split(fits, PHASES, left_over, tilts.reshape(*phasors.shape, -1))
    degrees = Estimates(
        np.degrees(split.values + np.angle(of_ports[:, 0])), np.degrees(1) ** 2 * split.covariance
    )
    return degrees.less((np.array(list(fits)) == reference).astype(float))
