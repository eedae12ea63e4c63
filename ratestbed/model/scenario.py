"""The scenario: the array, the link budget and the users."""

import math
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from ratestbed.model.arrays import Floats
from ratestbed.model.geometry import grid_positions_m
from ratestbed.model.table import Name, Table, Vector
from ratestbed.model.units import SPEED_OF_LIGHT_M_S, from_db

MAX_ELEMENTS = 4096
MAX_USERS = 64


class Array(Table):
    nx: int | None = Field(None, ge=1, description="elements along x")
    ny: int | None = Field(None, ge=1, description="elements along y")
    spacing_m: float | None = Field(None, gt=0, le=10, description="in metres, not cm or mm, such as 0.2")
    positions_m: tuple[Vector, ...] | None = Field(None, min_length=1, description="[x, y, z] per element")
    directivity: float = Field(ge=0, le=1000, description="p of the gain cos^(2p), such as 4")
    max_zenith_deg: float = Field(ge=0, le=90, description="in degrees from +z, such as 60")

    @model_validator(mode="after")
    def _one_layout(self) -> Self:
        if self.positions_m is None and (self.nx is None or self.ny is None):
            raise ValueError("give both nx and ny for a grid, or list the elements in positions_m")
        if self.positions_m and self.nx and self.ny and self.nx * self.ny != len(self.positions_m):
            raise ValueError(
                f"positions_m lists {len(self.positions_m)} elements, but nx × ny is {self.nx * self.ny}. "
                "Remove nx and ny, or mend the list"
            )
        if self.count > MAX_ELEMENTS:
            raise ValueError(f"{self.count} elements are over the limit of {MAX_ELEMENTS}. Lower nx or ny")
        return self

    @property
    def count(self) -> int:
        return len(self.positions_m) if self.positions_m else (self.nx or 1) * (self.ny or 1)


class LinkBudget(Table):
    wavelength_m: float = Field(ge=1e-4, le=10, description="in metres, not mm or Hz: 0.125 is 2.4 GHz")
    aperture_m2: float | None = Field(None, gt=0, le=10, description="in m², such as 0.0012434")
    noise_dbm: float = Field(ge=-200, le=0, description="in dBm, not mW, such as -80")
    max_power_dbm: float = Field(ge=-100, le=60, description="per user, in dBm, not mW: 0 is 1 mW")
    circuit_power_dbm: float = Field(10, ge=-200, le=70, description="in dBm, not mW: 10 is 10 mW")
    min_rate_bps_hz: float = Field(ge=0, le=100, description="per user, in bit/s/Hz, not bit/s, such as 0.2")

    @property
    def frequency_hz(self) -> float:
        return SPEED_OF_LIGHT_M_S / self.wavelength_m

    @property
    def noise_mw(self) -> float:
        return from_db(self.noise_dbm)

    @property
    def max_power_mw(self) -> float:
        return from_db(self.max_power_dbm)

    @property
    def circuit_power_mw(self) -> float:
        return from_db(self.circuit_power_dbm)


class User(Table):
    name: Name | None = None
    position_m: Vector | None = Field(None, description="[x, y, z] in metres from the array's centre")


class Scenario(Table):
    array: Array
    link: LinkBudget
    users: tuple[User, ...] = Field(min_length=1, max_length=MAX_USERS, description="a [[users]] table each")

    @model_validator(mode="after")
    def _users_clear_of_the_array(self) -> Self:
        elements_m = self.element_positions_m
        for index, user in enumerate(self.users):
            if user.position_m and np.linalg.norm(elements_m - user.position_m, axis=1).min() < 1e-3:
                raise ValueError(f"users[{index}].position_m lies on an antenna. Move the user away")
        return self

    @property
    def element_count(self) -> int:
        return self.array.count

    @property
    def user_count(self) -> int:
        return len(self.users)

    @property
    def user_names(self) -> list[str]:
        return [user.name or f"user {index}" for index, user in enumerate(self.users)]

    @property
    def aperture_m2(self) -> float:
        return self.link.aperture_m2 or self.link.wavelength_m**2 / (4 * math.pi)

    @property
    def element_positions_m(self) -> Floats:
        array = self.array
        if array.positions_m:
            return np.array(array.positions_m)
        return grid_positions_m(array.nx or 1, array.ny or 1, array.spacing_m or self.link.wavelength_m / 2)

    @property
    def users_are_placed(self) -> bool:
        return all(user.position_m for user in self.users)

    @property
    def user_positions_m(self) -> Floats:
        for index, user in enumerate(self.users):
            if user.position_m is None:
                raise ValueError(f"users[{index}] has no position. Add position_m = [x, y, z] to it")
        return np.array([user.position_m for user in self.users])

    def changed(self, **values: Any) -> "Scenario":
        """A validated copy with other `users`, or other values for keys of [array] and [link]."""
        tables = self.model_dump(include=set(Scenario.model_fields))
        for key, value in values.items():
            table = tables if key == "users" else tables["array" if key in Array.model_fields else "link"]
            table[key] = value
        return Scenario.model_validate(tables)

    def warnings(self) -> list[str]:
        """Values that are allowed, but look as if they were meant in another unit."""
        array, link = self.array, self.link
        farthest_m = max((math.hypot(*user.position_m) for user in self.users if user.position_m), default=0)
        in_radians = 0 < array.max_zenith_deg < 1.6
        checks = [
            (in_radians, f"array.max_zenith_deg = {array.max_zenith_deg:g} looks like radians, not degrees"),
            (link.noise_dbm > -20, f"link.noise_dbm = {link.noise_dbm:g} is very high for a level in dBm"),
            (link.wavelength_m > 2, f"link.wavelength_m = {link.wavelength_m:g} looks like GHz or cm"),
            ((array.spacing_m or 0) > 3, f"array.spacing_m = {array.spacing_m} looks like centimetres"),
            (farthest_m > 2000, f"a user's position_m is {farthest_m:.0f} m away, which looks like mm"),
        ]
        return [warning for applies, warning in checks if applies]
