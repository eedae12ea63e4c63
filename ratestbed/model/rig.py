"""All that the closed loop knows of hardware."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Protocol

from ratestbed.model.arrays import Complexes, Floats


@dataclass(frozen=True, eq=False)
class Sounding:
    """One measurement of all channels.

    `channel` is (N, K): user k at P mW arrives at element n with P·|channel[n, k]|² mW.
    The column of a user who is switched off is zero. The fields after `noise_mw` are optional.
    """

    channel: Complexes
    noise_mw: float
    _: KW_ONLY
    powers_mw: Floats | None = None
    """The powers really sent, where the transmitters set them in steps."""
    error_variance: Floats | None = None
    """(N, K) expected |error|² of `channel`."""
    dead_elements: tuple[int, ...] = ()
    """Elements that no longer work. Their rows are left out."""
    warnings: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    """Further readings for the run record: numbers, text or arrays, with the unit in each key."""


class Rig(Protocol):
    def point(self, zenith_deg: Floats, azimuth_deg: Floats) -> None:
        """Move all mounts at once, and return when they have settled."""

    def set_powers(self, powers_mw: Floats) -> None: ...

    def sound(self) -> Sounding: ...
