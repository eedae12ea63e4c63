"""Fitting one element. Each source has a gain and phase of its own here, so no element can spoil another."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.optimize import least_squares

from ratestbed.calibration.estimate import model as at
from ratestbed.calibration.estimate.model import NEPER_DB, ElementModel
from ratestbed.calibration.estimate.noise import Noise, Values, echo_basis
from ratestbed.calibration.sweep.data import Sweep
from ratestbed.drivers.mounts.kinematics import to_axes
from ratestbed.model.arrays import Bools, Floats
from ratestbed.model.geometry import cone_points

WINDOW_DB = 10.0
ASSUMED_SCALE_ERROR = 0.025
"""Rms. It widens the intervals wherever the scale cannot be measured."""
MIN_SEPARATION_DEG = 10.0
_ROUNDS = 4
_LEAKING_PORTS = 24
_STEP = 1e-6


@dataclass(frozen=True, eq=False)
class ElementFit:
    values: Floats
    covariance: Floats
    scale_is_known: Bools
    heard: Bools
    """(K,)"""
    echo_ratio: float
    departure_ratio: float
    """The mean power of what the pattern has beyond cos^(2p), against its peak."""
    outlier_share: float
    rms_db: float

    @property
    def errors(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))


def usable_samples(sweep: Sweep, element: int) -> Bools:
    """(K, M): heard, with both gears engaged, and from a source that was heard often."""
    usable = np.isfinite(sweep.channel[:, element]).T & (sweep.sides[:, element] != 0).all(axis=1)
    return np.asarray(usable & (usable.sum(axis=1, keepdims=True) >= 10))


def _read_back_scales(sweep: Sweep, element: int) -> Floats:
    """(2, 2): for each axis the slope of read-back against command, and its error. NaN without read-back."""
    slopes = np.full((2, 2), np.nan)
    for axis in range(2):
        commands, read = sweep.axes_deg[:, element, axis], sweep.read_back_deg[:, element, axis]
        known = np.isfinite(read)
        if known.sum() > 10 and np.ptp(commands[known]) > 0:
            line, covariance = np.polyfit(commands[known], read[known], 1, cov=True)
            slopes[axis] = line[0], max(np.sqrt(covariance[0, 0]), 1e-4)
    return slopes


class _Problem:
    """Arrays over samples are (K, M), and scaled so that each source has a strength near 1."""

    def __init__(self, sweep: Sweep, element: int) -> None:
        self.model, self.has_phase = ElementModel.of(sweep, element), sweep.has_phase
        self.usable = usable_samples(sweep, element)
        self.heard: Bools = np.asarray(self.usable.any(axis=1))
        isotropic = sweep.isotropic[element][:, None]
        channel = np.where(self.usable, sweep.channel[:, element].T, 0) / isotropic
        self.strength = np.maximum(np.quantile(np.abs(channel), 0.9, axis=1, keepdims=True), 1e-30)
        self.data = channel / self.strength if self.has_phase else np.abs(channel) / self.strength
        self.stated_variance = (
            self.usable * sweep.variance[:, element].T / np.abs(isotropic * self.strength) ** 2
        )
        self.leaks = self._leaks(sweep, element) / (isotropic * self.strength)[..., None]
        self.centre = self.model.nominal()
        self.latitude = self._latitude(sweep, element)
        self.free = np.ones(len(self.centre), dtype=bool)
        self.free[[at.PHASE_CENTRE_M, at.PHASE_DRIFT]] = self.free[at.PHASES] = self.has_phase
        self._settle_scale(sweep, element)

    @staticmethod
    def _leaks(sweep: Sweep, element: int) -> Values:
        """(K, M, others): the channels on the neighbouring ports."""
        nearest = np.argsort(np.abs(np.arange(sweep.bench.element_count) - element), kind="stable")
        return np.nan_to_num(sweep.channel[:, nearest[1 : _LEAKING_PORTS + 1]]).transpose(2, 0, 1)

    def _latitude(self, sweep: Sweep, element: int) -> Floats:
        """Rms priors. Those of the scale and the sources' directions count where echoes blur the data."""
        latitude = np.full(len(self.centre), 100.0)
        latitude[at.LOG_P], latitude[at.ZERO_DEG], latitude[at.SCALE] = 2, 15, 0.04
        latitude[at.BACKLASH_DEG], latitude[at.FLOOR_DB], latitude[at.GAINS] = 5, 12, 3
        latitude[[at.PHASE_CENTRE_M, at.GAIN_DRIFT, at.PHASE_DRIFT]] = 1
        distances_m = np.linalg.norm(
            sweep.plan.positions_m - sweep.bench.element_positions_m[element], axis=1
        )
        latitude[at.ACROSS] = latitude[at.UP] = sweep.plan.position_error_m / distances_m
        return latitude

    def _settle_scale(self, sweep: Sweep, element: int) -> None:
        """Only the angle between two sources, or a read-back, tells a servo's scale from the beam's width."""
        apart_deg = np.ptp(to_axes(sweep.directions[element, self.heard], sweep.bench.mounts.kind), axis=0)
        if sweep.bench.mounts.kind == "turret":
            apart_deg[0] = 180  # its azimuth meets one source from both sides, half a turn apart
        slopes, slope_errors = _read_back_scales(sweep, element).T
        is_read = np.isfinite(slopes)
        self.free[at.SCALE] = (apart_deg >= MIN_SEPARATION_DEG) & ~is_read
        self.scale_is_known = self.free[at.SCALE] | is_read
        self.centre[at.SCALE] = np.where(is_read, slopes, 1)
        held_errors = np.where(is_read, slope_errors, ASSUMED_SCALE_ERROR)
        self.latitude[at.SCALE] = np.where(self.free[at.SCALE], self.latitude[at.SCALE], held_errors)

    def predicted(self, values: Floats) -> Values:
        response = self.model.response(values).swapaxes(-1, -2)
        return response if self.has_phase else np.abs(response)

    def residual(self, values: Floats) -> Values:
        return np.asarray((self.data - self.predicted(values)) * self.usable)

    def slopes(self, values: Floats, which: Bools) -> Values:
        """(K, M, count) of the prediction."""
        steps = np.vstack([np.zeros(len(values)), _STEP * np.eye(len(values))[which]])
        predicted = self.predicted(values + steps)
        return np.asarray(np.moveaxis((predicted[1:] - predicted[0]) / _STEP, 0, -1))

    def solve(
        self, start: Floats, free: Bools, rows: Callable[[Values], Floats], loss: Literal["linear", "cauchy"]
    ) -> Floats:
        """`rows` weighs (K, M, any) into real rows."""

        def filled(chosen: Floats) -> Floats:
            values = start.copy()
            values[free] = chosen
            return values

        def misfit(chosen: Floats) -> Floats:
            prior = ((filled(chosen) - self.centre) / self.latitude)[free]
            return np.concatenate([-rows(self.residual(filled(chosen))[..., None])[:, 0], prior])

        def jacobian(chosen: Floats) -> Floats:
            return np.vstack([rows(self.slopes(filled(chosen), free)), np.diag(1 / self.latitude[free])])

        result = least_squares(
            misfit, start[free], jacobian, loss=loss, x_scale="jac", ftol=1e-3, max_nfev=25
        )
        return filled(result.x)

    def first_guess(self) -> Floats:
        """Magnitudes first, since they have no wrong minima. Then the phase centre that fits them best."""
        data, has_phase = self.data, self.has_phase
        self.data, self.has_phase = np.abs(data), False
        free = np.zeros_like(self.free)
        free[at.LOG_P] = free[at.ZERO_DEG] = free[at.GAINS] = True
        weights = self.usable[..., None] / 0.1
        values = self.solve(
            self.centre, free, lambda columns: (columns * weights).reshape(-1, columns.shape[-1]), "cauchy"
        )
        self.data, self.has_phase = data, has_phase
        if has_phase:
            wavelength_m = self.model.sweep.bench.link.wavelength_m
            phasors = np.exp(1j * np.angle(data)) * np.abs(self.predicted(values)) ** 2 * self.usable
            farthest = min(0.2 / wavelength_m + 1, 50)  # in wavelengths
            trials = np.arange(-farthest, farthest, 0.1)
            turns = np.exp(-2j * np.pi * trials[:, None, None] * self.model.local(values)[..., 2].T)
            sums = (phasors * turns).sum(axis=-1)
            best = np.argmax(np.abs(sums).sum(axis=1))
            values[at.PHASE_CENTRE_M], values[at.PHASES] = trials[best] * wavelength_m, np.angle(sums[best])
        return values

    def echo_basis(self, values: Floats) -> Values:
        rays = cone_points(int(np.clip(40 * np.exp(values[at.LOG_P].max().clip(0, 9)), 200, 2000)), 180)
        responses = self.model.shape(values, rays @ self.model.frames(values).swapaxes(-1, -2))
        # Only the half of an echo's power that is in phase with the direct ray changes the magnitude.
        return echo_basis(responses if self.has_phase else responses.real / np.sqrt(2))

    def shared_shapes(self, values: Floats) -> list[Values]:
        departures: Values = self.model.departures(values).swapaxes(0, 1)
        departures = departures if self.has_phase else departures.real
        # The floor is the mean level of the side lobes, so departures must not be able to stand in for it.
        lift = self.slopes(values, np.arange(len(values)) == at.FLOOR_DB) * self.usable[..., None]
        lift /= max(float(np.linalg.norm(lift)), 1e-30)
        departures = departures - lift * (lift.conj() * departures).sum(axis=(0, 1))
        return [departures, self.leaks] if self.has_phase else [departures]

    def causes_of_scatter(self, values: Floats) -> Floats:
        """Receiver noise, servos that stop a little off, a shaky level, leakage, and side lobes."""
        zeros = np.zeros_like(self.free)
        zeros[at.ZERO_DEG] = True
        power = np.abs(self.predicted(values)) ** 2
        steepness = (np.abs(self.slopes(values, zeros)) ** 2).sum(axis=-1)
        outside = 1 / (1 + (30 * power) ** 2)
        return np.stack([self.stated_variance, steepness, power, np.ones_like(power), outside])

    def covariance(self, values: Floats, noise: Noise) -> Floats:
        wanted = self.free.copy()
        wanted[at.SCALE] = True
        free, slopes = self.free[wanted], self.slopes(values, wanted)
        rows, latitude = noise.whitened(slopes), self.latitude[wanted]
        inverse = np.linalg.inv(rows[:, free].T @ rows[:, free] + np.diag(latitude[free] ** -2.0))
        # A servo that stops off its mark shifts all sources at once. Summing by pose allows for that.
        scatter = noise.scatter_in(self.residual(values)[..., None]) / np.sqrt(noise.freedom)[..., None]
        scores = (noise.scatter_in(slopes[..., free]).conj() * scatter).real.sum(axis=0) * (
            1 + self.has_phase
        )
        shifts = scores @ inverse
        # An axis that waits keeps its error for the next pose.
        variance = (shifts**2).sum(axis=0) + 2 * np.maximum((shifts[1:] * shifts[:-1]).sum(axis=0), 0)
        # The fit has itself absorbed some of the scatter, and the priors bring errors of their own.
        variance /= max(1 - free.sum() / len(shifts), 0.5) ** 2
        variance += ((inverse / latitude[free]) ** 2).sum(axis=1)
        inflation = np.sqrt(np.maximum(variance / np.diag(inverse), 1))
        # A scale that is held still moves the other values by its own error.
        pull = np.diag(latitude)[:, ~free]
        pull[free] = -inverse @ rows[:, free].T @ rows[:, ~free] * latitude[~free]
        covariance = np.zeros((len(values), len(values)))
        covariance[np.ix_(wanted, wanted)] = pull @ pull.T
        covariance[np.ix_(self.free, self.free)] += inverse * np.outer(inflation, inflation)
        return covariance

    def rms_db(self, values: Floats, outliers: Bools) -> float:
        predicted = np.abs(self.predicted(values))
        inside = NEPER_DB * (np.log(predicted) - values[at.GAINS, None]) > -WINDOW_DB
        ratios = (np.abs(self.data) / predicted)[inside & self.usable & ~outliers]
        return NEPER_DB * float(np.sqrt(np.mean(np.log(ratios) ** 2))) if len(ratios) else 99.0


def fit_element(sweep: Sweep, element: int) -> ElementFit:
    problem = _Problem(sweep, element)
    values = problem.first_guess()
    noise = Noise(problem.residual(values), problem.usable)
    values = problem.solve(values, problem.free, noise.whitened, "linear")
    for _ in range(_ROUNDS):
        basis, causes = problem.echo_basis(values), problem.causes_of_scatter(values)
        noise.learn(
            problem.residual(values),
            basis * np.exp(values[at.GAINS, None, None]),
            problem.shared_shapes(values),
            causes,
        )
        values = problem.solve(values, problem.free, noise.whitened, "linear")
    covariance, rms_db = problem.covariance(values, noise), problem.rms_db(values, noise.outliers)
    departure_ratio = float(np.mean(np.abs(noise.shared_parts[0][problem.usable]) ** 2))
    values[at.GAINS] += np.log(problem.strength[:, 0])
    outlier_share = float(noise.outliers.sum() / problem.usable.sum())
    return ElementFit(
        values,
        covariance,
        problem.scale_is_known,
        problem.heard,
        noise.echo_ratio,
        departure_ratio,
        outlier_share,
        rms_db,
    )
