"""What a receiver delivered, counted afterwards against what was sent."""

from collections.abc import Sequence

import numpy as np

from ratestbed.files.stored import Stored
from ratestbed.model.rates import ee_bps_hz_per_w
from ratestbed.model.units import from_db, to_db
from ratestbed.modem.messages import count_bit_errors
from ratestbed.modem.receiver import Decoded
from ratestbed.modem.transmission import Transmission

Capture = tuple[Transmission, Decoded]
"""What was sent, and what the two receivers made of it."""


class UserScore(Stored):
    """What arrived from one user. A user who did not send has no mode, no frames and no SINR."""

    name: str
    mode: str | None
    power_mw: float
    frames: int
    frames_ok: int
    """The frames that passed their CRC."""
    bit_errors: int
    """Wrong payload bits after decoding, in all frames."""
    bit_error_rate: float | None
    goodput_bps: float
    """The payload bits of the good frames, over the airtime of all frames."""
    sinr_db: float | None
    """From the error vector, between bursts of interference."""
    sinr_predicted_db: float | None
    burst_share: float
    """The share of the symbols that bursts hit."""


class LinkScore(Stored):
    """What one receiver delivered from all users at one pose."""

    users: list[UserScore]
    goodput_bps: float
    delivered_bits_per_j: float
    """The goodput over the transmit and circuit power."""
    ee_link_bps_hz_per_w: float
    """The paper's EE at the measured SINRs. Unlike the goodput, it does not move in the steps of the modes."""


def _mean_sinr_db(sinrs_db: Sequence[float]) -> float:
    """Average over captures in the way that one long capture would: by the power of the error."""
    return float(-to_db(np.mean(from_db(-np.array(sinrs_db)))))


def _score_user(captures: Sequence[Capture], user: int, with_sic: bool) -> UserScore:
    name = captures[0][0].user_names[user]
    sent = [
        (sender, (decoded.with_sic if with_sic else decoded.without_sic)[user])
        for transmission, decoded in captures
        for sender in transmission.senders
        if sender.user == user
    ]
    if not sent:
        return UserScore(
            name=name,
            mode=None,
            power_mw=0.0,
            frames=0,
            frames_ok=0,
            bit_errors=0,
            bit_error_rate=None,
            goodput_bps=0.0,
            sinr_db=None,
            sinr_predicted_db=None,
            burst_share=0.0,
        )
    senders, receptions = zip(*sent, strict=True)
    payload_bits = 8 * senders[0].framer.payload_bytes
    frames = sum(len(sender.packets) for sender in senders)
    frames_ok = sum(sum(reception.is_ok) for reception in receptions)
    bit_errors = sum(count_bit_errors(sender.packets, reception.packets) for sender, reception in sent)
    predicted_db = [
        sender.sinr_predicted_db if with_sic else sender.sinr_predicted_without_sic_db for sender in senders
    ]
    return UserScore(
        name=name,
        mode=senders[0].mode,
        power_mw=senders[0].power_mw,
        frames=frames,
        frames_ok=frames_ok,
        bit_errors=bit_errors,
        bit_error_rate=bit_errors / (frames * payload_bits),
        goodput_bps=frames_ok * payload_bits / (len(captures) * captures[0][0].timing.airtime_s),
        sinr_db=_mean_sinr_db([reception.sinr_db for reception in receptions]),
        sinr_predicted_db=_mean_sinr_db(predicted_db),
        burst_share=float(np.mean([reception.burst_share for reception in receptions])),
    )


def score_link(captures: Sequence[Capture], with_sic: bool) -> LinkScore:
    """Add up captures that were taken with the same powers and modes, for one of the two receivers."""
    first = captures[0][0]
    users = [_score_user(captures, user, with_sic) for user in range(len(first.user_names))]
    powers_mw = np.array([user.power_mw for user in users])
    sinrs_db = np.array([user.sinr_db for user in users if user.sinr_db is not None])
    goodput_bps = sum(user.goodput_bps for user in users)
    return LinkScore(
        users=users,
        goodput_bps=goodput_bps,
        delivered_bits_per_j=1e3 * goodput_bps / (powers_mw.sum() + first.circuit_power_mw),
        ee_link_bps_hz_per_w=ee_bps_hz_per_w(
            np.log2(1 + from_db(sinrs_db)), powers_mw, first.circuit_power_mw
        ),
    )
