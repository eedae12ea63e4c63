"""Each user's SINR as a sounding predicts it, and the mode that follows."""

from collections.abc import Sequence

import numpy as np

from ratestbed.model.arrays import Complexes, Floats
from ratestbed.model.rates import interferers
from ratestbed.model.units import from_db, to_db
from ratestbed.modem.modes import LOWEST_MODE, THRESHOLDS_DB, Mode, choose_mode
from ratestbed.modem.timing import LinkTiming

DISTORTION_DB = -40.0
"""The share of each user's power that is assumed to be beyond decoding and cancelling, when modes are chosen.
Phase noise and the jitter of the switch cause it."""


def symbol_channel(
    channel: Complexes, powers_mw: Floats, noise_mw_per_hz: float, timing: LinkTiming
) -> Complexes:
    """Scale a sounded channel so that |entry|² is the SNR of one symbol at one element, after switching."""
    noise_mw = noise_mw_per_hz * timing.symbol_rate_bd * from_db(timing.switching_loss_db)
    return np.asarray(channel * np.sqrt(powers_mw / noise_mw))


def _mmse_sinr_db(channel: Complexes, user: int, shares: Floats) -> float:
    """One user's SINR behind an MMSE beamformer, when these shares of all users' powers disturb it."""
    disturbance = np.eye(len(channel)) + (channel * shares) @ channel.conj().T
    own = channel[:, user]
    return to_db(float(np.vdot(own, np.linalg.solve(disturbance, own)).real))


def predict_sinr_db(channel: Complexes, decoding_order: Sequence[int] | None) -> Floats:
    """Apply the paper's MMSE-SIC formula to a `symbol_channel`. With no order, nothing is cancelled."""
    shares = interferers(channel.shape[1], decoding_order)
    return np.array([_mmse_sinr_db(channel, user, row) for user, row in enumerate(shares)])


def choose_modes(channel: Complexes, decoding_order: Sequence[int] | None) -> list[Mode]:
    """Choose each user's mode for a `symbol_channel`.

    This is more careful than the paper's formula. It allows for distortion, and it does not count on
    cancelling a user that is too weak for even the most robust mode.
    """
    user_count = channel.shape[1]
    modes = [LOWEST_MODE] * user_count
    left_over = np.ones(user_count)
    for user in range(user_count) if decoding_order is None else decoding_order:
        shares = left_over.copy()
        shares[user] = from_db(DISTORTION_DB)
        sinr_db = _mmse_sinr_db(channel, user, shares)
        modes[user] = choose_mode(sinr_db)
        if decoding_order is not None and sinr_db >= THRESHOLDS_DB[LOWEST_MODE]:
            left_over = shares
    return modes
