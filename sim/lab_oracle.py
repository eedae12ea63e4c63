"""True scores and the best reachable EE for the rigs of `lab_rig`, written apart from the twin's oracle."""

import numpy as np

import ratestbed
from sim.lab_rig import unit_vectors

GRID_POINTS = 700
STARTS = 40


def true_rates(rig, decoding_order, boresights=None, powers_mw=None):
    """Return each user's rate by the chain rule of the log-determinant, by default as the rig stands."""
    channel = rig.true_channel(rig.boresights if boresights is None else boresights)
    signals = channel * np.sqrt((rig.powers_mw if powers_mw is None else powers_mw) / rig.noise_mw)
    rates = np.zeros(signals.shape[1])
    for place in reversed(range(len(rates))):
        left = signals[:, decoding_order[place:]]
        together = np.linalg.slogdet(np.eye(left.shape[1]) + left.conj().T @ left)[1] / np.log(2)
        rates[decoding_order[place]] = together - rates.sum()
    return rates


def true_ee(rig):
    """Return the EE as the rig stands."""
    sum_rate = true_rates(rig, np.arange(len(rig.powers_mw))).sum()
    return 1e3 * sum_rate / (rig.powers_mw.sum() + rig.scenario.link.circuit_power_mw)


def best_ee_at(rig, boresights):
    """Return the true EE of a pose at its best powers, or zero if it cannot keep the rate limit."""
    best = ratestbed.evaluate(ratestbed.Sounding(rig.true_channel(boresights), rig.noise_mw), rig.scenario)
    return best.ee_bps_hz_per_w * best.feasible


def fixed_ee(rig):
    """Return the true EE with all boresights along +z."""
    return best_ee_at(rig, np.tile([0.0, 0.0, 1.0], (rig.scenario.element_count, 1)))


def _sweep(signals, picks):
    """Turn each element in turn to its best choice. `signals` is (choices, N, K), and `picks` (starts, N)."""
    elements = np.arange(picks.shape[1])
    for element in elements:
        others = np.delete(signals[picks, elements], element, axis=1)
        inverse = np.linalg.inv(np.eye(signals.shape[2]) + others.conj().swapaxes(1, 2) @ others)
        rows = signals[:, element]
        picks[:, element] = ((rows @ inverse) * rows.conj()).real.sum(-1).argmax(1)


def best_poses(rig):
    """Return good poses for the sum rate: coordinate ascent on a grid, and then among nearby directions."""
    rng = np.random.default_rng(0)
    scenario = rig.scenario
    limit_deg = scenario.array.max_zenith_deg
    elements = np.arange(scenario.element_count)
    index = np.arange(GRID_POINTS)
    grid = unit_vectors(limit_deg * np.sqrt(index / (GRID_POINTS - 1)), 137.508 * index)
    channels = rig.channel(np.repeat(grid[:, None], len(elements), axis=1))
    power_mw = min(scenario.link.max_power_mw, scenario.link.circuit_power_mw / 16)
    scale = np.sqrt(power_mw / rig.noise_mw)
    picks = rng.integers(GRID_POINTS, size=(STARTS, len(elements)))
    for _ in range(5):
        _sweep(channels * scale, picks)
    picks = np.unique(picks, axis=0)
    found = channels[picks, elements] * scale
    sum_rates = np.linalg.slogdet(np.eye(scenario.user_count) + found.conj().swapaxes(1, 2) @ found)[1]
    poses = []
    for pose in grid[picks[np.argsort(sum_rates)[-3:]]]:
        for step in np.geomspace(0.05, 0.004, 6):
            nearby = pose + step * rng.normal(size=(24, *pose.shape))
            nearby[0] = pose
            zenith_deg = np.degrees(np.arctan2(np.hypot(nearby[..., 0], nearby[..., 1]), nearby[..., 2]))
            azimuth_deg = np.degrees(np.arctan2(nearby[..., 1], nearby[..., 0]))
            nearby = unit_vectors(np.minimum(zenith_deg, limit_deg), azimuth_deg)
            pick = np.zeros((1, len(elements)), dtype=int)
            _sweep(rig.channel(nearby) * scale, pick)
            pose = nearby[pick[0], elements]
        poses.append(pose)
    return poses


def oracle_ee(rig):
    """Return the best EE found on the true channel. The optimizer's answer counts too, for the rate limit."""
    poses = [*best_poses(rig), ratestbed.optimize(rig.scenario, channel=rig).boresights]
    return max(best_ee_at(rig, pose) for pose in poses)
