"""The schedule and the clock of the stepped switch."""

import numpy as np
import pytest

from ratestbed.sounding.slots import MAX_STEPPED_ELEMENTS, Schedule, SlotClock


@pytest.mark.parametrize("elements", range(1, MAX_STEPPED_ELEMENTS + 1))
def test_no_shift_of_the_schedule_puts_one_element_in_the_slots_of_another(elements):
    rows = Schedule(elements).rows
    places = [tuple(np.flatnonzero(rows == element)) for element in range(elements)]
    for shift in range(1, len(rows)):
        shifted = np.roll(rows, shift)
        assert not {tuple(np.flatnonzero(shifted == element)) for element in range(elements)} & set(places)


def test_windows_leave_out_the_slots_that_the_capture_cuts():
    firsts, slots = SlotClock(10, 25, 3).windows(40, guard=2)
    assert firsts.tolist() == [7, 17, 27]
    assert slots.tolist() == [1, 2, 0]
