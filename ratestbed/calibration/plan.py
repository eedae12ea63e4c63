"""The sweep plan: where the sources stand, how much to measure, and what counts as a pass."""

from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

from ratestbed.bench.file import BenchFile
from ratestbed.errors import InputError
from ratestbed.files.tomlfile import load_toml
from ratestbed.model.arrays import Floats
from ratestbed.model.table import Table, Vector

MAX_ELEMENTS = 256
MAX_SOURCES = 8
MIN_POSES = 24
MIN_REACH_DEG = 20


class Source(Table):
    user: int = Field(ge=0, description="which [[users]] of the bench file, counted from 0")
    position_m: Vector | None = Field(None, description="[x, y, z] in metres; default: the bench file's")


class Limits(Table):
    zero_deg: float = Field(8, gt=0, description="the largest zero error, in degrees")
    zero_ci95_deg: float = Field(3, gt=0, description="its widest interval, in degrees")
    scale_error: float = Field(0.15, gt=0, description="a share, not per cent, such as 0.15")
    backlash_deg: float = Field(3, gt=0, description="in degrees")
    relative_gain_db: float = Field(4, gt=0, description="to either side of the mean, in dB")
    p_ratio: float = Field(2, gt=1, description="between p and array.directivity, either way")
    rms_db: float = Field(3, gt=0, description="of the residual in the main lobe, in dB")


class ReferenceAntenna(Table):
    element: int = Field(ge=0, description="whose antenna it replaces in this sweep")
    gain_dbi: float = Field(ge=-20, le=60, description="from its certificate, in dBi")
    gain_ci95_db: float = Field(0.5, ge=0, le=10, description="from its certificate, in dB")


class SweepPlan(Table):
    format_version: Literal[1] = Field(1, description="a newer file needs a newer ratestbed")
    poses: int = Field(144, ge=MIN_POSES, le=2000, description="moves in all, such as 144")
    reach_deg: float | None = Field(
        None, ge=MIN_REACH_DEG, le=90, description="in degrees from +z, such as 60"
    )
    dwell_s: float = Field(0.08, ge=0, le=30, description="in seconds, on top of mounts.settle_s")
    power_dbm: float | None = Field(None, ge=-100, le=60, description="in dBm; default: link.max_power_dbm")
    position_error_m: float = Field(0.01, ge=1e-4, le=0.5, description="rms, in metres, such as 0.01")
    sources: tuple[Source, ...] = Field((), max_length=MAX_SOURCES)
    limits: Limits = Field(default_factory=Limits)
    reference_antenna: ReferenceAntenna | None = None

    @property
    def users(self) -> list[int]:
        return [source.user for source in self.sources]

    @property
    def positions_m(self) -> Floats:
        return np.array([source.position_m for source in self.sources])


def load_plan(path: Path | None) -> SweepPlan:
    return load_toml(SweepPlan, path) if path else SweepPlan()


def _placed_sources(plan: SweepPlan, bench: BenchFile, place: object) -> tuple[Source, ...]:
    sources = plan.sources or tuple(Source(user=k) for k, user in enumerate(bench.users) if user.position_m)
    placed: list[Source] = []
    for source in sources[:MAX_SOURCES] or (Source(user=0),):
        if source.user >= bench.user_count or source.user in (each.user for each in placed):
            raise InputError(
                f"{place}: sources: user {source.user} is listed twice or is not on the bench. "
                f"Name each of 0 to {bench.user_count - 1} at most once"
            )
        position_m = source.position_m or bench.users[source.user].position_m
        if position_m is None:
            raise InputError(
                f"{place}: calibration must know where the sources stand. Add position_m = [x, y, z] "
                f"to users[{source.user}] in the bench file, or to [[sources]] in a --plan"
            )
        placed.append(Source(user=source.user, position_m=position_m))
    return tuple(placed)


def settled(plan: SweepPlan, bench: BenchFile, place: object) -> SweepPlan:
    """The plan with all that it leaves to the bench filled in and checked. `place` names it in errors."""
    link, reference = bench.link, plan.reference_antenna
    reach_deg = plan.reach_deg or bench.array.max_zenith_deg
    power_dbm = link.max_power_dbm if plan.power_dbm is None else plan.power_dbm
    plan = plan.model_copy(
        update={
            "sources": _placed_sources(plan, bench, place),
            "reach_deg": reach_deg,
            "power_dbm": power_dbm,
        }
    )
    distances_m = np.linalg.norm(plan.positions_m[:, None] - bench.element_positions_m, axis=-1)
    zenith_deg = np.degrees(np.arctan2(np.hypot(*plan.positions_m.T[:2]), plan.positions_m[:, 2]))
    checks = [
        (
            bench.element_count > MAX_ELEMENTS,
            f"over the limit of {MAX_ELEMENTS} elements. Calibrate in parts",
        ),
        (reach_deg < MIN_REACH_DEG, f"a sweep needs {MIN_REACH_DEG}° or more. Set reach_deg in a --plan"),
        (power_dbm > link.max_power_dbm, "power_dbm is above link.max_power_dbm. Lower it"),
        (
            distances_m.min() < 2 * link.wavelength_m,
            "a source is within two wavelengths of an antenna. Move it",
        ),
        (distances_m.max() > 500, "a source is over 500 m away. Give position_m in metres"),
        (
            zenith_deg.min() > reach_deg,
            f"no source is within {reach_deg:g}° of +z. Move one, or raise reach_deg",
        ),
        (
            reference and reference.element >= bench.element_count,
            "reference_antenna.element is not on the bench. Count from 0",
        ),
    ]
    for applies, problem in checks:
        if applies:
            raise InputError(f"{place}: {problem}")
    return plan


def with_sources_placed(bench: BenchFile, plan: SweepPlan) -> BenchFile:
    """The bench as the plan has it set up."""
    places_m = {source.user: source.position_m for source in plan.sources if source.position_m}
    users = (
        user.model_copy(update={"position_m": places_m.get(k, user.position_m)})
        for k, user in enumerate(bench.users)
    )
    return bench.model_copy(update={"users": tuple(users)})
