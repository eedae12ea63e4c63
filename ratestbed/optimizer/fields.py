"""The channel as the solvers see it: divided by the noise amplitude, and with its slopes."""

import math
from abc import ABC, abstractmethod
from functools import cached_property, lru_cache

import numpy as np

from ratestbed.errors import InputError
from ratestbed.model.arrays import Complexes, Floats
from ratestbed.model.channel import ChannelModel, FormulaChannel, PatternChannel
from ratestbed.model.gain import lobe_amplitude
from ratestbed.model.geometry import cone_points, to_boresights, unit
from ratestbed.model.scenario import Scenario

FORWARD = np.array([0.0, 0.0, 1.0])
_TABLE_POINTS = 110
_MAX_TABLE_ENTRIES = 2_000_000
_DIFFERENCE_STEP = 1e-6


class Field(ABC):
    """Gives the channel as a function of the boresights, scaled so that |h|² is the SNR at 1 mW."""

    def __init__(self, elements: int, users: int, max_zenith_deg: float, directivity: float) -> None:
        self.elements = elements
        self.users = users
        self.max_zenith_deg = max_zenith_deg
        self.turns = max_zenith_deg > 0
        self.directivity = directivity
        """Sets the size of first steps. On a map it need only be roughly right."""

    @abstractmethod
    def channel(self, boresights: Floats) -> Complexes:
        """Return the channel (..., N, K) at boresights (..., N, 3)."""

    def slopes(self, boresights: Floats, tangents: Floats) -> tuple[Complexes, Complexes]:
        """Return the channel, and its derivatives (..., N, T, K) along tangents (..., N, T, 3)."""
        # Each row has its own boresight, so one evaluation differentiates all rows.
        moved = unit(boresights + _DIFFERENCE_STEP * np.moveaxis(tangents, -2, 0))
        channels = self.channel(np.concatenate([boresights[None], moved]))
        return channels[0], np.moveaxis(channels[1:] - channels[0], 0, -2) / _DIFFERENCE_STEP

    @property
    def forward(self) -> Floats:
        """(N, 3): every boresight along +z."""
        return np.tile(FORWARD, (self.elements, 1))

    @cached_property
    def table(self) -> tuple[Floats, Complexes]:
        """Directions (M, 3) all over the cone and its rim, and the channel (M, N, K) toward each."""
        grid = self._table_directions()
        return grid, self.toward(grid)

    def _table_directions(self) -> Floats:
        """Return the directions at which the channel is tabulated."""
        count = min(_TABLE_POINTS, _MAX_TABLE_ENTRIES // (self.elements * self.users))
        return cone_grid(count if self.turns else 0, self.max_zenith_deg)

    def toward(self, directions: Floats) -> Complexes:
        """Return the channel (M, N, K) with all elements turned the same way, for each of M directions."""
        return self.channel(np.repeat(directions[:, None], self.elements, axis=1))

    @property
    def gain_ceilings(self) -> Floats | None:
        """(N, K): values that |h|² provably never passes, or None if the model cannot say."""
        return self.best_gains

    def stand_in(self) -> "Field":
        """Return a field like this one that is cheap enough for a wide search."""
        return self

    @cached_property
    def aims(self) -> Floats:
        """(K, N, 3): for each user, the boresights that receive it best."""
        grid, channels = self.table
        aims: Floats = grid[np.abs(channels).argmax(0).T]
        return aims

    @cached_property
    def exact_aims(self) -> Floats:
        """(K, N, 3): the same as `aims`, found more exactly at the cost of more time."""
        return self.aims

    @cached_property
    def best_gains(self) -> Floats:
        """(N, K): |h|² at those boresights."""
        gains: Floats = (np.abs(self.table[1]) ** 2).max(0)
        return gains


@lru_cache(maxsize=8)
def cone_grid(count: int, max_zenith_deg: float) -> Floats:
    """Return +z, `count` directions inside the cone, and more on its rim, where an optimum often lies."""
    rim = np.linspace(0, 360, round(2 * math.sqrt(count)), endpoint=False)
    return np.vstack([FORWARD, cone_points(count, max_zenith_deg), to_boresights(max_zenith_deg, rim)])


def clipped_to_cone(vectors: Floats, max_zenith_deg: float) -> Floats:
    """Return the nearest allowed boresights, as `nearest_in_cone` does but quicker, for inner loops."""
    boresights: Floats = vectors / np.sqrt(np.einsum("...d,...d", vectors, vectors))[..., None]
    lowest = math.cos(math.radians(max_zenith_deg))
    if boresights[..., 2].min() < lowest:
        outside = boresights[..., 2] < lowest
        rim = boresights[outside]
        rim[:, 0] += 1e-100  # straight behind has no azimuth
        rim *= (math.sin(math.radians(max_zenith_deg)) / np.hypot(rim[:, 0], rim[:, 1]))[:, None]
        rim[:, 2] = lowest
        boresights[outside] = rim
    return boresights


class FormulaField(Field):
    """The paper's formula, whose slopes and best aims have closed forms."""

    def __init__(self, formula: FormulaChannel, max_zenith_deg: float) -> None:
        elements, users = formula.peak.shape
        super().__init__(elements, users, max_zenith_deg, formula.directivity)
        self.directions = formula.directions
        self.peak: Complexes = formula.peak / math.sqrt(formula.noise_mw)
        self._columns = np.ascontiguousarray(self.directions.swapaxes(1, 2))

    def cosines(self, boresights: Floats) -> Floats:
        """Return (..., N, K): the cosine between each boresight and each user's direction."""
        by_element = boresights.reshape(-1, self.elements, 3).swapaxes(0, 1) @ self._columns
        return by_element.swapaxes(0, 1).reshape(*boresights.shape[:-1], self.users)

    def channel(self, boresights: Floats) -> Complexes:
        return self.peak * lobe_amplitude(self.cosines(boresights), self.directivity)

    def slopes(self, boresights: Floats, tangents: Floats) -> tuple[Complexes, Complexes]:
        cosines = self.cosines(boresights)
        channel = self.peak * lobe_amplitude(cosines, self.directivity)
        along_ray = self.directivity * channel / np.maximum(cosines, 1e-9)
        return channel, along_ray[..., None, :] * (tangents @ self._columns)

    def _table_directions(self) -> Floats:
        """Return a coarse grid, the users' directions, and those midway between neighbouring users."""
        aims = self.aims[:, self.elements // 2]
        first, second = np.nonzero(np.tri(self.users, dtype=bool))
        affordable = _MAX_TABLE_ENTRIES // (self.elements * self.users)
        closeness = (aims[first] * aims[second]).sum(1)
        nearest = np.argsort(-closeness)[: np.clip(affordable, self.users, 3 * self.users)]
        between = clipped_to_cone((aims[first] + aims[second])[nearest] + 1e-9 * FORWARD, self.max_zenith_deg)
        broad_beam = self.directivity <= 4 and self.max_zenith_deg <= 60
        count = min(36 if broad_beam else 72, affordable)
        return np.vstack([cone_grid(count, self.max_zenith_deg), between])

    @cached_property
    def aims(self) -> Floats:
        return clipped_to_cone(self.directions.swapaxes(0, 1), self.max_zenith_deg)

    @cached_property
    def best_gains(self) -> Floats:
        cosines = np.einsum("knd,nkd->nk", self.aims, self.directions)
        gains: Floats = np.abs(self.peak * lobe_amplitude(cosines, self.directivity)) ** 2
        return gains


class ModelField(Field):
    """Fitted patterns, a measured map, or any other channel model."""

    def __init__(self, model: ChannelModel, scenario: Scenario, max_zenith_deg: float) -> None:
        super().__init__(
            scenario.element_count, scenario.user_count, max_zenith_deg, scenario.array.directivity
        )
        self._model = model

    @property
    def gain_ceilings(self) -> Floats | None:
        """(N, K): ceilings on |h|². Fitted patterns have them, and a map does not."""
        model = self._model
        if not isinstance(model, PatternChannel):
            return None
        ceilings: Floats = (
            np.abs(model.isotropic) ** 2 * model.patterns.highest_gain[:, None] / model.noise_mw
        )
        return ceilings

    def stand_in(self) -> Field:
        return InterpolatedField(self)

    @cached_property
    def exact_aims(self) -> Floats:
        """The table's aims, moved to the peaks between its points."""
        aims = self.aims
        reach = math.radians(self.max_zenith_deg) / 10
        moves = np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])[:, None, None, :]
        for halvings in range(4):
            trials = clipped_to_cone(aims + moves * reach / 2**halvings, self.max_zenith_deg)
            best = np.abs(np.einsum("mknk->mkn", self.channel(trials))).argmax(0)
            aims = np.take_along_axis(trials, best[None, ..., None], axis=0)[0]
        return aims

    def channel(self, boresights: Floats) -> Complexes:
        """Return the model's channel over the noise's amplitude, after checking its shape."""
        channel = normalised(self._model.channel(boresights), self._model.noise_mw)
        if channel.shape != (*boresights.shape[:-1], self.users):
            raise InputError(
                f"the channel model gives the shape {channel.shape} for boresights {boresights.shape}, but "
                f"the scenario has {self.elements} elements and {self.users} users. Make them agree"
            )
        return channel


class InterpolatedField(Field):
    """A smooth surface through another field's table."""

    def __init__(self, source: Field) -> None:
        super().__init__(source.elements, source.users, source.max_zenith_deg, source.directivity)
        self.table = self._grid, channels = source.table
        cone_area = 2 * math.pi * (1 - math.cos(math.radians(source.max_zenith_deg)))
        self._sharpness = 0.4 * len(self._grid) / max(cone_area, 1e-6)  # a lobe spans a few points
        system = self._lobes(self._grid) + 1e-8 * np.eye(len(self._grid))
        weights = np.linalg.inv(system) @ channels.swapaxes(0, 1)
        self._weights = np.ascontiguousarray(weights, dtype=complex).view(float)

    def _lobes(self, directions: Floats) -> Floats:
        """Return the value of each table point's basis function in these directions."""
        lobes: Floats = directions @ (self._sharpness * self._grid.T) - self._sharpness
        return np.exp(lobes, out=lobes)

    def channel(self, boresights: Floats) -> Complexes:
        by_element = self._lobes(boresights.reshape(-1, self.elements, 3).swapaxes(0, 1)) @ self._weights
        rows: Complexes = by_element.view(complex).swapaxes(0, 1)
        return rows.reshape(*boresights.shape[:-1], self.users)


class FixedField(Field):
    """A channel that no rotation changes."""

    def __init__(self, channel: Complexes) -> None:
        super().__init__(channel.shape[0], channel.shape[1], max_zenith_deg=0, directivity=0)
        self._channel = channel

    def channel(self, boresights: Floats) -> Complexes:
        return np.broadcast_to(self._channel, (*boresights.shape[:-1], self.users))


def normalised(channel: Complexes, noise_mw: float) -> Complexes:
    """Return a channel divided by the noise's amplitude. Raise an InputError if either is unusable."""
    channel = np.asarray(channel, dtype=complex)
    if not (0 < noise_mw < math.inf and np.isfinite(channel).all()):
        raise InputError("the channel must be finite, and noise_mw above 0. Check the measurement")
    return channel / math.sqrt(noise_mw)
