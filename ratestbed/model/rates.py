"""MMSE beamformers, rates and energy efficiency, straight from their definitions."""

from collections.abc import Sequence

import numpy as np

from ratestbed.model.arrays import Complexes, Floats, Ints

Order = Sequence[int] | Ints


def interferers(users: int, decoding_order: Order | None) -> Floats:
    """Return a (K, K) matrix that is 1 where user i (column) is not yet cancelled for user k (row).

    Without a decoding order there is no SIC, so every other user interferes.
    """
    if decoding_order is None:
        return 1 - np.eye(users)
    place = np.argsort(decoding_order)
    return (place[None, :] > place[:, None]).astype(float)


def _mmse_filters(channel: Complexes, powers_mw: Floats, noise_mw: float, order: Order | None) -> Complexes:
    """Return each user's MMSE filter (I + Σ Pi·hi·hiᴴ/σ²)⁻¹·hk as a column, summing over its interferers.

    The matrix inversion lemma turns the N×N inverse into a K×K system for each user.
    """
    users = channel.shape[1]
    powers_over_noise = interferers(users, order) * powers_mw / noise_mw
    systems = np.eye(users) + powers_over_noise[:, :, None] * (channel.conj().T @ channel)
    weights = np.linalg.solve(systems, np.eye(users)[:, :, None])[..., 0]
    return channel @ weights.T


def mmse_beamformers(
    channel: Complexes, powers_mw: Floats, noise_mw: float, decoding_order: Order | None
) -> Complexes:
    """Return the (N, K) receive vectors, each of unit norm. That of a user with no channel is zero."""
    filters = _mmse_filters(channel, powers_mw, noise_mw, decoding_order)
    norms = np.linalg.norm(filters, axis=0)
    beamformers: Complexes = filters / np.where(norms > 0, norms, 1.0)
    return beamformers


def rates_bps_hz(
    channel: Complexes, powers_mw: Floats, noise_mw: float, decoding_order: Order | None
) -> Floats:
    """Return each user's rate under MMSE-SIC, or under MMSE alone if there is no decoding order."""
    beamformers = mmse_beamformers(channel, powers_mw, noise_mw, decoding_order)
    received_mw = np.abs(beamformers.conj().T @ channel) ** 2 * powers_mw
    interference_mw = (received_mw * interferers(len(powers_mw), decoding_order)).sum(1)
    sinr = np.diag(received_mw) / (interference_mw + noise_mw)
    rates: Floats = np.log1p(sinr) / np.log(2)
    return rates


def ee_bps_hz_per_w(rates: Floats, powers_mw: Floats, circuit_power_mw: float) -> float:
    """Return the energy efficiency: the sum rate over the transmit and circuit power in watts."""
    return float(1e3 * rates.sum() / (powers_mw.sum() + circuit_power_mw))
