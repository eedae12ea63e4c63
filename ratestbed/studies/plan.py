"""What a study computes: a scenario, how its users are dropped, and the values that are swept."""

import math
from collections.abc import Mapping
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ratestbed.errors import InputError
from ratestbed.files.tomlfile import validate
from ratestbed.model.channel import FormulaChannel
from ratestbed.model.scenario import MAX_ELEMENTS, MAX_USERS, Array, LinkBudget, Scenario, User
from ratestbed.model.table import Table
from ratestbed.optimizer.choices import Method, Scheme
from ratestbed.optimizer.fields import FormulaField
from ratestbed.optimizer.problem import Problem

MAX_SWEEP_VALUES = 200
MAX_TASKS = 200_000

PAPER_ARRAY = {"nx": 3, "ny": 3, "directivity": 4, "max_zenith_deg": 60}
PAPER_LINK = {"wavelength_m": 0.125, "noise_dbm": -80, "max_power_dbm": 0, "min_rate_bps_hz": 0.2}
PAPER_SWEEPS: dict[str, tuple[float, ...]] = {
    "max_zenith_deg": (0, 10, 20, 30, 40, 50, 60, 70, 80, 90),
    "directivity": (0, 1, 2, 3, 4, 6, 8, 12),
    "elements": (4, 9, 16, 25, 36, 49),
}


class Placement(Table):
    """How users are dropped. The defaults are the paper's, with its sector centred on +z."""

    ground_users: int = Field(default=2, ge=0, le=MAX_USERS)
    aerial_users: int = Field(default=2, ge=0, le=MAX_USERS)
    sector_deg: float = Field(default=90, ge=0, le=360, description="the whole width")
    sector_centre_deg: float = Field(default=0, ge=-180, le=180, description="from +z toward +x")
    min_range_m: float = Field(default=50, gt=0, le=1e6, description="along the ground")
    max_range_m: float = Field(default=60, gt=0, le=1e6, description="along the ground")
    array_height_m: float = Field(default=5, ge=0, le=1e6, description="above the ground")
    aerial_height_m: float = Field(default=20, ge=0, le=1e6, description="above the ground")

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.min_range_m > self.max_range_m:
            raise ValueError("min_range_m is over max_range_m. Set both")
        if not 1 <= self.ground_users + self.aerial_users <= MAX_USERS:
            raise ValueError(f"ground_users and aerial_users must add up to 1 to {MAX_USERS}")
        return self

    def drop(self, seed: int, drop: int) -> tuple[User, ...]:
        """Each user has a random stream of its own, so a drop stays the same along any sweep."""
        users = []
        for kind, (count, height_m) in enumerate(
            [(self.ground_users, 0), (self.aerial_users, self.aerial_height_m)]
        ):
            for index in range(count):
                across, along = np.random.default_rng([seed, drop, kind, index]).random(2)
                bearing = math.radians(self.sector_centre_deg + (across - 0.5) * self.sector_deg)
                range_m = self.min_range_m + along * (self.max_range_m - self.min_range_m)
                position_m = (
                    range_m * math.sin(bearing),
                    height_m - self.array_height_m,
                    range_m * math.cos(bearing),
                )
                users.append(User(position_m=position_m))
        return tuple(users)


KEYS = (
    "elements",
    *(key for key in Array.model_fields if key != "positions_m"),
    *LinkBudget.model_fields,
    "users",
    *Placement.model_fields,
)


class Setup(Table):
    array: Array
    link: LinkBudget
    placement: Placement = Field(default_factory=Placement)
    users: tuple[User, ...] | None = None
    """Users who stay where they are, in place of random drops."""

    def changed(self, values: Mapping[str, float], source: str) -> "Setup":
        """A copy with other values for some of `KEYS`."""
        tables = self.model_dump()
        for name, number in values.items():
            for key, value in _spelled_out(name, number, source).items():
                table = next(table for table in ("array", "link", "placement") if key in tables[table])
                if table == "placement" and self.users:
                    raise InputError(f"{source}: {name} is about random drops. Leave out --keep-users")
                if key in ("nx", "ny", "spacing_m") and self.array.positions_m:
                    raise InputError(f"{source}: {name} needs a grid. Give nx and ny in place of positions_m")
                tables[table][key] = value
        return validate(Setup, tables, source)

    def scenario(self, seed: int, drop: int) -> Scenario:
        tables = {
            "array": self.array,
            "link": self.link,
            "users": self.users or self.placement.drop(seed, drop),
        }
        return validate(Scenario, tables, f"drop {drop}")


def _spelled_out(key: str, value: float, source: str) -> dict[str, float]:
    """`elements` as the squarest grid, and `users` as half on the ground and half in the air."""
    if key not in ("elements", "users"):
        return {key: value}
    count, most = int(value), MAX_ELEMENTS if key == "elements" else MAX_USERS
    if count != value or not 1 <= count <= most:
        raise InputError(f"{source}: {key} = {value:g} must be a whole number from 1 to {most}")
    if key == "users":
        return {"ground_users": count - count // 2, "aerial_users": count // 2}
    ny = max(side for side in range(1, math.isqrt(count) + 1) if count % side == 0)
    return {"nx": count // ny, "ny": ny}


class StudyPlan(Table):
    format_version: Literal[1] = Field(default=1, description="a newer study needs a newer ratestbed")
    setup: Setup
    sweeps: dict[str, tuple[float, ...]]
    convergence: bool
    schemes: tuple[Scheme, ...] = Field(min_length=1)
    method: Method
    drops: int = Field(ge=1)
    seed: int = Field(ge=0)

    def check(self) -> None:
        """Refuses now what would otherwise fail in the middle of the study."""
        points = sum(map(len, self.sweeps.values())) + self.convergence
        if points * self.drops > MAX_TASKS:
            raise InputError(
                f"{points} points × {self.drops} drops are over the limit of {MAX_TASKS}. Lower --drops"
            )
        swept = [({key: value}, f"--sweep {key}") for key, values in self.sweeps.items() for value in values]
        for values, source in swept + [({}, "--convergence")] * self.convergence:
            scenario = self.setup.changed(values, source).scenario(self.seed, 0)
            Problem(
                FormulaField(FormulaChannel(scenario), scenario.array.max_zenith_deg), scenario.link, "noma"
            )
