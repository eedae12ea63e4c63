"""Decoding orders. They leave the sum rate alone, and decide who gets how much of it."""

import itertools
import math

import numpy as np

from ratestbed.model.arrays import Complexes, Floats, Ints
from ratestbed.optimizer.access import adjoint

MAX_USERS_FOR_ALL_ORDERS = 4


def fairest_decoding(channel: Complexes, powers_mw: Floats) -> tuple[Ints, float]:
    """Return the order with the highest least rate, and that rate in nats.

    It always decodes next the user who has the best SINR.
    """
    signals = channel * np.sqrt(powers_mw)
    users = len(powers_mw)
    errors = np.linalg.inv(np.eye(users) + adjoint(signals) @ signals)
    order = np.empty(users, dtype=np.int64)
    decoded = np.zeros(users)
    worst = 1e-300
    for place in range(users):
        user = (errors.diagonal().real + decoded).argmin()
        order[place] = user
        decoded[user] = np.inf
        worst = max(worst, errors[user, user].real)
        # Cancelling this user leaves the Schur complement as the others' error covariance.
        errors = errors - errors[:, user, None] * (errors[user] / errors[user, user])
    return order, -math.log(worst)


def fairest_order(channel: Complexes, powers_mw: Floats) -> Ints:
    """Return the decoding order with the highest least rate."""
    return fairest_decoding(channel, powers_mw)[0]


def by_descending_gain(channel: Complexes) -> Ints:
    """Return the paper's decoding order: the strongest channel first."""
    return np.argsort(-(np.abs(channel) ** 2).sum(-2), kind="stable")


def other_orders(order: Ints, most: int, rng: np.random.Generator) -> Ints:
    """Return up to `most` orders: this one, then all others, or for many users those with one moved."""
    users = len(order)
    if users <= MAX_USERS_FOR_ALL_ORDERS:
        return np.array(list(itertools.permutations(order))[:most])
    moves = [(old, new) for old in range(users) for new in range(users) if new not in (old, old - 1)]
    chosen = (moves[index] for index in rng.permutation(len(moves))[: most - 1])
    return np.array([order, *(np.insert(np.delete(order, old), new, order[old]) for old, new in chosen)])
