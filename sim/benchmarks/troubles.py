"""`close_loop` on rigs written apart from the twin, which return only a channel and a noise power.

They have 9 antennas and 4 users. The SNR on axis is near 18 dB, a sounding's error is 27 dB under that level,
mounts err by 3°, and echoes are 20, 6 or 0 dB under the direct ray. The loop has 16 moves and is not told the
trouble. A share is the true EE over that of the rig's own oracle. A row has four rooms unless
it says otherwise.
"""

import argparse
import sys

import numpy as np

import ratestbed
from ratestbed.bench.file import load_bench
from sim import lab_rig
from sim.benches import TWO_CHAIN_BENCH
from sim.benchmarks.loop_figures import Outcome, coverage_row, error_row, gain_row, share_row, timed_loop
from sim.benchmarks.table import report
from sim.lab_oracle import best_poses, fixed_ee, oracle_ee, true_ee, true_rates

SCENARIO = load_bench(TWO_CHAIN_BENCH).scenario


def one_behind_a_screen(scenario, seed):
    return lab_rig.Screened(scenario.changed(nx=1, ny=1, users=[{}], min_rate_bps_hz=0), seed)


TROUBLES = (
    ("no trouble", lab_rig.LabRig, 99.8, 99.3),
    ("one row in 25 is junk", lab_rig.Bursts, 99.5, 98.5),
    ("soundings 18 dB noisier", lab_rig.Noisy, 99.5, 98.5),
    ("a new phase for each element in every sounding", lab_rig.ElementPhases, 99.5, 98),
    ("a new phase for each user in every sounding", lab_rig.UserPhases, 99.5, 98),
    ("a phase centre 2.5 wavelengths from the pivot", lab_rig.FarPhaseCentre, 98, 0),
    ("one axis of one mount stuck", lab_rig.StuckAxis, 98.6, 0),
    ("someone crossing a path", lab_rig.Crossing, 99.3, 0),
    ("cable phase that follows the pose", lab_rig.BendingCables, 99.3, 0),
    ("25° beams", lab_rig.NarrowBeams, 99.3, 0),
    ("side lobes", lab_rig.SideLobes, 99.3, 0),
    ("coupling", lab_rig.Coupling, 99.3, 0),
    ("someone lingering in a path", lab_rig.Lingering, 99, 0),
    ("an antenna that the map cannot explain", lab_rig.SlidingPhaseCentre, 98, 0),
    ("one antenna and one user, behind a screen", one_behind_a_screen, 98, 0),
)
BUDGETS = {3: 97, 6: 99.5}


def outcome_on(rig, max_moves=16, best_ee=None):
    result, cpu_s = timed_loop(rig, rig.scenario, max_moves)
    rates = true_rates(rig, result.decoding_order)
    return Outcome(result, cpu_s, rates, true_ee(rig), fixed_ee(rig), best_ee or oracle_ee(rig))


def cost_row(rigs, outcomes):
    moves = np.mean([rig.moves for rig in rigs])
    soundings = np.mean([rig.soundings for rig in rigs])
    cpu_s = np.mean([outcome.cpu_s for outcome in outcomes])
    return "  mean moves, soundings, computing", f"{moves:.1f}, {soundings:.0f}, {cpu_s:.1f} s", "", True


def trouble_rows(seeds):
    everything = []
    wrongly_named = 0
    for name, kind, mean_wanted, least_wanted in TROUBLES:
        rigs = [kind(SCENARIO, seed) for seed in seeds]
        outcomes = [outcome_on(rig) for rig in rigs]
        everything += outcomes
        yield share_row(name, outcomes, mean_wanted, least_wanted)
        if kind in (lab_rig.LabRig, lab_rig.Noisy):
            yield cost_row(rigs, outcomes)
        named = [{*each.result.stuck_elements, *each.result.dead_elements} for each in outcomes]
        stuck = [{rig.stuck_element} if kind is lab_rig.StuckAxis else set() for rig in rigs]
        wrongly_named += sum(len(found - true) for found, true in zip(named, stuck, strict=True))
        if kind is lab_rig.StuckAxis:
            right = sum(true <= found for found, true in zip(named, stuck, strict=True))
            yield "  rooms in which the element is named", str(right), str(len(rigs)), right == len(rigs)
    yield "working elements that were named", str(wrongly_named), "0", wrongly_named == 0
    yield error_row(everything, f"in all {len(everything)} runs, the reported EE was off by")
    yield coverage_row(everything)


def budget_rows(first_seeds):
    seeds = range(first_seeds[0], first_seeds[0] + 4 * len(first_seeds))  # short runs scatter more
    best_ee = {seed: oracle_ee(lab_rig.LabRig(SCENARIO, seed)) for seed in seeds}
    for max_moves, wanted in BUDGETS.items():
        outcomes = [outcome_on(lab_rig.LabRig(SCENARIO, seed), max_moves, best_ee[seed]) for seed in seeds]
        yield share_row(f"no trouble, at most {max_moves} moves, {len(seeds)} rooms", outcomes, wanted)
        yield gain_row(outcomes)


def with_binding_limit(rig, above_bps_hz):
    """Raise the rig's rate limit over the least rate of the setting that is best without a limit."""
    channel = rig.true_channel(best_poses(rig)[-1])
    free = ratestbed.evaluate(ratestbed.Sounding(channel, rig.noise_mw), rig.scenario)
    rig.scenario = rig.scenario.changed(min_rate_bps_hz=float(free.rates_bps_hz.min()) + above_bps_hz)
    return rig


def limit_rows(seeds):
    cases = (
        ("rate limit 0.2 over the free optimum's least rate", SCENARIO, 0.2),
        ("1 over it, with a circuit power of -5 dBm", SCENARIO.changed(circuit_power_dbm=-5), 1.0),
    )
    for name, scenario, above_bps_hz in cases:
        rigs = [with_binding_limit(lab_rig.LabRig(scenario, seed), above_bps_hz) for seed in seeds]
        outcomes = [outcome_on(rig) for rig in rigs]
        yield share_row(name, outcomes)
        kept = np.array(
            [
                each.rates_bps_hz.min() >= rig.scenario.link.min_rate_bps_hz
                for rig, each in zip(rigs, outcomes, strict=True)
            ]
        )
        claimed = np.array([each.result.feasible for each in outcomes])
        yield "  rooms where the true rates keep it", str(kept.sum()), str(len(rigs)), kept.all()
        yield (
            "  rooms where it is wrongly said to be kept",
            str((claimed & ~kept).sum()),
            "0",
            not (claimed & ~kept).any(),
        )
        yield error_row(outcomes)
        yield cost_row(rigs, outcomes)


def nec_rows(seeds):
    from sim.nec_rig import NecRig

    rigs = [NecRig(SCENARIO, seed) for seed in seeds[:6]]
    outcomes = [outcome_on(rig) for rig in rigs]
    yield share_row(f"Yagis under NEC-2, {len(rigs)} rooms", outcomes, 99.3)
    yield gain_row(outcomes)
    yield error_row(outcomes)
    yield cost_row(rigs, outcomes)


PARTS = {"troubles": trouble_rows, "budgets": budget_rows, "limits": limit_rows, "nec": nec_rows}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts",
        nargs="*",
        metavar="PART",
        help=f"{', '.join(PARTS)}. The last needs nec2c, and runs only if named",
    )
    parser.add_argument("--rooms", type=int, default=4)
    parser.add_argument("--first-seed", type=int, default=1000)
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.rooms)
    parts = given.parts or ["troubles", "budgets", "limits"]
    sys.exit(report(row for part in parts for row in PARTS[part](seeds)))
