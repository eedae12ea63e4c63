"""A sweep's record as arrays."""

import hashlib
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import numpy as np

from ratestbed.bench.file import BenchFile
from ratestbed.calibration.plan import MIN_POSES, SweepPlan
from ratestbed.errors import InputError
from ratestbed.files.tomlfile import validate
from ratestbed.files.writing import json_line
from ratestbed.model.arrays import Complexes, Floats
from ratestbed.model.channel import free_space
from ratestbed.model.geometry import rays
from ratestbed.model.units import from_db
from ratestbed.records.events import SoundingEvent
from ratestbed.records.history import events_path, read_history


@dataclass(frozen=True, eq=False)
class Sweep:
    """M poses of N elements, hearing K sources. What was not measured is NaN."""

    path: Path
    bench: BenchFile
    plan: SweepPlan
    axes_deg: Floats
    """(M, N, 2) raw commands."""
    read_back_deg: Floats
    channel: Complexes
    """(M, N, K)"""
    weak_channel: Complexes
    """The same at less power."""
    variance: Floats
    has_phase: bool
    bench_time_s: float
    warnings: tuple[str, ...]
    sha256: str
    """Of the poses and channels, so that later events in the record do not change it."""

    @property
    def sides(self) -> Floats:
        """(M, N, 2): the sign of each axis's last motion, and 0 before its first."""
        steps = np.sign(np.diff(self.axes_deg, axis=0, prepend=self.axes_deg[:1]))
        last_moved = np.maximum.accumulate(np.arange(len(steps))[:, None, None] * (steps != 0), axis=0)
        return np.take_along_axis(steps, last_moved, axis=0)

    @property
    def directions(self) -> Floats:
        """(N, K, 3) from each element to each source."""
        return rays(self.bench.element_positions_m, self.plan.positions_m)[0]

    @property
    def isotropic(self) -> Complexes:
        """(N, K): the channel between antennas of gain 1."""
        distances_m = rays(self.bench.element_positions_m, self.plan.positions_m)[1]
        return free_space(distances_m, self.bench.link.wavelength_m, self.bench.aperture_m2)


def _to_sweep(path: Path, bench: BenchFile, plan: SweepPlan, poses: list[list[SoundingEvent]]) -> Sweep:
    shape = len(poses), bench.element_count, len(plan.sources)
    channels, variance = np.full((2, *shape), np.nan, dtype=complex), np.zeros(shape)
    read_back_deg = np.full((*shape[:2], 2), np.nan)
    for index, events in enumerate(poses):
        for event in events:
            sounding, asked_mw = event.sounding(), np.array(event.asked.powers_mw)[plan.users]
            channel, is_weak = (
                sounding.channel[:, plan.users],
                asked_mw.max() < 0.5 * from_db(plan.power_dbm or 0.0),
            )
            heard = (asked_mw > 0) & (channel != 0) & (np.abs(channel) < 1e6)
            channels[int(is_weak), index][heard] = channel[heard]
            if sounding.error_variance is not None and not is_weak:
                variance[index][heard] = np.nan_to_num(sounding.error_variance[:, plan.users][heard])
            read_back_deg[index] = np.array(sounding.details.get("read_back_deg"), dtype=float)
    soundings = [event for events in poses for event in events]
    measured = json_line([[event.asked.as_json(), event.channel_re, event.channel_im] for event in soundings])
    axes_deg = np.array([events[0].asked.axes_deg for events in poses], dtype=float)
    return Sweep(
        path=path,
        bench=bench,
        plan=plan,
        axes_deg=np.asarray_chkfinite(axes_deg).reshape(read_back_deg.shape),
        read_back_deg=read_back_deg,
        channel=channels[0],
        weak_channel=channels[1],
        variance=variance,
        has_phase=not any(event.details.get("magnitudes_only") for event in soundings),
        bench_time_s=float(soundings[-1].time_s),
        warnings=tuple(dict.fromkeys(str(warning) for event in soundings for warning in event.warnings)),
        sha256=hashlib.sha256(measured.encode()).hexdigest(),
    )


def read_sweep(run: Path) -> Sweep:
    path, history = events_path(run), read_history(run)
    if history.start.command != "calibrate":
        raise InputError(
            f"{path}: this is a record of `{history.start.command}`. Name one of `calibrate run`"
        )
    bench = history.bench
    try:
        plan = validate(SweepPlan, history.start.options["plan"], path)
        poses = [
            list(events) for _, events in groupby(history.steps_of(SoundingEvent), lambda event: event.move)
        ]
        if len(poses) < MIN_POSES:
            raise InputError(
                f"{path}: {len(poses)} poses are too few to fit. Go on with `ratestbed resume {path.parent}`"
            )
        return _to_sweep(path, bench, plan, poses)
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path}: the record is damaged ({error!r}). Restore it from a copy") from None
