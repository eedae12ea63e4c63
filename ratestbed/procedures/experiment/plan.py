"""An experiment's plan, and the trials that it asks for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, ValidationError, model_validator

from ratestbed.model.scenario import Scenario
from ratestbed.model.table import Name, Table
from ratestbed.records.results import MAX_MOVES

MAX_SWEEP_POINTS = 200
MAX_TRIALS = 20_000
NO_ISOTROPIC = (
    "ia-noma needs omnidirectional antennas on the mounts. "
    "Fit them, and run it on a bench file with directivity = 0"
)

Scheme = Literal["ra-noma", "ra-sdma", "ra-tdma", "ia-noma", "fa-noma"]
BuiltInStrategy = Literal["closed-loop", "paper", "open-loop"]
FIXED_SCHEMES = ("fa-noma", "ia-noma")
FIXED = "fixed"
"""The `strategy` of a trial under a scheme whose antennas do not turn. It serves every strategy."""
_Values = Annotated[tuple[float, ...], Field(min_length=1, max_length=MAX_SWEEP_POINTS)]

SWEEP_LABELS = {
    "max_moves": "Most moves",
    "max_zenith_deg": "Maximum zenith angle (°)",
    "active_elements": "Active elements",
    "max_power_dbm": "Maximum power (dBm)",
    "min_rate_bps_hz": "Rate limit (bit/s/Hz)",
    "circuit_power_dbm": "Circuit power (dBm)",
}


class ExperimentSweep(Table):
    """Lists the values of the quantity that an experiment sweeps. At most one key is given."""

    max_moves: _Values | None = Field(None, description="budgets of moves, such as [4, 8, 16]")
    max_zenith_deg: _Values | None = Field(
        None, description="limits of the zenith angle in degrees, such as [0, 20, 40, 60]"
    )
    active_elements: _Values | None = Field(
        None, description="numbers of elements, taken from the centre outward, such as [1, 4, 9]"
    )
    max_power_dbm: _Values | None = Field(
        None, description="each user's highest power in dBm, such as [-20, -10, 0]"
    )
    min_rate_bps_hz: _Values | None = Field(None, description="rate limits in bit/s/Hz, such as [0, 2, 4]")
    circuit_power_dbm: _Values | None = Field(None, description="circuit powers in dBm, such as [0, 10, 20]")

    @model_validator(mode="after")
    def _one_key(self) -> Self:
        """Refuse a sweep of two quantities at once."""
        given = self.model_dump(exclude_none=True)
        if len(given) > 1:
            raise ValueError(
                f"{' and '.join(given)} are given. Sweep one, and write another plan for the next"
            )
        return self

    @property
    def key(self) -> str | None:
        """The name of the swept quantity, if there is one."""
        return next(iter(self.model_dump(exclude_none=True)), None)

    @property
    def values(self) -> tuple[float | None, ...]:
        """The sweep points. Without a sweep there is one, which is None."""
        return getattr(self, self.key) if self.key else (None,)


@dataclass(frozen=True)
class Trial:
    """One combination of sweep point, scheme and strategy, in one repeat in one room."""

    room: int
    repeat: int
    value: float | None
    scheme: str
    strategy: str

    def rng(self, seed: int) -> np.random.Generator:
        """Return the trial's own generator, which follows from the seed and from nothing that came before."""
        identity = f"{self.room} {self.repeat} {self.value} {self.scheme} {self.strategy}"
        return np.random.default_rng([seed, *identity.encode()])


@dataclass(frozen=True)
class TrialConditions:
    """What every strategy is given at one value of the sweep."""

    scenario: Scenario
    max_moves: int
    unused: Sequence[int] = ()
    """The elements that are left out: those farthest from the centre."""


class ExperimentPlan(Table):
    """Says what an experiment compares, along which sweep, and how often."""

    format_version: Literal[1] = Field(1, description="a newer file needs a newer ratestbed")
    name: Name | None = Field(None, description="the title of the report")
    rooms: int = Field(
        1, ge=1, le=1000, description="how many placings of the users the results are pooled over, such as 8"
    )
    repeats: int = Field(3, ge=1, le=1000, description="how often each trial is made in each room, such as 3")
    max_moves: int = Field(
        16, ge=1, le=MAX_MOVES, description="the most moves of one strategy, which starts straight ahead"
    )
    schemes: tuple[Scheme, ...] = Field(
        ("ra-noma",), min_length=1, description="the ways of sharing the channel that are compared"
    )
    strategies: tuple[BuiltInStrategy, ...] = Field(
        ("closed-loop",), description="the built-in ways of finding a setting that are compared"
    )
    measure: Literal["sounding", "link"] = Field(
        "sounding", description='"link" also sends real frames at each setting, and counts the bits delivered'
    )
    sweep: ExperimentSweep = Field(
        default_factory=ExperimentSweep, description="the one quantity that changes along the curve"
    )

    @model_validator(mode="after")
    def _no_waste(self) -> Self:
        """Refuse values that are listed twice, and plans that are too long."""
        lists = {
            "schemes": self.schemes,
            "strategies": self.strategies,
            f"sweep.{self.sweep.key}": self.sweep.values,
        }
        for key, values in lists.items():
            if len(set(values)) < len(values):
                raise ValueError(f"{key} holds a value twice. Use `repeats` for that")
        count = self.rooms * self.repeats * math.prod(len(values) or 1 for values in lists.values())
        if count > MAX_TRIALS:
            raise ValueError(f"{count} trials are over the limit of {MAX_TRIALS}. Lower rooms or repeats")
        return self

    def schemes_on(self, scenario: Scenario) -> list[Scheme]:
        """Return the schemes that this bench can run. IA-NOMA needs isotropic antennas on the mounts."""
        return [scheme for scheme in self.schemes if scheme != "ia-noma" or scenario.array.directivity == 0]

    @property
    def needs_positions(self) -> bool:
        """Whether a built-in strategy works from a model of where the users are."""
        return bool(set(self.strategies) - {"closed-loop"})

    def blocks(self, scenario: Scenario, seed: int, own_strategies: Sequence[str] = ()) -> list[list[Trial]]:
        """List all trials, in blocks that share a room, a repeat and a sweep value.

        The blocks of a repeat are shuffled, and so are the trials of a block, so that drift favours none.
        """
        rng = np.random.default_rng(seed)
        entries = [
            (scheme, strategy)
            for scheme in self.schemes_on(scenario)
            for strategy in ([FIXED] if scheme in FIXED_SCHEMES else [*self.strategies, *own_strategies])
        ]
        values = self.sweep.values
        return [
            [Trial(room, repeat, values[point], *entries[entry]) for entry in rng.permutation(len(entries))]
            for room in range(self.rooms)
            for repeat in range(self.repeats)
            for point in rng.permutation(len(values))
        ]

    def conditions(self, scenario: Scenario, value: float | None) -> TrialConditions:
        """Return what the strategies are given at a value of the sweep."""
        key = self.sweep.key
        if value is None or key is None:
            return TrialConditions(scenario, self.max_moves)
        if key == "max_moves":
            return TrialConditions(scenario, int(value))
        if key == "active_elements":
            places_m = scenario.element_positions_m
            from_centre_m = np.linalg.norm(places_m - places_m.mean(0), axis=1).round(6)
            unused = np.argsort(from_centre_m, kind="stable")[int(value) :].tolist()
            return TrialConditions(scenario, self.max_moves, unused)
        return TrialConditions(scenario.changed(**{key: value}), self.max_moves)

    def check(self, scenario: Scenario) -> None:
        """Raise a ValueError if the plan asks for more than this bench allows."""
        key = self.sweep.key
        ceilings = {
            "max_zenith_deg": scenario.array.max_zenith_deg,
            "max_power_dbm": scenario.link.max_power_dbm,
            "active_elements": scenario.element_count,
            "max_moves": MAX_MOVES,
        }
        for value in (value for value in self.sweep.values if value is not None):
            if key in ceilings and value > ceilings[key]:
                raise ValueError(f"sweep.{key}: {value:g} is above the bench's {ceilings[key]:g}. Lower it")
            if key in ("active_elements", "max_moves") and (value < 1 or value % 1):
                raise ValueError(f"sweep.{key}: {value:g} is no count. Use whole numbers from 1")
            try:
                self.conditions(scenario, value)
            except ValidationError as error:
                raise ValueError(f"sweep.{key}: {value:g}: {error.errors()[0]['msg']}") from None
        if not self.schemes_on(scenario):
            raise ValueError(f"schemes: {NO_ISOTROPIC}")
        if self.needs_positions and not scenario.users_are_placed:
            raise ValueError(
                "strategies: `paper` and `open-loop` need to know where the users are. "
                "Give each user a position_m in the bench file"
            )
