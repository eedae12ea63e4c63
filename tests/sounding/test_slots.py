"""The slot clock of a plain round robin, on a modulated signal."""

import numpy as np
import pytest

from ratestbed.sounding.slots import LockError, SlotClock, find_slot_clock

LENGTH = 80_000


def stepped(rng, slot_samples, start, snr_db):
    """Two users' random symbols through nine elements and a load, and the true slot of each sample."""
    symbols = np.repeat(np.exp(2j * np.pi * rng.random((2, LENGTH // 400))), 400, axis=1)
    channel = np.vstack([np.zeros(2), rng.normal(size=(9, 2)) + 1j * rng.normal(size=(9, 2))]) / 2
    slots = np.floor((np.arange(LENGTH) + 0.5 - start) / slot_samples).astype(int) % 10
    noise = rng.normal(size=(LENGTH, 2)) @ [1, 1j] / np.sqrt(2)
    return 10 ** (snr_db / 20) * (channel[slots] * symbols.T).sum(1) + noise, slots


@pytest.mark.parametrize("seed", range(6))
def test_every_kept_sample_lies_in_its_own_slot(seed):
    rng = np.random.default_rng(seed)
    samples, true_slots = stepped(rng, 16 * rng.uniform(0.995, 1.005), rng.uniform(0, 160), snr_db=5 * seed)
    clock = find_slot_clock(samples, 16, 10)
    firsts, slots = clock.windows(LENGTH, guard=1.5)
    kept = firsts[:, None] + np.arange(clock.kept_samples(1.5))
    assert len(firsts) > LENGTH / 16.1 - 2
    assert (true_slots[kept] == slots[:, None]).all()


def test_noise_alone_is_refused():
    samples, _ = stepped(np.random.default_rng(0), 16, 0, snr_db=-100)
    with pytest.raises(LockError, match="does not follow the switch"):
        find_slot_clock(samples, 16, 10)


def test_windows_leave_out_the_slots_that_the_capture_cuts():
    firsts, slots = SlotClock(10, 25, 3).windows(40, guard=2)
    assert firsts.tolist() == [7, 17, 27]
    assert slots.tolist() == [1, 2, 0]
