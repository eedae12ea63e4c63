"""How far two soundings of one pose differ."""

import numpy as np

from ratestbed.model.arrays import Complexes, Floats
from ratestbed.model.rig import Sounding

ROOM_CHANGE_LIMIT = 0.2
"""Coming back to a pose changes a channel by a few percent. A user moved by 10 cm changes it by this much."""


def in_phase_with(channel: Complexes, other: Complexes) -> Complexes:
    """`channel`, with each user's common phase, which changes no SINR, turned to match `other`."""
    turned: Complexes = channel * np.exp(1j * np.angle((other * channel.conj()).sum(0)))
    return turned


def channel_change(before: Sounding, after: Sounding) -> Floats:
    """Per user, the size of the difference beyond noise, as a share of the stronger channel."""
    alive = np.ones(len(before.channel), dtype=bool)
    alive[[*before.dead_elements, *after.dead_elements]] = False
    first, second = before.channel[alive], after.channel[alive]
    difference = (np.abs(first - in_phase_with(second, first)) ** 2).sum(0)
    for sounding in (before, after):
        if sounding.error_variance is not None:
            difference -= 3 * np.nan_to_num(sounding.error_variance[alive], posinf=0).sum(0)
    strength = np.maximum((np.abs(first) ** 2).sum(0), (np.abs(second) ** 2).sum(0))
    change: Floats = np.sqrt(np.maximum(difference, 0) / np.where(strength > 0, strength, 1))
    return change
