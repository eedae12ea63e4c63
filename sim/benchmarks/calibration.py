"""Calibrates seeded twins with planted errors, through the real drivers and sounding, and scores the result.

python -m sim.benchmarks.calibration [--twins 100] [--others 20] [--case NAME ...]
"""

import argparse
import os
import sys
import tempfile
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from ratestbed.bench.file import load_bench
from ratestbed.bench.rig import open_rig
from ratestbed.calibration.estimate.result import calibrate
from ratestbed.calibration.plan import Source, SweepPlan, settled, with_sources_placed
from ratestbed.calibration.sweep.data import read_sweep
from ratestbed.calibration.sweep.procedure import run_sweep
from ratestbed.model.channel import FormulaChannel, PatternChannel
from ratestbed.model.geometry import angle_between_deg, to_boresights
from ratestbed.model.units import to_db
from ratestbed.patterns.data import wrapped_deg
from ratestbed.records.record import Record
from ratestbed.records.recording import RecordingRig
from ratestbed.twin.inprocess import simulate
from ratestbed.twin.room import Room
from sim.benchmarks.table import report

PLACES_M = np.array([[-1.9, -0.9, 3.4], [1.8, 1.0, 3.5], [1.0, -1.2, 3.7], [-0.9, 1.3, 3.6]])
FRESH_POSES = 12
TARGETS = {
    "p %": 5,
    "p per plane %": 5,
    "relative gain dB": 0.3,
    "boresight deg": 1,
    "backlash deg": 0.5,
    "port phase deg": 2,
}
LEAST_COVERAGE = 0.9
MOST_BENCH_TIME_S = 120


@dataclass(frozen=True)
class Case:
    direct_to_echo_db: float | None = None
    snr_db: float = 30
    """On the beam's axis, in the sounding's noise bandwidth."""
    sources: int = 4
    tape_error_m: float = 0.0
    poses: int = SweepPlan().poses


CASES = {
    "clean": Case(),
    "echo-20": Case(direct_to_echo_db=20),
    "echo-6": Case(direct_to_echo_db=6),
    "tape-1cm": Case(tape_error_m=0.01),
    "one-source": Case(sources=1),
    "snr-0": Case(snr_db=0),
}


def set_up(case, bench=None, seed=0, **room_tables):
    """The bench, the plan as its operator would write it, and the twin."""
    bench = bench or load_bench(None)
    places_m = PLACES_M[: case.sources]
    bench = with_sources_placed(
        bench, SweepPlan(sources=[Source(user=k, position_m=at.tolist()) for k, at in enumerate(places_m)])
    )
    echoes = (
        {"per_user": 0} if case.direct_to_echo_db is None else {"direct_to_echo_db": case.direct_to_echo_db}
    )
    room = Room(echoes=echoes, **room_tables)
    on_axis = FormulaChannel(bench.changed(users=[{"position_m": at.tolist()} for at in places_m])).peak
    level_dbm = bench.link.max_power_dbm + to_db(np.abs(on_axis) ** 2).mean() - room.cables.loss_db
    bench = bench.model_copy(
        update={"link": bench.link.model_copy(update={"noise_dbm": level_dbm - case.snr_db})}
    )
    taped_m = places_m + np.random.default_rng([seed, 1]).normal(0, case.tape_error_m, places_m.shape)
    sources = [Source(user=k, position_m=at.tolist()) for k, at in enumerate(taped_m)]
    plan = SweepPlan(poses=case.poses, sources=sources, position_error_m=max(case.tape_error_m, 1e-3))
    return bench, settled(plan, bench, "plan"), simulate(bench, seed, room)


def sweep_twin(bench, plan, twin):
    with tempfile.TemporaryDirectory() as folder, open_rig(bench, twin) as rig:
        record = Record(Path(folder), durable=False, new=True)
        options = {"plan": plan.model_dump(mode="json", exclude_none=True)}
        unused = dict.fromkeys(["seed", "bench_file", "room", "calibration", "keep_captures"])
        record.write_start(
            command="calibrate", simulated=True, settings=bench.settings(), options=options, **unused
        )
        run_sweep(RecordingRig(rig, record), plan, lambda done, total: None)
        record.close()
        return read_sweep(Path(folder))


def errors(calibration, world):
    """For each quantity, the fitted less the true values, and their 95% intervals."""
    antennas, servos = world.propagation.antennas, world.servos
    gain_db = to_db(antennas.peak_gain) + antennas.port_gain_db
    truths = {
        "p": antennas.directivity,
        "p_x": antennas.directivity_x,
        "p_y": antennas.directivity_y,
        "relative_gain_db": gain_db - gain_db.mean(),
        "floor_db": to_db(antennas.floor),
        "phase_centre_m": antennas.phase_centre_m,
        "port_phase_deg": antennas.port_phase_deg,
        "zero_deg": servos.zero_deg,
        "scale": servos.scale,
        "backlash_deg": servos.backlash_deg,
    }
    found = {}
    for key, truth in truths.items():
        held = np.array(
            [[(v.value, v.ci95) for v in element.values(key)] for element in calibration.elements]
        )
        if held.size:
            value, ci95 = held[..., 0].reshape(truth.shape), held[..., 1].reshape(truth.shape)
            found[key] = value - truth, ci95
    if "port_phase_deg" in found:
        error_deg, ci95 = found["port_phase_deg"]
        reference = ci95.argmin()  # its own phase is zero by definition, and no test of anything
        found["port_phase_deg"] = (
            np.delete(wrapped_deg(error_deg - error_deg[reference]), reference),
            np.delete(ci95, reference),
        )
    return found


def fresh_poses(bench, plan, twin, calibration, seed):
    """Errors in pointing and in the predicted channel. Each source is granted one complex factor."""
    scenario = bench.changed(users=[{"position_m": source.position_m} for source in plan.sources])
    model = PatternChannel(scenario, calibration.patterns()) if calibration else FormulaChannel(scenario)
    rng, shape = np.random.default_rng([seed, 2]), (FRESH_POSES, bench.element_count)
    zenith_deg = np.degrees(np.arccos(rng.uniform(np.cos(np.radians(bench.array.max_zenith_deg)), 1, shape)))
    azimuth_deg, pointed, true = rng.uniform(0, 360, shape), [], []
    with open_rig(bench, twin, calibration.corrections() if calibration else None) as rig:
        for pose in zip(zenith_deg, azimuth_deg, strict=True):
            rig.point(*pose)
            pointed.append(twin.world.servos.frames()[:, 2])
            true.append(twin.world.channel()[:, plan.users])
    boresights, true = to_boresights(zenith_deg, azimuth_deg), np.array(true)
    predicted = model.channel(boresights)
    factors = (predicted.conj() * true).sum((0, 1)) / (np.abs(predicted) ** 2).sum((0, 1))
    in_lobe = np.abs(true) > np.abs(true).max((0, 1)) * 10**-0.5
    level_db = np.where(in_lobe, to_db(np.abs(predicted / true) ** 2), np.nan)
    return {
        "pointing deg": angle_between_deg(np.array(pointed), boresights),
        "level dB": (level_db - np.nanmean(level_db, (0, 1)))[in_lobe],
        "channel": np.linalg.norm(predicted * factors - true) / np.linalg.norm(true),
    }


def trial(case, seed):
    bench, plan, twin = set_up(case, seed=seed)
    sweep = sweep_twin(bench, plan, twin)
    calibration, antennas = calibrate(sweep, Path()), twin.world.propagation.antennas
    found = errors(calibration, twin.world)
    figures = {
        "p %": 100 * found["p"][0] / antennas.directivity,
        "p per plane %": [
            100 * found["p_x"][0] / antennas.directivity_x,
            100 * found["p_y"][0] / antennas.directivity_y,
        ],
        "relative gain dB": found["relative_gain_db"][0],
        "boresight deg": np.hypot(*found["zero_deg"][0].T),
        "backlash deg": found["backlash_deg"][0],
        "port phase deg": found["port_phase_deg"][0],
        "scale %": 100 * found["scale"][0],
        "floor dB": found["floor_db"][0],
        "phase centre mm": 1000 * found["phase_centre_m"][0],
        "time": sweep.bench_time_s,
        "echoes": any(finding.kind == "echoes" for finding in calibration.findings),
        "others": any(finding.kind != "echoes" for finding in calibration.findings),
        "passed": calibration.passed,
        **{f"covered {key}": np.abs(error) <= ci95 for key, (error, ci95) in found.items()},
    }
    for label, used in (("with", calibration), ("without", None)):
        figures |= {
            f"{key} {label}": value for key, value in fresh_poses(bench, plan, twin, used, seed).items()
        }
    return figures


def rows(name, figures):
    """(label, figure, target, whether it is met). Only the clean case has targets for its errors."""
    is_clean = name == "clean"
    for key in [*TARGETS, "scale %", "floor dB", "phase centre mm"]:
        value, target = np.quantile(np.abs(figures[key]), 0.95), TARGETS.get(key) if is_clean else None
        yield (
            f"{key}, 95th percentile",
            f"{value:.2f}",
            f"<= {target}" if target else "",
            not target or value <= target,
        )
    for key in (key for key in figures if key.startswith("covered")):
        share = figures[key].mean()
        yield (
            key,
            f"{share:.1%}",
            f">= {LEAST_COVERAGE:.0%}" * is_clean,
            not is_clean or share >= LEAST_COVERAGE,
        )
    longest_s, warned = figures["time"].max(), figures["echoes"].mean()
    yield (
        "bench time s, longest",
        f"{longest_s:.1f}",
        f"<= {MOST_BENCH_TIME_S}",
        longest_s <= MOST_BENCH_TIME_S,
    )
    has_echoes = CASES[name].direct_to_echo_db is not None
    yield "warned of echoes", f"{warned:.0%}", "100%" * has_echoes, not has_echoes or warned == 1
    yield "warned of anything else", f"{figures['others'].mean():.0%}", "", True
    yield "within the default limits", f"{figures['passed'].mean():.0%}", "", True
    for label in ("with", "without"):
        yield (
            f"fresh poses {label}: pointing deg, 95th percentile",
            f"{np.quantile(figures[f'pointing deg {label}'], 0.95):.2f}",
            "",
            True,
        )
        yield (
            f"fresh poses {label}: level dB, rms",
            f"{np.sqrt(np.mean(figures[f'level dB {label}'] ** 2)):.2f}",
            "",
            True,
        )
        yield (
            f"fresh poses {label}: channel error dB",
            f"{to_db(np.mean(figures[f'channel {label}'] ** 2)):.1f}",
            "",
            True,
        )


def all_rows(asked):
    with ProcessPoolExecutor(asked.jobs) as pool:
        for name in asked.case:
            count, gathered = asked.twins if name == "clean" else asked.others, defaultdict(list)
            for figures in pool.map(trial, [CASES[name]] * count, range(count)):
                for key, value in figures.items():
                    gathered[key].extend(np.ravel(value))
            yield f"== {name}", f"{count} simulated twins", "", True
            yield from rows(name, {key: np.array(each) for key, each in gathered.items()})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--twins", type=int, default=100, help="for the clean case")
    parser.add_argument("--others", type=int, default=20, help="twins for each other case")
    parser.add_argument("--case", nargs="+", choices=CASES, default=["clean", "echo-20", "echo-6"])
    parser.add_argument("--jobs", type=int, default=None, help="processes; default: one a core")
    return report(all_rows(parser.parse_args()))


if __name__ == "__main__":
    sys.exit(main())
