"""Judges a fit by samples that it has not seen.

One part of the sweep after another is left out, and predicted from the rest. The error of that prediction
is expressed as the angle by which the antenna would have to be turned to meet those samples. Noise and
echoes allow some such angle. What goes beyond that is the misfit, whatever its cause.

No second fit is needed. Let P be the inverse covariance of the samples with all unknowns integrated out,
r the residuals, and X the derivatives of the part's samples by the two axes' angles. The angles are then
(X'PX)⁻¹ X'Pr, with the covariance (X'PX)⁻¹.

The parts are each source, each end of the sweep and each third of an axis's range. Errors that are surely
alike at all elements count too, since echoes differ between them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ratestbed.calibration.estimate import model as at
from ratestbed.calibration.estimate.element import ElementProblem
from ratestbed.calibration.estimate.joint import JointFit
from ratestbed.calibration.estimate.noise import SURE_ERRORS
from ratestbed.model.arrays import Bools, Floats, Ints

_STRETCHES = 8
_ZONES_PER_AXIS = 3
_UNKNOWN_DEG = 90.0


def _parts(problem: ElementProblem) -> Bools:
    """Mark (K, M, parts) each source, the end of the sweep from several poses on, and zones of each axis."""
    source_count, pose_count = problem.samples.usable.shape
    source, pose = np.mgrid[:source_count, :pose_count]
    parts = [source == each for each in range(source_count)]
    stretch = pose * _STRETCHES // pose_count
    parts += [stretch >= each for each in range(1, _STRETCHES)]
    for commands_deg in problem.model.sweep.axes_deg[:, problem.element].T:
        edges_deg = np.quantile(commands_deg, np.arange(1, _ZONES_PER_AXIS) / _ZONES_PER_AXIS)
        zone = np.searchsorted(edges_deg, commands_deg)[pose]
        parts += [zone == each for each in range(_ZONES_PER_AXIS)]
    return np.stack(parts, axis=-1)


def _unexplained_deg(information: Floats, gradient: Floats, further_variance: Floats | float) -> Floats:
    """Return, for each axis, the largest angle of any part beyond what its errors allow."""
    covariance = np.linalg.inv(information + np.eye(2) / _UNKNOWN_DEG**2)
    angles_deg = np.einsum("pab,pb->pa", covariance, gradient)
    variance = np.einsum("paa->pa", covariance) + further_variance
    return np.asarray(np.sqrt(np.maximum(angles_deg**2 - SURE_ERRORS**2 * variance, 0)).max(axis=0))


def _source_variances(problems: Sequence[ElementProblem], part_count: int) -> Floats:
    """Return the variance (parts, 1) that a source's misplacement gives to all elements at once."""
    variances = np.zeros((part_count, 1))
    rms_deg = np.degrees(problems[0].prior_rms[: len(problems[0].values)][at.ACROSS])
    variances[: len(rms_deg), 0] = rms_deg**2
    return variances


def misfits_deg(joint: JointFit) -> Floats:
    """Return the misfit (N, 2) of each element's axes. It is 0 where the model and its errors are right.

    Each element is judged by itself, and then all together, which shows a smaller error that they share.
    """
    own_informations = []
    common_pulls = []
    gradients = []
    for problem, solution in zip(joint.problems, joint.solutions, strict=True):
        turns = solution.equations.jacobian[..., None, at.ZERO_DEG] * _parts(problem)[..., None]
        information, pulls, gradient = solution.system.trial_unknowns(turns, solution.step)
        own_pulls = pulls[:, : len(problem.unknowns)]
        own_informations.append(information - own_pulls.swapaxes(1, 2) @ solution.own_covariance @ own_pulls)
        common_pulls.append(solution.follow.T @ pulls)
        gradients.append(gradient)

    def judge(members: Ints, further_variance: Floats | float) -> Floats:
        pulls = np.sum([common_pulls[each] for each in members], axis=0)
        absorbed = pulls.swapaxes(1, 2) @ joint.common_covariance @ pulls
        information = np.sum([own_informations[each] for each in members], axis=0) - absorbed
        return _unexplained_deg(information, np.array(gradients)[members].sum(axis=0), further_variance)

    alone_deg = np.array([judge(np.array([index]), 0.0) for index in range(len(gradients))])
    # One that fails by itself must not drag the others with it.
    passing = np.flatnonzero(alone_deg.max(axis=1) <= joint.problems[0].model.sweep.plan.limits.misfit_deg)
    if not len(passing):
        return alone_deg
    together_deg = judge(passing, _source_variances(joint.problems, len(gradients[0])))
    return np.asarray(np.maximum(alone_deg, together_deg))


@dataclass(frozen=True)
class SharedError:
    """How far the smooth errors of each element are predicted by those of the others.

    The fit takes such errors for echoes, whose phases differ between the elements, so that they average
    out. An error that is the same at all elements does not.
    """

    factor: float
    """On the variance that they cause. It rises from 1 toward the number of elements as they grow alike."""
    is_sure: bool
    """Whether they are more alike than chance explains."""

    @classmethod
    def of(cls, joint: JointFit) -> "SharedError":
        """Compare the residuals of a finished fit."""
        amplitudes = np.array([solution.leftovers.echo_amplitudes for solution in joint.solutions])
        products = np.einsum("nkr,mkr->knm", amplitudes, amplitudes)
        of_pairs = products[:, ~np.eye(len(amplitudes), dtype=bool)]
        by_chance = np.sqrt(2 * (of_pairs**2).sum())
        factor = 1 + max(of_pairs.sum(), 0) / max(np.einsum("knn->", products), 1e-30)
        return cls(float(factor), bool(of_pairs.sum() > SURE_ERRORS * by_chance))

    def misfit_deg(self, zero_ci95_deg: Floats) -> Floats:
        """Return the part of the zero errors' intervals that is surely owed to it."""
        return np.asarray(self.is_sure * zero_ci95_deg * np.sqrt(1 - 1 / self.factor))
