"""Fitting the channel map's prior to soundings, by their marginal likelihood.

The fit learns each user's power by direction, the lobes' width, floor and phase centre, each element's
gain, and the phases that the rig does not hold steady. The shapes are named as in `channel_map`.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ratestbed.model.arrays import Complexes, Floats
from ratestbed.model.geometry import cone_points
from ratestbed.model.scenario import Array
from ratestbed.search.mapping.channel_map import ChannelMap, Prior
from ratestbed.search.mapping.lobes import MIN_DIRECTIVITY, Lobes, StuckAxis
from ratestbed.search.measuring.phases import STEADY, Wander, element_phases, phases_between_poses

_UPDATES_A_ROUND = 2
_FIRST_NOISE = 0.01
_MIN_NOISE = 1e-4
"""Both are shares of the user's mean power."""
_DIFFUSE_VALUES = 3.0
"""With n values of a user, each direction keeps at least (1 + n / this)^-½ of that user's mean ray power."""
_WIDTH_DOUBT = 0.4
"""The standard deviation of ln p about the stated one. It keeps a few values from inventing a narrow beam."""
_AXIS_PHASES_RAD = (-3.0, 2.0, 4.5, 7.0, 9.5, 12.0, 14.5, 17.0, 20.0, 24.0)
"""Phase centres from half a wavelength behind the pivot to four ahead of it."""
_FAR_AXIS_PHASE_RAD = 15.0
_POSES_OF_A_SURVEY = 5
_POSES_FOR_OUTLIERS = 4
_OUTLIER_MISFIT = 3.0
_GAIN_PRIOR_WEIGHT = 8.0


@dataclass(frozen=True, eq=False)
class _Solved:
    """The measurements under one choice of lobes."""

    responses: Complexes
    precision: Complexes
    values: Complexes
    """(N, K, M) with the rig's wandering phases taken out."""
    weights: Complexes
    misfit: Floats
    """(N,) the negative log likelihood."""


class MapFit:
    """The fit to `channels` (M, N, K) at `boresights` (M, N, 3). An exact zero counts as not measured.

    `start` may be an earlier fit's prior. `error_variance` (M, K) is that of each pose's measurement, and
    `wander` says which phases are already known to change from one sounding to the next.
    """

    def __init__(
        self,
        boresights: Floats,
        channels: Complexes,
        array: Array,
        start: Prior | Lobes,
        error_variance: Floats | None = None,
        wander: Wander = STEADY,
    ) -> None:
        self._boresights = boresights.swapaxes(0, 1)
        self._values = channels.transpose(1, 2, 0)
        self._heard = self._values != 0
        self._wander = wander
        self._stated_directivity = max(array.directivity, MIN_DIRECTIVITY)
        mean_power = (np.abs(self._values) ** 2).sum((0, 2)) / np.maximum(self._heard.sum((0, 2)), 1)
        self._user_is_heard = mean_power > 0
        self._mean_power = np.where(self._user_is_heard, mean_power, 1e-30)
        self._known_noise = 1e6 * self._mean_power[:, None] * ~self._heard
        if error_variance is not None:
            self._known_noise += error_variance.T
        self.disturbance: Floats = np.zeros(self._values.shape[1:])
        """(K, M) further variance where a user's channel at one pose disagrees with all the others."""
        if isinstance(start, Prior) and start.ray_power[self._user_is_heard].any(1).all():
            self._adopt(start)
            self._improve()
        else:
            self._start_afresh(array, start.lobes if isinstance(start, Prior) else start)

    @property
    def pose_count(self) -> int:
        """The number of poses that were fitted."""
        return int(self._values.shape[2])

    @property
    def misfit(self) -> float:
        """The negative log likelihood."""
        return float(self._solved.misfit.sum())

    @property
    def unexplained(self) -> Floats:
        """(K,) the share of each user's power that neither the map nor the soundings' errors explain."""
        share: Floats = (self.prior.noise + self.disturbance.mean(1)) / self._mean_power
        return np.asarray(share * self._user_is_heard)

    def _start_afresh(self, array: Array, lobes: Lobes) -> None:
        """Fit from nothing: coarse searches of the phase centre and the width, and then finer ones."""
        if self.pose_count >= 2:
            # A far phase centre looks unlikely on a coarse grid of rays, so this search uses a fine one.
            self._adopt(self._first_prior(_ray_grid(array, _FAR_AXIS_PHASE_RAD), lobes))
            if self.pose_count >= _POSES_OF_A_SURVEY:
                self._compare_phase_centres()
            else:
                self._choose(_changed(lobes, phase_rad=phase_rad) for phase_rad in _AXIS_PHASES_RAD)
            lobes = self.prior.lobes
        self._adopt(self._first_prior(_ray_grid(array, np.abs(lobes.axis_phase_rad).max()), lobes))
        if self.pose_count < 2:
            return
        self._choose(_changed(self.prior.lobes, width=factor) for factor in (0.5, 2.0, 4.0))
        self._learn_room()
        self._choose(_changed(self.prior.lobes, phase_rad=phase_rad) for phase_rad in (-3.0, 3.0, 6.0))
        self._improve()

    def _compare_phase_centres(self) -> None:
        """Learn the room anew for each of several phase centres, and keep the likeliest.

        A survey's poses lie so far apart that these can be told apart only once the rays are sharp.
        """
        start = self.prior
        fits = []
        for phase_rad in (0.0, *_AXIS_PHASES_RAD):
            self._adopt(replace(start, lobes=_changed(start.lobes, phase_rad=phase_rad)))
            self._learn_room()
            self._learn_room()
            fits.append((self.misfit, self.prior))
            self.disturbance[:] = 0
        self._adopt(min(fits, key=lambda fit: fit[0])[1])

    def _improve(self) -> None:
        """Take one more round of steps from a prior that is nearly right."""
        self._learn_room()
        self._tune_lobes()
        self._learn_room()

    def _first_prior(self, rays: Floats, lobes: Lobes) -> Prior:
        """Guess the power by direction from magnitudes alone, since the phases may not hold between poses."""
        element_count, user_count, _ = self._values.shape
        gain = np.abs(lobes.response(self._boresights, rays, rough=True)).reshape(-1, len(rays)) ** 2
        power = np.abs(self._values.swapaxes(0, 1).reshape(user_count, -1)) ** 2 / self._mean_power[:, None]
        heard = self._heard.swapaxes(0, 1).reshape(user_count, -1)
        ray_power = np.full((user_count, len(rays)), 1 / gain.sum(1).mean())
        for _ in range(12):  # Richardson-Lucy deconvolution
            ray_power *= ((power / (ray_power @ gain.T)) @ gain + 1) / (heard @ gain + 1)
        ray_power *= (self._mean_power * self._user_is_heard)[:, None]
        return Prior(rays, ray_power, _FIRST_NOISE * self._mean_power, lobes, np.ones(element_count))

    def _adopt(self, prior: Prior) -> None:
        self.prior = prior
        self._solved = self._solve(prior.lobes)

    def _covariance(self, lobes: Lobes) -> tuple[Complexes, Complexes]:
        """Return the lobes' responses (N, M, J), and the covariance (N, K, M, M) of the measurements."""
        prior = self.prior
        responses = lobes.response(self._boresights, prior.rays, rough=True)
        covariance = prior.covariance(responses)
        noise = np.maximum(prior.noise, _MIN_NOISE * self._mean_power)[:, None] + self.disturbance
        np.einsum("...ii->...i", covariance)[...] += noise + self._known_noise
        return responses, covariance

    def _solve(self, lobes: Lobes) -> _Solved:
        """Take out the wandering phases under these lobes, and compute the likelihood."""
        responses, covariance = self._covariance(lobes)
        precision = np.asarray(np.linalg.inv(covariance), dtype=complex)
        turns, cost = phases_between_poses(self._values, precision, self._wander)
        values = self._values * turns
        weights = (precision @ values[..., None])[..., 0]
        misfit = (values.conj() * weights).sum(-1).real + np.linalg.slogdet(covariance)[1]
        cost += np.log(lobes.directivity.mean() / self._stated_directivity) ** 2 / (2 * _WIDTH_DOUBT**2)
        return _Solved(responses, precision, values, weights, misfit.sum(1) + cost / len(values))

    def misfit_with(self, lobes: Lobes) -> Floats:
        """Return each element's negative log likelihood under other lobes, with the room as it was fitted."""
        covariance = self._covariance(lobes)[1]
        values = self._solved.values
        if self._wander.elements:
            values = values * element_phases(values, np.asarray(np.linalg.inv(covariance), dtype=complex))
        weights = np.linalg.solve(covariance, values[..., None])[..., 0]
        misfit: Floats = ((values.conj() * weights).sum(-1).real + np.linalg.slogdet(covariance)[1]).sum(1)
        return misfit

    def assume_stuck(self, faults: tuple[StuckAxis, ...]) -> None:
        """Fit again, with these axes held still and all others working."""
        if faults != self.prior.lobes.stuck:
            self._adopt(replace(self.prior, lobes=replace(self.prior.lobes, stuck=faults)))
            self._improve()

    def _choose(self, candidates: Iterable[Lobes]) -> None:
        """Take the likeliest of these lobes, if it is clearly likelier than the present ones."""
        least_misfit = self.misfit - 1
        for lobes in list(candidates):
            solved = self._solve(lobes)
            if solved.misfit.sum() < least_misfit:
                least_misfit = solved.misfit.sum()
                self.prior = replace(self.prior, lobes=lobes)
                self._solved = solved

    def _tune_lobes(self) -> None:
        """Try slightly different lobes for all elements together."""
        self._choose(_neighbours(self.prior.lobes))
        lobes = self.prior.lobes
        if lobes.measured is None:
            self._choose(replace(lobes, floor=lobes.floor * factor) for factor in (0.25, 4.0))
        else:
            self._choose([replace(lobes, measured=None)])  # the antennas may have changed since

    def _learn_room(self) -> None:
        """Take fixed-point steps up the likelihood, in the rays, the noise and the elements' gains."""
        for _ in range(_UPDATES_A_ROUND):
            prior = self.prior
            solved = self._solved
            responses = solved.responses
            gain = prior.element_gain[:, None, None]
            found = gain * np.abs(solved.weights @ responses.conj()) ** 2
            filtered = solved.precision.reshape(len(responses), -1, self.pose_count) @ responses
            filtered = filtered.reshape(*solved.values.shape, -1)
            expected = gain * (filtered * responses.conj()[:, None]).real.sum(2)
            tiny = 1e-9 / self._mean_power[:, None]
            ray_power = prior.ray_power * (found.sum(0) + tiny) / (expected.sum(0) + tiny)
            diffuse_share = (1 + self._heard.sum((0, 2))[:, None] / _DIFFUSE_VALUES) ** -0.5
            ray_power = np.maximum(ray_power, diffuse_share * ray_power.mean(1, keepdims=True))
            element_gain = prior.element_gain * (
                ((found * prior.ray_power).sum((1, 2)) + _GAIN_PRIOR_WEIGHT / prior.element_gain)
                / ((expected * prior.ray_power).sum((1, 2)) + _GAIN_PRIOR_WEIGHT)
            )
            surprise = np.abs(solved.weights) ** 2
            own_precision = np.einsum("nkii->nki", solved.precision).real
            self._find_disturbances(surprise, own_precision)
            noise = prior.noise * surprise.sum((0, 2)) / own_precision.sum((0, 2))
            noise = np.maximum(noise, _MIN_NOISE * self._mean_power)
            self._adopt(Prior(prior.rays, ray_power, noise, prior.lobes, element_gain))

    def _find_disturbances(self, surprise: Floats, own_precision: Floats) -> None:
        """Trust a user's channel less at a pose where all elements contradict the other poses.

        That is what happens when someone crosses the user's path.
        """
        if self.pose_count < _POSES_FOR_OUTLIERS:
            return
        misfit = surprise.sum(0) / own_precision.sum(0)
        is_worst = misfit == misfit.max(1, keepdims=True)
        is_disturbed = (is_worst & (misfit > _OUTLIER_MISFIT)) | (self.disturbance > 0)
        excess = (misfit - 1) / own_precision.mean(0)
        self.disturbance = np.maximum(self.disturbance + excess, 0) * is_disturbed

    def channel_map(self, noise_mw: float) -> ChannelMap:
        """Return the fitted map. `noise_mw` is the receiver's noise, which sets the rates."""
        solved = self._solved
        return ChannelMap(self.prior, solved.responses, solved.precision, solved.values, noise_mw)


def _changed(lobes: Lobes, width: float = 1.0, phase_rad: float = 0.0) -> Lobes:
    directivity = np.maximum(lobes.directivity * width, MIN_DIRECTIVITY)
    return replace(lobes, directivity=directivity, axis_phase_rad=lobes.axis_phase_rad + phase_rad)


def _neighbours(lobes: Lobes) -> list[Lobes]:
    """Return lobes with a slightly different phase centre, or a slightly different width."""
    moved = [_changed(lobes, phase_rad=sign * 0.6) for sign in (1, -1)]
    if lobes.measured is not None:
        return moved
    return moved + [_changed(lobes, width=1.2**sign) for sign in (1, -1)]


def _ray_grid(array: Array, axis_phase_rad: float) -> Floats:
    """Return directions that some boresight can see, close enough for the lobes' width and phase centre."""
    for_width = 80 * np.sqrt(array.directivity)
    for_phase_centre = 20 * axis_phase_rad
    count = np.clip(max(for_width, for_phase_centre), 100, 400)
    return cone_points(int(count), min(array.max_zenith_deg + 55, 180))
