"""Fitting a recorded sweep again, with no hardware."""

import re
from dataclasses import replace
from pathlib import Path

from ratestbed.calibration.estimate.result import calibrate
from ratestbed.calibration.estimate.substitution import with_absolute_gain
from ratestbed.calibration.file import FILE_NAME, Calibration, read_calibration
from ratestbed.calibration.plan import SweepPlan, load_plan, settled
from ratestbed.calibration.sweep.data import Sweep, read_sweep
from ratestbed.errors import InputError
from ratestbed.records.events import EVENTS_FILE


def _amended(sweep: Sweep, changes: SweepPlan, place: object) -> Sweep:
    """With other limits, or positions that were measured again. What was done at the bench stays."""
    places = {source.user: source for source in changes.sources if source.position_m}
    if unheard := places.keys() - set(sweep.plan.users):
        raise InputError(f"{place}: user {min(unheard)} was no source in this sweep. Remove it from sources")
    keys = changes.model_fields_set & {"limits", "position_error_m", "reference_antenna"}
    sources = tuple(places.get(source.user, source) for source in sweep.plan.sources)
    plan = sweep.plan.model_copy(update={"sources": sources, **{key: getattr(changes, key) for key in keys}})
    return replace(sweep, plan=settled(plan, sweep.bench, place))


def _is_record(path: Path) -> bool:
    if path.is_dir():
        return (path / EVENTS_FILE).is_file() or not (path / FILE_NAME).is_file()
    try:
        with path.open("rb") as file:
            return re.match(rb"\s*\{", file.read(100)) is not None
    except OSError:
        return True  # reading it as one says what is wrong


def find_sweep(path: Path, plan: Path | None = None) -> Sweep:
    """From its folder or its record, or from a calibration that refers to it."""
    if _is_record(path):
        sweep = read_sweep(path)
    else:
        calibration = read_calibration(path)
        record = (path if path.is_dir() else path.parent) / calibration.sweep.file
        if not record.is_file():
            raise InputError(f"{path}: its sweep, {record}, is gone. Name the sweep's own folder")
        sweep = read_sweep(record)
        if sweep.sha256 != calibration.sweep.sha256:
            raise InputError(f"{path}: {record} is not the sweep that it was made from. To fit that, name it")
        then = SweepPlan(
            sources=calibration.sources,
            limits=calibration.limits,
            position_error_m=calibration.position_error_m,
        )
        sweep = _amended(sweep, then, path)
    return _amended(sweep, load_plan(plan), plan) if plan else sweep


def find_substitution(path: Path, chosen: Path | None) -> Sweep | None:
    """The chosen sweep with a reference antenna, or else the one that the calibration at `path` used."""
    if chosen or _is_record(path):
        return find_sweep(chosen) if chosen else None
    earlier = read_calibration(path).substitution
    return read_sweep((path if path.is_dir() else path.parent) / earlier.file) if earlier else None


def refit(sweep: Sweep, substituted: Sweep | None, folder: Path) -> Calibration:
    calibration = calibrate(sweep, folder)
    return with_absolute_gain(calibration, substituted, folder) if substituted else calibration
