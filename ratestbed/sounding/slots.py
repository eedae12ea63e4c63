"""The clock of a stepped switch: which samples of a capture belong to which slot."""

import math
from dataclasses import dataclass

import numpy as np

from ratestbed.errors import DeviceError
from ratestbed.model.arrays import Complexes, Floats, Ints

CLOCK_TOLERANCE = 0.008
"""How far the slot may be from its nominal length. An Arduino's resonator is up to 0.5% off."""

_PARTS_PER_SLOT = 32
_LEAST_CYCLES = 16
_LEAST_PATTERN_RATIO = 10.0  # of the power's pattern to what noise alone would give


class LockError(DeviceError):
    """The slots of the switch could not be found in a capture beyond doubt."""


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


def find_slot_clock(samples: Complexes, nominal_slot_samples: float, slot_count: int) -> SlotClock:
    """Find the slots of a switch that goes round its ports in turn, from the received power alone.

    This works for any signal, modulated or not. The quietest slot is taken to be the load and is numbered 0.
    A dead element can be mistaken for the load, so use this only where the order of the rows does not matter.

    Args:
        samples: One gap-free capture, at least 16 cycles long.
        nominal_slot_samples: The slot that the firmware was asked for, in samples.
        slot_count: Slots in one cycle, the load's included.

    Raises:
        LockError: The power does not repeat with the switch's cycle.
    """
    nominal_cycle = nominal_slot_samples * slot_count
    if len(samples) < _LEAST_CYCLES * nominal_cycle:
        raise LockError(
            f"the capture holds fewer than {_LEAST_CYCLES} cycles of the switch. Take a longer one"
        )
    power = np.abs(samples - samples.mean()) ** 2
    # A short burst of interference must not outweigh the pattern.
    power = np.minimum(power, 2 * np.quantile(power[::7], 0.98))
    power -= power.mean()
    cycle_samples = _cycle_of(power, nominal_cycle, slot_count)
    slot_samples = cycle_samples / slot_count
    start = _quietest_slot_start(power, cycle_samples, slot_count)
    return SlotClock(slot_samples, start, slot_count)


def _cycle_of(power: Floats, nominal_cycle: float, slot_count: int) -> float:
    """Find the period whose harmonics hold the most of the power's spectrum."""
    from scipy.fft import next_fast_len, rfft

    size = next_fast_len(4 * len(power), real=True)
    spectrum = np.abs(rfft(power.astype(np.float32), size)) ** 2
    harmonics = np.arange(1, min(2 * slot_count, int(nominal_cycle / 2.1)) + 1)
    nominal_bin = size / nominal_cycle
    step = 0.25 / harmonics[-1]
    candidates = np.arange(nominal_bin * (1 - CLOCK_TOLERANCE), nominal_bin * (1 + CLOCK_TOLERANCE), step)
    lines = np.interp(np.outer(candidates, harmonics), np.arange(len(spectrum)), spectrum)
    scores = lines.sum(1)
    best = int(scores.argmax())
    # Half way between the harmonics there is only noise and modulation.
    between = np.round(candidates[best] * (harmonics + 0.5)).astype(np.int64)
    floor = spectrum[np.minimum(between[:, None] + np.arange(-8, 9), len(spectrum) - 1)].mean(1).sum()
    if not scores[best] > _LEAST_PATTERN_RATIO * floor:
        raise LockError(
            "the received power does not follow the switch. Check that the users are heard, "
            "and the switch's supply and address lines"
        )
    return float(size / candidates[best])


def _quietest_slot_start(power: Floats, cycle_samples: float, slot_count: int) -> float:
    """Fit one level to each slot of the mean cycle, and return where the lowest begins."""
    part_count = slot_count * _PARTS_PER_SLOT
    part_samples = cycle_samples / part_count
    edges = np.arange(int(len(power) / cycle_samples) * part_count + 1) * part_samples
    running_sum = np.concatenate([[0], np.cumsum(power)])
    parts = np.diff(np.interp(edges, np.arange(len(running_sum)), running_sum))
    mean_cycle = parts.reshape(-1, part_count).mean(0)
    within_slot = (np.arange(part_count)[:, None] + np.arange(_PARTS_PER_SLOT)) % part_count
    levels = mean_cycle[within_slot].sum(1).reshape(slot_count, _PARTS_PER_SLOT)
    offset = int((levels**2).sum(0).argmax())
    quietest = int(levels[:, offset].argmin())
    return (quietest * _PARTS_PER_SLOT + offset) * part_samples
