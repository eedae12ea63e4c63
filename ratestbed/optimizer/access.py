"""Rates in nat/s/Hz and their slopes, for batches of settings under NOMA, SDMA or TDMA.

With X = H·√P and A = I + XᴴX, a user's rate is -ln of its diagonal entry in the inverse of A,
taken over itself and the users who disturb it. If v is its column of that inverse, divided by
the root of that entry, the rate changes by vᴴ·dA·v.
"""

from dataclasses import dataclass

import numpy as np

from ratestbed.model.arrays import Complexes, Floats, Ints
from ratestbed.optimizer.choices import Access
from ratestbed.optimizer.problem import Points


@dataclass(frozen=True, eq=False)
class RateSlopes:
    """Holds the rates of B settings, and their derivatives."""

    rates: Floats
    """(B, K)."""
    by_log_power: Floats
    """(B, K, K): user j's rate (row) by the logarithm of user k's power."""
    by_rotation: Floats
    """(B, K, N·T): by each element's move along each of its tangents."""


def adjoint(matrices: Complexes) -> Complexes:
    """Return the conjugate transpose of each matrix."""
    return matrices.conj().swapaxes(-1, -2)


def _inverse_root(signals: Complexes) -> Complexes:
    """Return the upper triangular V for which VᴴAV = I."""
    # QR keeps the noise in sight where forming A would round it away.
    count, _, users = signals.shape
    stacked = np.concatenate([signals, np.broadcast_to(np.eye(users), (count, users, users))], axis=1)
    root: Complexes = np.linalg.inv(np.linalg.qr(stacked, mode="r")).astype(complex, copy=False)
    return root


def _filters(signals: Complexes, orders: Ints | None) -> Complexes:
    """Return (B, K, K): each user's v as a column. Without decoding orders there is no SIC."""
    if orders is None:
        root = _inverse_root(signals)
        inverse = root @ adjoint(root)
        filters: Complexes = inverse / np.sqrt(np.einsum("bkk->bk", inverse).real)[:, None, :]
        return filters
    last_first = orders[:, ::-1]
    batch = np.arange(len(orders))[:, None]
    root = _inverse_root(signals.swapaxes(1, 2)[batch, last_first].swapaxes(1, 2))
    filters = np.empty_like(root)
    filters[batch[..., None], last_first[:, :, None], last_first[:, None, :]] = root
    return filters


def _mmse(access: Access, channel: Complexes, points: Points) -> tuple[Floats, Floats, Complexes, Complexes]:
    """Return the rates behind MMSE filters, their slopes by log power, V, and XV."""
    signals = channel * np.sqrt(points.powers_mw)[:, None, :]
    filters = _filters(signals, points.orders if access == "noma" else None)
    outputs = signals @ filters
    by_log_power = ((adjoint(outputs) @ signals) * filters.swapaxes(1, 2)).real
    error = np.abs(np.einsum("bkk->bk", filters)) ** 2
    # A user's own slope is 1 - error, which keeps the digits of a tiny rate.
    rates = np.where(error > 1 - 1e-8, np.einsum("bkk->bk", by_log_power), -np.log(error))
    return np.maximum(rates, 0.0), by_log_power, filters, outputs


def _snr(channel: Complexes, points: Points) -> Floats:
    """Return (B, K): each user's SNR when it sends alone."""
    snr: Floats = points.powers_mw * (channel.real**2 + channel.imag**2).sum(-2)
    return snr


def rates_nats(access: Access, channel: Complexes, points: Points) -> Floats:
    """Return the rates (B, K) in nat/s/Hz, for channels (B, N, K) in units of the noise."""
    if access == "tdma":
        return points.shares * np.log1p(_snr(channel, points))
    return _mmse(access, channel, points)[0]


def rate_slopes(access: Access, channel: Complexes, slopes: Complexes, points: Points) -> RateSlopes:
    """Return the rates and their derivatives by the powers and the boresights.

    `slopes` is (B, N, T, K): the channel's derivatives along T tangents for each element.
    """
    count, elements, tangents, users = slopes.shape
    if access == "tdma":
        snr = _snr(channel, points)
        rates = points.shares * np.log1p(snr)
        weight = points.shares / (1 + snr)
        by_log_power = (weight * snr)[:, :, None] * np.eye(users)
        turned = (channel.conj() * (weight * points.powers_mw)[:, None, :])[:, :, None, :] * slopes
    else:
        rates, by_log_power, filters, outputs = _mmse(access, channel, points)
        flat = slopes.reshape(count, elements * tangents, users)
        moved = flat @ (np.sqrt(points.powers_mw)[:, :, None] * filters)
        turned = outputs.conj()[:, :, None, :] * moved.reshape(slopes.shape)
    by_rotation = 2 * turned.real.reshape(count, elements * tangents, users).swapaxes(1, 2)
    return RateSlopes(rates, by_log_power, by_rotation)
