"""Splitting a scan over frequency into the signals that arrive at each delay.

The scan is explained by as few delays as it needs, with sparse Bayesian learning. A window would spill a
strong neighbour into the direct ray, and would distort the edges of the band.
"""

from dataclasses import dataclass

import numpy as np

from ratestbed.model.arrays import Complexes, Floats

POINTS_PER_CELL = 8
"""A cell is the delay resolution, 1 / bandwidth."""
_COARSE_POINTS_PER_CELL = 4
_KEPT_CELLS = 16
_MODELLED_CELLS = 24
_ITERATIONS = 60
_LOADING = 1e-7
_FIRST_SHARE_OF_OTHER_FORMS = 0.1
_TINY = 1e-200


@dataclass(frozen=True, eq=False)
class DelayProfile:
    """The complex amplitude that arrives at each delay, for each pose of the antenna."""

    delays_s: Floats
    amplitudes: Complexes
    """The shape is (poses, delays)."""

    @property
    def steady_power(self) -> Floats:
        """The power that is the same in every pose, such as that of a leak."""
        power: Floats = np.abs(self.amplitudes.mean(axis=0)) ** 2
        return power

    @property
    def turning_power(self) -> Floats:
        """The power that changes as the antenna turns, and so has come through the antenna."""
        power: Floats = np.var(self.amplitudes, axis=0)
        return power


def resolution_s(offsets_hz: Floats) -> float:
    """Return the least difference in delay that a band separates by itself."""
    return float(1 / np.ptp(offsets_hz))


def alias_period_s(offsets_hz: Floats) -> float:
    """Return the delay after which a stepped sweep repeats itself."""
    usual_step_hz = np.median(np.diff(offsets_hz))
    mean_step_hz = np.ptp(offsets_hz) / (len(offsets_hz) - 1)
    # A few tight clusters of tones would otherwise ask for a huge grid of delays.
    return float(1 / max(usual_step_hz, mean_step_hz / 4))


def _unit_paths(offsets_hz: Floats, delays_s: Floats) -> Complexes:
    """Return the response (frequencies, delays) of a path of amplitude 1 at each delay."""
    responses: Complexes = np.exp(-2j * np.pi * np.outer(offsets_hz, delays_s))
    return responses


def window(offsets_hz: Floats) -> Floats:
    """Return a Hann window over the band, whose weights sum to 1."""
    step_hz = 1 / alias_period_s(offsets_hz)
    place_in_band = (offsets_hz - offsets_hz[0] + step_hz) / (np.ptp(offsets_hz) + 2 * step_hz)
    weights: Floats = np.sin(np.pi * place_in_band) ** 2
    return np.asarray(weights / weights.sum())


def coarse_arrivals(offsets_hz: Floats, responses: Complexes) -> DelayProfile:
    """Transform a scan to delay through a Hann window, over one whole alias period.

    The period starts a little before zero, so that a path of no delay shows as one whole peak.
    """
    period_s = alias_period_s(offsets_hz)
    cell_s = resolution_s(offsets_hz)
    count = round(_COARSE_POINTS_PER_CELL * period_s / cell_s)
    delays_s = np.arange(count) * period_s / count - min(2 * cell_s, period_s / 8)
    weighted = responses * window(offsets_hz)
    # A direct sum serves uneven steps too. It is taken in pieces to bound the memory.
    pieces = np.array_split(delays_s, count // 512 + 1)
    amplitudes = np.hstack([weighted @ _unit_paths(offsets_hz, piece).conj() for piece in pieces])
    return DelayProfile(delays_s, amplitudes)


def _likeliest_powers(forms: Complexes, data: Complexes, given: Complexes | Floats) -> Floats:
    """Find the powers (forms, delays) under which the data (frequencies, poses) are most likely.

    `forms` (frequencies, forms, delays) holds the responses of which a path at each delay is a random mix.
    Their shares are the same at all delays. `given` is the covariance of all else in the data.
    """
    paths = forms.reshape(len(forms), -1)
    observed = data @ data.conj().T / data.shape[1]
    by_form = np.trace(observed).real / np.sum(np.abs(forms) ** 2, axis=(0, 2))
    by_form[1:] *= _FIRST_SHARE_OF_OTHER_FORMS
    powers = np.repeat(by_form[:, None], forms.shape[2], axis=1)
    for _ in range(_ITERATIONS):
        whitened = np.linalg.solve((paths * powers.ravel()) @ paths.conj().T + given, paths)
        found = np.sum(whitened.conj() * (observed @ whitened), axis=0).real.clip(min=0)
        expected = np.sum(whitened.conj() * paths, axis=0).real
        found = powers * found.reshape(powers.shape) + _TINY
        expected = powers * expected.reshape(powers.shape) + _TINY
        by_form = np.sqrt(found.sum(axis=1) / expected.sum(axis=1))
        powers = powers * np.outer(by_form / by_form[0], found.sum(axis=0) / expected.sum(axis=0))
    return np.asarray(powers)


def fine_arrivals(
    offsets_hz: Floats, responses: Complexes, around_s: float, shapes: Complexes
) -> DelayProfile:
    """Explain a scan by as few paths near one delay as it needs.

    This is sparse Bayesian learning: all poses share one power for each delay, and those powers are
    made the most likely ones. Unlike a window it has no side lobes, so a strong neighbour does not spill
    into a weak path. Summed over delay, the amplitudes give the response where the offset is zero.

    `shapes` (frequencies, shapes) holds what a path may look like apart from its delay, as from
    `ringing.path_shapes`. The last one is a leak's.
    """
    cell_s = resolution_s(offsets_hz)
    half_period_cells = alias_period_s(offsets_hz) / cell_s / 2
    reach = round(POINTS_PER_CELL * min(_MODELLED_CELLS, half_period_cells))
    delays_s = around_s + np.arange(-reach, reach) * cell_s / POINTS_PER_CELL
    forms = shapes[..., None] * _unit_paths(offsets_hz, delays_s)[:, None]
    data = responses.T
    if half_period_cells > _MODELLED_CELLS:
        # Keeping only the nearby delays makes the cost the same for any number of frequencies.
        kept_s = around_s + np.arange(-_KEPT_CELLS, _KEPT_CELLS + 1) * cell_s
        to_kept = np.linalg.qr(_unit_paths(offsets_hz, kept_s)).Q.conj().T
        forms = np.tensordot(to_kept, forms, 1)
        data = to_kept @ data
    loading = _LOADING * np.mean(np.abs(data) ** 2) * np.eye(len(data))
    # Where a leak has a shape of its own, it is kept out of the paths' powers and found afterwards.
    leaks_differ = shapes.shape[1] > 1
    steady = leaks_differ * data.mean(axis=1, keepdims=True)
    powers = _likeliest_powers(forms, data - steady, loading)
    of_paths = np.einsum("fsd,sd,gsd->fg", forms, powers, forms.conj(), optimize=True) + loading
    shares = (forms * powers).sum(axis=1).conj().T
    amplitudes = shares @ np.linalg.solve(of_paths, data - steady)
    if leaks_differ:
        leaks = forms[:, -1] * _likeliest_powers(forms[:, -1:], steady, of_paths)
        of_both = of_paths + leaks @ forms[:, -1].conj().T
        amplitudes += (shares + leaks.conj().T) @ np.linalg.solve(of_both, steady)
    return DelayProfile(delays_s, amplitudes.T)
