"""The schedule and the clock of a stepped switch: which samples belong to which element."""

import math
from dataclasses import dataclass

import numpy as np

from ratestbed.errors import DeviceError
from ratestbed.model.arrays import Floats, Ints

CLOCK_TOLERANCE = 0.008
"""How far the slot may be from its nominal length. An Arduino's resonator is up to 0.5% off."""

LEAST_CYCLES = 8
"""The fewest cycles in a capture that leave enough repeats to tell a burst from the signal."""
LEAST_SLOT_SAMPLES = 39
MAX_STEPPED_ELEMENTS = 15
"""Four address lines select 16 ports, and one of them has the load."""

_LOAD_SLOTS = 3  # the load's reading is subtracted from every row, so it gets more time than an element


class LockError(DeviceError):
    """The slots of the switch could not be found in a capture beyond doubt."""


@dataclass(frozen=True)
class Schedule:
    """The order in which the switch visits its ports: the load, the elements, and the elements backwards.

    In a plain round robin a dead element looks like the load, and the start of the cycle is ambiguous.
    Here the two visits of each element are a distance apart that no other element has, so any one live
    element fixes the start. The cycle has an odd number of slots, or else it would look the same when
    shifted by half its length.
    """

    element_count: int

    @property
    def rows(self) -> Ints:
        """The row of each slot of the cycle. The load is the row after the last element."""
        elements = np.arange(self.element_count)
        return np.concatenate([np.full(_LOAD_SLOTS, self.element_count), elements, elements[::-1]])

    @property
    def slot_count(self) -> int:
        return _LOAD_SLOTS + 2 * self.element_count

    @property
    def membership(self) -> Floats:
        """A (slots, rows) matrix that is 1 where the slot belongs to the row."""
        return np.eye(self.element_count + 1)[self.rows]


@dataclass(frozen=True)
class SlotClock:
    """The timing of the switch within one capture, in samples."""

    slot_samples: float
    """The true length of one slot."""
    start: float
    """A moment at which slot 0 begins. Sample i lasts from i to i + 1."""
    slot_count: int
    """Slots in one cycle."""

    @property
    def cycle_samples(self) -> float:
        return self.slot_samples * self.slot_count

    def kept_samples(self, guard: float) -> int:
        """Return how many samples of a slot are left once `guard` are dropped at each end."""
        return math.floor(self.slot_samples - 2 * guard)

    def windows(self, length: int, guard: float) -> tuple[Ints, Ints]:
        """Locate the undisturbed part of every whole slot in a capture.

        Args:
            length: Samples in the capture.
            guard: Samples to drop on each side of every switching.

        Returns:
            The first kept sample of each slot, and each slot's number in the cycle. Every window is
            `kept_samples(guard)` long and lies in the middle of its slot.
        """
        kept = self.kept_samples(guard)
        first_slot = math.floor(-self.start / self.slot_samples)
        slots = first_slot + np.arange(math.ceil(length / self.slot_samples) + 1)
        centres = self.start + (slots + 0.5) * self.slot_samples
        firsts = np.round(centres - kept / 2).astype(np.int64)
        is_whole = (firsts >= 0) & (firsts + kept <= length)
        return firsts[is_whole], slots[is_whole] % self.slot_count
