"""The firmware's switch timer in closed form, so that nothing has to tick."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ratestbed.model.arrays import Floats, Ints
from ratestbed.twin.controllers.lines import ArduinoTiming, SwitchTimeline

_TIMER_HZ = 16e6
_REMEMBERED_CYCLES = 64
# The chance that an edge meets the millisecond tick is late_s times this rate.
_OTHER_INTERRUPTS_HZ = 1000


@dataclass(frozen=True, eq=False)
class _Cycle:
    """What one SWITCH command asked for. A single address is held."""

    start_s: float
    slot_s: float
    addresses: Ints


class Stepper:
    """Remembers the latest SWITCH commands, and works out the edges that they cause."""

    def __init__(self, timing: ArduinoTiming) -> None:
        self._timing = timing
        self._rng = np.random.default_rng(timing.seed)
        self._cycles: deque[_Cycle] = deque(maxlen=_REMEMBERED_CYCLES)
        self.hold(0, -math.inf)

    @property
    def is_stepping(self) -> bool:
        return len(self._cycles[-1].addresses) > 1

    def start(self, addresses: Sequence[int], slot_ticks: int, at_s: float) -> None:
        slot_s = slot_ticks / (_TIMER_HZ * (1 + self._timing.resonator_error))
        self._cycles.append(_Cycle(at_s, slot_s, np.array(addresses, dtype=np.int64)))

    def hold(self, address: int, at_s: float) -> None:
        self.start([address], 0, at_s)

    def timeline(self, start_s: float, duration_s: float) -> SwitchTimeline:
        """Return the edges of this time, supposing that no further command comes."""
        end_s = start_s + duration_s
        edges_s = [np.array([-math.inf])]
        addresses = [np.zeros(1, dtype=np.int64)]
        replaced_s = [*(cycle.start_s for cycle in self._cycles), math.inf][1:]
        for cycle, until_s in zip(self._cycles, replaced_s, strict=True):
            if cycle.start_s <= end_s and until_s > start_s:
                own_edges_s, own_addresses = self._edges(cycle, start_s, min(end_s, until_s))
                edges_s.append(np.minimum(own_edges_s, until_s))
                addresses.append(own_addresses)
        # An edge that is held up for longer than a slot holds up the next one too.
        all_edges_s = np.maximum.accumulate(np.concatenate(edges_s))
        first = int(np.searchsorted(all_edges_s, start_s, side="right")) - 1
        return SwitchTimeline(np.maximum(all_edges_s[first:], start_s), np.concatenate(addresses)[first:])

    def _edges(self, cycle: _Cycle, start_s: float, end_s: float) -> tuple[Floats, Ints]:
        """Return the edges of one cycle up to `end_s`, beginning a little before `start_s`."""
        if len(cycle.addresses) == 1:
            return np.array([cycle.start_s]), cycle.addresses
        timing = self._timing
        earliest_s = start_s - timing.jitter_s - timing.late_s
        first_slot = max(math.floor((earliest_s - cycle.start_s) / cycle.slot_s), 0)
        last_slot = math.floor((end_s - cycle.start_s) / cycle.slot_s)
        slots = np.arange(first_slot, last_slot + 1)
        delays_s = self._rng.uniform(0, timing.jitter_s, len(slots))
        is_held_up = self._rng.random(len(slots)) < timing.late_s * _OTHER_INTERRUPTS_HZ
        delays_s[is_held_up] += self._rng.uniform(0, timing.late_s, int(is_held_up.sum()))
        edges_s = cycle.start_s + slots * cycle.slot_s + delays_s
        return edges_s, cycle.addresses[slots % len(cycle.addresses)]
