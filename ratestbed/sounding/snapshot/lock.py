"""Finding the switch's clock from one user's pilot, and how much better it fits than any other."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from ratestbed.model.arrays import Bools, Complexes, Floats, Ints
from ratestbed.sounding.samples import phasors, power
from ratestbed.sounding.slots import Schedule, SlotClock

_PARTS = 12  # of a slot, in the first search for the start
_REFINING_STEPS = (1 / 8, 1 / 32, 1 / 128)  # of a slot
_LEAST_MARGIN = 25.0  # a natural logarithm of the likelihood ratio
_LEAST_MARGIN_SHARE = 0.005  # of the pilot's energy, for errors that are not noise
_LARGEST_DRIFT = 0.1  # slots over the whole capture
_FLAT_SHARE = 0.01


@dataclass(frozen=True)
class Lock:
    """The best clock for one pilot, and the evidence for it."""

    clock: SlotClock
    frequency: float
    """Of the pilot, in cycles a sample."""
    energy: float
    """What this clock explains of the pilot, in units of the noise."""
    margin: float
    """How much more that is than any clock that starts half a slot or more away."""
    is_flat: bool
    """Whether the pilot is strong and the same in every slot, as if the switch stood still."""

    @property
    def is_certain(self) -> bool:
        return self.margin > max(_LEAST_MARGIN, _LEAST_MARGIN_SHARE * self.energy)


def comb_offsets(schedule: Schedule) -> Ints:
    """Return by how many cycle rates a pilot may differ from the strongest line of its comb."""
    reach = math.ceil(0.75 * schedule.slot_count)
    return np.arange(-reach, reach + 1)


class _Integrator:
    """Sums a pilot, shifted to zero frequency, between any two moments of the capture."""

    def __init__(self, samples: Complexes, frequency: float, clean_before: Floats) -> None:
        baseband = phasors(np.array([-frequency]), len(samples))[0]
        baseband *= samples
        self.length = len(samples)
        self._sum_before = np.zeros(len(samples) + 1, dtype=np.complex128)
        np.cumsum(baseband, out=self._sum_before[1:])
        self._clean_before = clean_before

    def between(self, edges: Floats) -> tuple[Complexes, Floats]:
        """Return the sum, and the number of clean samples, between neighbouring edges on the last axis."""
        indices = np.clip(np.round(edges).astype(np.int64), 0, self.length)
        return np.diff(self._sum_before[indices]), np.diff(self._clean_before[indices])


def find_lock(
    samples: Complexes, is_clean: Bools, line_frequency: float, cycle_samples: float, schedule: Schedule
) -> Lock:
    """Find the start and the length of the cycle, and the frequency of the pilot.

    Args:
        samples: The capture, with zeros where it is not clean.
        is_clean: The samples that no burst hit.
        line_frequency: Any line of the pilot's comb, in cycles a sample.
        cycle_samples: A first estimate of the cycle's length.
        schedule: The order of the ports.
    """
    clean_before = np.concatenate([[0.0], np.cumsum(is_clean)])
    at_line = _Integrator(samples, line_frequency, clean_before)
    for _ in range(2):
        lock = _search_starts(at_line, line_frequency, cycle_samples, schedule)
        at_pilot = _Integrator(samples, lock.frequency, clean_before)
        clock = _refine(at_pilot, lock.clock, schedule)
        drift_slots = abs(clock.cycle_samples / cycle_samples - 1) * len(samples) / clock.slot_samples
        cycle_samples = clock.cycle_samples
        # A cycle of the wrong length has smeared the search, so the rivals must be judged again.
        if drift_slots < _LARGEST_DRIFT:
            break
    comb_offset = round((lock.frequency - line_frequency) * cycle_samples)
    return replace(lock, clock=clock, frequency=line_frequency + comb_offset / cycle_samples)


def _mean_cycle(at_line: _Integrator, cycle_samples: float, slot_count: int) -> tuple[Complexes, float]:
    """Average the cycles, in parts of a slot. Also return the error variance of one slot of that average.

    The variance comes from the scatter between the cycles, so it includes other users and interference.
    """
    cycles = int(at_line.length / cycle_samples)
    part_count = slot_count * _PARTS
    sums, sizes = at_line.between(np.arange(cycles * part_count + 1) * cycle_samples / part_count)
    sums = sums.reshape(cycles, part_count)
    sizes = sizes.reshape(cycles, part_count)
    mean_cycle = sums.sum(0) / np.maximum(sizes.sum(0), 1)
    deviations = (sums - mean_cycle * sizes).reshape(cycles, slot_count, _PARTS).sum(2)
    samples_per_slot = max(sizes.sum() / slot_count, 1)
    variance = power(deviations).sum(0).mean() / samples_per_slot**2 * cycles / (cycles - 1)
    return mean_cycle, max(float(variance), 1e-12)


@functools.cache
def _shifted_rows(schedule: Schedule) -> Floats:
    """Return each row's pattern of slots, scaled to length 1, for every shift of the cycle."""
    unit_rows = schedule.membership / np.sqrt(schedule.membership.sum(0))
    return np.concatenate([np.roll(unit_rows, shift, axis=0).T for shift in range(schedule.slot_count)])


def _explained_energy(mean_cycle: Complexes, schedule: Schedule) -> Floats:
    """Fit one amplitude to each row, for every comb offset and every start. Returns (offsets, starts)."""
    slot_count = schedule.slot_count
    part_count = len(mean_cycle)
    offsets = comb_offsets(schedule)
    at_pilot = mean_cycle * phasors(-offsets / part_count, part_count)
    wrapped = np.concatenate([np.zeros((len(offsets), 1)), at_pilot, at_pilot[:, : _PARTS - 1]], axis=1)
    running = np.cumsum(wrapped, axis=1)
    slot_means = (running[:, _PARTS:] - running[:, :-_PARTS]) / _PARTS
    by_slot = slot_means.reshape(len(offsets), slot_count, _PARTS).transpose(1, 0, 2).reshape(slot_count, -1)

    fitted = _shifted_rows(schedule) @ np.ascontiguousarray(by_slot).view(np.float64)
    fitted = fitted.reshape(slot_count, -1, fitted.shape[1])
    real_and_imaginary = np.einsum("srk,srk->sk", fitted, fitted)
    energy = real_and_imaginary[:, ::2] + real_and_imaginary[:, 1::2]
    energy = energy.reshape(slot_count, len(offsets), _PARTS)
    return np.asarray(energy.transpose(1, 0, 2).reshape(len(offsets), part_count))


def _search_starts(
    at_line: _Integrator, line_frequency: float, cycle_samples: float, schedule: Schedule
) -> Lock:
    """Try every start of the cycle, with every line of the comb as the pilot."""
    slot_count = schedule.slot_count
    mean_cycle, variance = _mean_cycle(at_line, cycle_samples, slot_count)
    energy = _explained_energy(mean_cycle, schedule) / variance
    offset, start = np.unravel_index(energy.argmax(), energy.shape)
    by_start = np.roll(energy.max(0), -start)
    best_rival = by_start[_PARTS // 2 : 1 - _PARTS // 2].max()
    steady_energy = slot_count * abs(mean_cycle.mean()) ** 2 / variance
    varying_energy = by_start[0] - steady_energy
    slot_samples = cycle_samples / slot_count
    return Lock(
        clock=SlotClock(slot_samples, float(start) * slot_samples / _PARTS, slot_count),
        frequency=line_frequency + float(comb_offsets(schedule)[offset]) / cycle_samples,
        energy=float(by_start[0]),
        margin=float(by_start[0] - best_rival),
        is_flat=bool(varying_energy < _FLAT_SHARE * steady_energy),
    )


def _refine(at_pilot: _Integrator, clock: SlotClock, schedule: Schedule) -> SlotClock:
    """Move the first and the last switching of the capture until the slots explain the most."""
    first_slot = math.floor(-clock.start / clock.slot_samples) - 1
    slots = first_slot + np.arange(math.ceil(at_pilot.length / clock.slot_samples) + 4)
    membership = schedule.membership[slots[:-1] % clock.slot_count]
    edges = clock.start + slots * clock.slot_samples
    progress = np.linspace(0, 1, len(edges))
    # Staying put comes first, so that it wins a tie.
    moves = np.array([0, -1, 1, -2, 2, -3, 3])
    shifts = (moves[:, None, None] * (1 - progress) + moves[:, None] * progress).reshape(-1, len(edges))
    for step in _REFINING_STEPS:
        candidates = edges + step * clock.slot_samples * shifts
        sums, sizes = at_pilot.between(candidates)
        energy = (power(sums @ membership) / np.maximum(sizes @ membership, 1)).sum(1)
        edges = candidates[energy.argmax()]
    slot_samples = float(edges[-1] - edges[0]) / (len(edges) - 1)
    return SlotClock(slot_samples, float(edges[0]) - first_slot * slot_samples, clock.slot_count)
