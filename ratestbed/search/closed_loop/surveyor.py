"""Going to poses, measuring them, and keeping the channel map up to date."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ratestbed.model.arrays import Bools, Complexes, Floats
from ratestbed.model.gain import ElementPatterns
from ratestbed.model.scenario import Scenario, reach_of
from ratestbed.model.units import to_db
from ratestbed.optimizer.allocate import Allocation
from ratestbed.search.closed_loop.mount_check import MountCheck
from ratestbed.search.closed_loop.powers import RATE_MARGIN_BPS_HZ, best_for_heard, with_margin
from ratestbed.search.events import EventCallback, MoveEvent
from ratestbed.search.mapping.channel_map import ChannelMap, Prior
from ratestbed.search.mapping.lobes import Lobes
from ratestbed.search.mapping.map_fit import MapFit
from ratestbed.search.mapping.observations import Observation, fit_observations, median_noise_mw
from ratestbed.search.measuring.averaging import sound_for_map
from ratestbed.search.measuring.probe import Probe
from ratestbed.search.measuring.repeats import Repeats

ROWS_TO_TRUST_A_FIT = 36
"""Up to this many poses times elements, a fit from scratch competes with the one that is carried on."""
RESTLESS_SHARE = 0.01
RESTLESS_RATIO = 10.0
"""The antennas are the same for all users, so a misfit of one user alone is a change in the room."""


@dataclass(frozen=True, eq=False)
class Visit:
    """What was measured at one pose, and what the map had predicted there."""

    observation: Observation
    repeats: Repeats
    best: Allocation
    """The best powers for the measured channel."""
    predicted: Allocation | None
    """The same for the map's channel. None while there is no map."""
    stage: str
    """Why the pose was visited: `fixed`, `survey`, `refine` or `return`."""

    @property
    def shortfall(self) -> float:
        """The share by which the objective fell short of the prediction. It is negative if it was higher."""
        if self.predicted is None or self.predicted.objective_value <= 0:
            return 0.0
        return 1 - self.best.objective_value / self.predicted.objective_value


class Surveyor:
    """Measures poses at full power. The elements in `unused` stay straight ahead, and are left out."""

    def __init__(
        self,
        probe: Probe,
        scenario: Scenario,
        *,
        unused: Sequence[int] = (),
        record: EventCallback | None = None,
        patterns: ElementPatterns | None = None,
    ) -> None:
        self.probe = probe
        self.scenario = scenario
        self.unused = unused
        self.reach = reach_of(scenario)
        self.planned_link = with_margin(scenario.link, RATE_MARGIN_BPS_HZ)
        self.observations: list[Observation] = []
        self.visits: list[Visit] = []
        self.mounts = MountCheck(scenario, self.observations)
        self._record = record
        self._lobes = Lobes.expected(scenario, patterns)
        self._fit: MapFit | None = None
        self._map: ChannelMap | None = None

    @property
    def heard(self) -> Bools:
        """(K,) true for each user who was heard at some pose."""
        return np.asarray(np.any([seen.heard for seen in self.observations], axis=0))

    def best_powers(self, channel: Complexes, noise_mw: float) -> Allocation:
        """Return the best powers for a channel, with a margin on the rate limit."""
        return best_for_heard(channel, noise_mw, self.planned_link, self.heard)

    def visit(self, boresights: Floats, stage: str) -> None:
        """Make one move, and measure there. Every pose of the search is brought within reach here."""
        self.probe.point(self.reach.nearest(boresights), self.reach.max_zenith_deg, self.unused)
        self.measure(stage)

    def measure(self, stage: str) -> None:
        """Sound the present pose until it is known well enough for the map, and record it."""
        probe = self.probe
        repeats = sound_for_map(probe, self.unused, is_first=not self.observations)
        observation = Observation.of(probe.boresights, repeats)
        self.observations.append(observation)
        in_use = probe.in_use(self.unused)
        noise_mw = observation.sounding.noise_mw
        expected = None if self._map is None else self._map.channel(probe.boresights) * in_use[:, None]
        predicted = None if expected is None else self.best_powers(expected, noise_mw)
        best = self.best_powers(repeats.mean, noise_mw)
        self.visits.append(Visit(observation, repeats, best, predicted, stage))
        if self._map is not None:
            self.mounts.note_expected(self._map)
        self.mounts.find_frozen(in_use)
        if self._record:
            self._record(self._event(expected))

    def _event(self, expected: Complexes | None) -> MoveEvent:
        """Return the record of the last visit, with the measured SNRs beside those that the map predicted."""
        visit = self.visits[-1]
        measured = visit.observation.sounding

        def snr_db(channel: Complexes) -> Floats:
            snr = np.abs(channel) ** 2 * self.scenario.link.max_power_mw / measured.noise_mw
            return np.where(measured.channel == 0, np.nan, to_db(snr).round(2))

        return MoveEvent(
            move=self.probe.moves,
            stage=visit.stage,
            ee_bps_hz_per_w=visit.best.ee_bps_hz_per_w,
            objective_value=visit.best.objective_value,
            ee_predicted_bps_hz_per_w=visit.predicted.ee_bps_hz_per_w if visit.predicted else None,
            snr_predicted_db=None if expected is None else snr_db(expected),
            snr_db=None if expected is None else snr_db(measured.channel),
        )

    def restless_users(self) -> list[int]:
        """Return the users whose channel the last map explains badly, and far worse than another's."""
        if self._fit is None or not self.heard.any():
            return []
        unexplained = self._fit.unexplained
        limit = max(RESTLESS_SHARE, RESTLESS_RATIO * unexplained[self.heard].min())
        return np.flatnonzero(unexplained > limit).tolist()

    def fit_map(self) -> ChannelMap:
        """Return the channel map of all observations so far. It allows for the mounts' proven faults."""
        earlier = self._fit
        if earlier is None or earlier.pose_count < len(self.observations):
            in_use = self.probe.in_use(self.unused)
            starts: list[Prior | Lobes] = [earlier.prior] if earlier and earlier.pose_count > 2 else []
            if not starts or len(self.observations) * in_use.sum() <= ROWS_TO_TRUST_A_FIT:
                starts.append(self._lobes)
            fits = [fit_observations(self.observations, self.scenario.array, each, in_use) for each in starts]
            self._fit = min(fits, key=lambda fit: fit.misfit)
            self.mounts.find_suspects(self._fit)
            self._fit.assume_stuck(self.mounts.faults)
            self._map = self._fit.channel_map(median_noise_mw(self.observations))
        assert self._map is not None
        return self._map
