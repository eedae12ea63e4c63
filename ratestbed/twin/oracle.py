"""Scores from the twin's true channel, which the loop never sees.

People who pass through the room are left out of every score, since they are gone a second later.
"""

import numpy as np

from ratestbed.devices.mounts.kinematics import to_axes, to_frames
from ratestbed.model.arrays import Complexes, Floats, Ints
from ratestbed.model.geometry import FORWARD, antenna_frames
from ratestbed.model.objective import objective_of
from ratestbed.model.rates import Order
from ratestbed.model.scenario import Scenario, reach_of
from ratestbed.optimizer.allocate import Allocation, best_powers, scored
from ratestbed.optimizer.choices import access_of
from ratestbed.optimizer.fields import ModelField, normalised
from ratestbed.optimizer.problem import Points, Problem
from ratestbed.optimizer.refine import raise_objective
from ratestbed.optimizer.solve import optimize
from ratestbed.optimizer.sqp import Effort
from ratestbed.twin.world import World

GRID_POINTS = 600
STARTS = 48
SWEEPS = 6
POLISHED = 3
CLIMBED = 2
SEEDS_FOR_OTHER_AIMS = 3
_CLIMB = Effort(iterations=80, tolerance=3e-6)


class TrueChannel:
    """A `ChannelModel` of the world at one instant, through perfect mounts. Dead elements give zeros."""

    def __init__(self, world: World, time_s: float | None = None, dead: tuple[int, ...] = ()) -> None:
        self._world = world
        self._time_s = world.clock.now_s() if time_s is None else time_s
        self._alive = ~np.isin(np.arange(world.bench.element_count), dead)[:, None]
        self._amplitudes = world.air.slow_changes.amplitudes(self._time_s)
        self.noise_mw = world.noise_mw(self._time_s)

    def channel(self, boresights: Floats, *, coupled: bool = False) -> Complexes:
        """Return the channel (..., N, K). Without coupling, row n depends on boresight n alone."""
        kind = self._world.bench.mounts.kind
        if kind == "pan":  # no servo can take out the tilt with which an antenna was fitted
            frames = to_frames(to_axes(boresights, kind) + self._world.servos.zero_deg * [0, 1], kind)
        else:
            frames = antenna_frames(boresights, kind)
        channel = self._world.propagation.channel(frames, self._time_s, people=False, coupled=coupled)
        return channel * self._alive * self._amplitudes


def true_score(
    world: World,
    decoding_order: Order,
    dead: tuple[int, ...] = (),
    scheme: str | None = None,
    time_shares: Floats | None = None,
) -> tuple[float, Floats]:
    """Return the EE and the rates as the mounts really stand and the transmitters really radiate.

    The scheme is the bench's unless one is given. TDMA needs the time shares.
    """
    link = world.bench.link
    scaled = normalised(np.delete(world.steady_channel(), dead, axis=0), world.noise_mw())
    shares = np.ones(world.bench.user_count) if time_shares is None else time_shares
    setting = Points(np.empty(0), world.air.radiated_mw()[None], np.array([decoding_order]), shares[None])
    achieved = scored(scaled, link, access_of(scheme or link.scheme), setting)
    return achieved.ee_bps_hz_per_w, achieved.rates_bps_hz


def _turn_each_to_its_best(rows: Complexes, picks: Ints, powers_mw: Floats) -> None:
    """Make one sweep of coordinate ascent on the sum rate, and change `picks` (starts, N) in place.

    `rows` is (starts or 1, choices, N, K): the channel over the noise's amplitude.
    """
    starts, element_count = picks.shape
    scaled = rows * np.sqrt(powers_mw)
    scaled = np.broadcast_to(scaled, (starts, *scaled.shape[1:]))
    chosen = np.take_along_axis(scaled, picks[:, None, :, None], axis=1)[:, 0]
    for element in range(element_count):
        others = np.delete(chosen, element, axis=1)
        inverse = np.linalg.inv(np.eye(len(powers_mw)) + others.conj().swapaxes(1, 2) @ others)
        choices = scaled[:, :, element]
        picks[:, element] = ((choices @ inverse) * choices.conj()).real.sum(-1).argmax(1)
        chosen[:, element] = choices[np.arange(starts), picks[:, element]]


def _long_search(truth: TrueChannel, scenario: Scenario, rng: np.random.Generator) -> Floats:
    """Return boresights (POLISHED, N, 3) for NOMA's sum rate, found without the optimizer's search.

    It ignores the rate limit. The powers are the best for the EE if power counts, and otherwise full.
    """
    elements = np.arange(scenario.element_count)
    reach = reach_of(scenario)
    objective = "ee" if objective_of(scenario.link).counts_power else "sum-rate"
    unlimited = scenario.changed(min_rate_bps_hz=0, scheme="ra-noma", objective=objective).link
    grid = reach.grid(GRID_POINTS)
    rows = truth.channel(grid) / truth.noise_mw**0.5
    picks = rng.integers(len(grid), size=(STARTS, len(elements)))
    powers_mw = np.full(scenario.user_count, unlimited.max_power_mw)
    for _ in range(SWEEPS):
        _turn_each_to_its_best(rows[None], picks, powers_mw)
        powers_mw = (powers_mw + best_powers(rows[picks[0], elements], 1.0, unlimited).powers_mw) / 2
    scores = [best_powers(rows[pick, elements], 1.0, unlimited).objective_value for pick in picks]
    best = grid[picks[np.argsort(scores)[-POLISHED:]], elements]
    for step_rad in np.geomspace(0.06, 0.002, 8):
        steps = step_rad * rng.normal(size=(1, 24, len(elements), 3))
        nearby = reach.nearest(best[:, None] + steps)
        nearby[:, 0] = best
        picks = np.zeros(best.shape[:2], dtype=int)
        _turn_each_to_its_best(truth.channel(nearby) / truth.noise_mw**0.5, picks, powers_mw)
        best = np.take_along_axis(nearby, picks[:, None, :, None], axis=1)[:, 0]
    return best


class _CoupledField(ModelField):
    """The true channel with the coupling between the antennas, as the solvers see it."""

    is_coupled = True

    def __init__(self, truth: TrueChannel, scenario: Scenario) -> None:
        super().__init__(truth, scenario, reach_of(scenario))
        self._truth = truth

    def channel(self, boresights: Floats) -> Complexes:
        return normalised(self._truth.channel(boresights, coupled=True), self._truth.noise_mw)


def _climbed(truth: TrueChannel, scenario: Scenario, pose: Floats, start: Allocation) -> Floats:
    """Return the pose at the top of a climb on the coupled channel."""
    problem = Problem(_CoupledField(truth, scenario), scenario.link, access_of(scenario.scheme))
    if not problem.field.turns or not problem.heard.any():
        return pose
    shares = np.ones(scenario.user_count) if start.time_shares is None else start.time_shares
    point = Points(pose[None], start.powers_mw[None], start.decoding_order[None], shares[None])
    climbed: Floats = raise_objective(problem, point, _CLIMB).points.boresights[0]
    return climbed


def oracle(truth: TrueChannel, scenario: Scenario) -> Allocation:
    """Return the best allocation that any pose was found to allow, for the scenario's scheme and objective.

    A long search for NOMA's sum rate and the optimizer both look for poses without coupling. The best of
    those then climb on with it. The long search serves no other aim, so for those the optimizer tries
    more seeds.
    """

    def allocation_at(pose: Floats) -> Allocation:
        return best_powers(truth.channel(pose, coupled=True), truth.noise_mw, scenario.link)

    if scenario.scheme == "fa-noma":
        return allocation_at(np.tile(FORWARD, (scenario.element_count, 1)))
    is_other_aim = scenario.scheme != "ra-noma" or not objective_of(scenario.link).sums_rates
    poses = list(_long_search(truth, scenario, np.random.default_rng(0)))
    for seed in range(SEEDS_FOR_OTHER_AIMS if is_other_aim else 1):
        poses.append(optimize(scenario, channel=truth, seed=seed).boresights)
    found = sorted(((pose, allocation_at(pose)) for pose in poses), key=lambda pair: pair[1].merit)
    best = [found[-1][1], *(allocation_at(_climbed(truth, scenario, *start)) for start in found[-CLIMBED:])]
    return max(best, key=lambda allocation: allocation.merit)
