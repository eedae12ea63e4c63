"""The channel map of a recorded survey, for trying another method or scheme without the bench."""

from pathlib import Path

import numpy as np

from ratestbed.errors import InputError
from ratestbed.files.stored import FloatArray
from ratestbed.loop.channel_map import ChannelMap, Lobes, MapFit
from ratestbed.loop.closed import MAX_SURVEY_MOVES
from ratestbed.model.geometry import to_boresights
from ratestbed.optimizer.choices import SETTING_KEYS
from ratestbed.optimizer.solution import Solution
from ratestbed.records.arrays import Run
from ratestbed.records.jobs import Setting

_MIN_POSES = 3


def recorded_map(run: Run, folder: Path) -> ChannelMap:
    """Fit the channel map to every move of a run, or to the last survey of an experiment or of tracking."""
    usable = run.counted & ~np.isnan(run.zenith_deg).any(1)
    if run.command != "run":
        surveys = [event for event in run.events if event["kind"] == "survey"]
        usable &= np.isin(
            run.move, range(surveys[-1]["first_move"], surveys[-1]["last_move"] + 1) if surveys else []
        )
    # The first sounding of a move is the one at full power.
    rows = np.flatnonzero(usable)[np.unique(run.move[usable], return_index=True)[1]][: 2 * MAX_SURVEY_MOVES]
    if len(rows) < _MIN_POSES:
        raise InputError(
            f"{folder}: it holds {len(rows)} surveyed poses, and a map needs {_MIN_POSES}. "
            "Name the folder of a closed loop, or resume this one first"
        )
    channels = run.channel[rows] * run.channel[rows[-1]].any(1)[:, None]  # an element may have died meanwhile
    boresights = to_boresights(run.zenith_deg[rows], run.azimuth_deg[rows])
    fit = MapFit(boresights, channels, run.scenario.array, Lobes.expected(run.scenario, None))
    return fit.channel_map(float(np.median(run.noise_mw[rows])))


class ReplayResult(Setting):
    """What the optimizer predicts on a recorded map. The fields are the JSON keys of `replay`."""

    status: str
    message: str
    method: str
    scheme: str
    time_shares: FloatArray | None
    predicted: bool
    simulated: bool
    ee_recorded_bps_hz_per_w: float | None


def replay_result(run: Run, solution: Solution) -> ReplayResult:
    """Return a solution on the recorded map, beside the EE that the run measured."""
    keys = ("status", "message", "method", "scheme", *SETTING_KEYS, "time_shares")
    return ReplayResult(
        **{key: getattr(solution, key) for key in keys},
        predicted=True,
        simulated=run.simulated,
        ee_recorded_bps_hz_per_w=(run.result or {}).get("ee_bps_hz_per_w"),
    )
