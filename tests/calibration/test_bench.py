"""Errors planted in the twin, and found again through the real drivers."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ratestbed.bench.file import DEFAULT_BENCH, BenchFile, load_bench
from ratestbed.calibration.estimate.result import calibrate
from ratestbed.calibration.estimate.substitution import with_absolute_gain
from ratestbed.calibration.plan import ReferenceAntenna, SweepPlan, settled
from ratestbed.calibration.sweep.path import MIN_STEP_DEG, sweep_path_deg
from ratestbed.drivers.mounts.kinematics import to_frames
from ratestbed.errors import InputError, RatestbedError
from ratestbed.model.units import to_db
from sim.benchmarks.calibration import Case, errors, fresh_poses, set_up, sweep_twin

SHORT = Case(poses=60, sources=2)
TOLERANCES = {"p": 0.1, "relative_gain_db": 0.2, "zero_deg": 0.4, "scale": 0.02, "backlash_deg": 0.4}


def small_bench(count=3, users=2, array=None, **tables):
    settings = load_bench(None).model_dump(exclude_unset=True)
    settings["array"] |= {"nx": count, "ny": 1} | (array or {})
    return BenchFile.model_validate(settings | {"users": [{}] * users} | tables).located(DEFAULT_BENCH)


def swept(case=SHORT, bench=None, **room):
    bench, plan, twin = set_up(case, bench or small_bench(), seed=1, **room)
    return sweep_twin(bench, plan, twin), twin


def assert_recovered(calibration, world, **tolerances):
    found = errors(calibration, world)
    for key, tolerance in (TOLERANCES | tolerances).items():
        assert np.abs(found[key][0]).max() < tolerance, key


def named(calibration):
    return {(finding.kind, finding.elements) for finding in calibration.findings}


@pytest.fixture(scope="module")
def clean():
    return swept()


def test_planted_errors_come_back_and_the_calibration_predicts_fresh_poses(clean):
    sweep, twin = clean
    calibration = calibrate(sweep, Path())
    assert_recovered(calibration, twin.world, port_phase_deg=2, phase_centre_m=0.001, floor_db=1)
    covered = np.concatenate(
        [(np.abs(error) <= ci95).ravel() for error, ci95 in errors(calibration, twin.world).values()]
    )
    assert covered.mean() > 0.85
    assert calibration.passed
    assert not calibration.findings
    assert not twin.world.air.radiated_mw().any()
    without, with_it = (
        fresh_poses(twin.world.bench, sweep.plan, twin, used, 0) for used in (None, calibration)
    )
    assert with_it["pointing deg"].max() < 0.7 < without["pointing deg"].mean()
    assert with_it["channel"] < 0.03 < without["channel"]


def test_outliers_do_not_move_the_fit(clean):
    sweep, twin = clean
    rng, channel = np.random.default_rng(0), sweep.channel.copy()
    hit = rng.random(channel.shape) < 0.06
    channel[hit] *= 10 ** rng.uniform(-1, 1, hit.sum()) * np.exp(2j * np.pi * rng.random(hit.sum()))
    calibration = calibrate(replace(sweep, channel=channel), Path())
    assert_recovered(calibration, twin.world, port_phase_deg=3)
    assert {kind for kind, _ in named(calibration)} == {"outliers"}


def test_drift_is_named_and_taken_out(clean):
    sweep, twin = clean
    ramp = np.ones(sweep.channel.shape)
    ramp[:, 1] = 10 ** (np.linspace(-0.5, 0.5, len(ramp))[:, None] / 20)
    calibration = calibrate(
        replace(sweep, channel=sweep.channel * ramp, weak_channel=sweep.weak_channel * ramp), Path()
    )
    assert named(calibration) == {("drift", (1,))}
    assert "+1.0 dB" in calibration.findings[0].text
    assert_recovered(calibration, twin.world)


@pytest.mark.parametrize("hardness", [2, 40])
def test_clipping_is_named(clean, hardness):
    sweep = clean[0]
    ceiling = np.array([np.inf, np.inf, 0.8 * np.nanmax(np.abs(sweep.channel[:, 2]))])[:, None]

    def clipped(channel, amplitude):
        return channel * (1 + (amplitude * np.abs(channel) / ceiling) ** hardness) ** (-1 / hardness)

    limited = replace(sweep, channel=clipped(sweep.channel, 1), weak_channel=clipped(sweep.weak_channel, 0.4))
    assert [elements for kind, elements in named(calibrate(limited, Path())) if kind == "clipping"] == [(2,)]


def test_echoes_are_named_and_widen_the_intervals(clean):
    calibration = calibrate(swept(replace(SHORT, direct_to_echo_db=20))[0], Path())
    assert named(calibration) == {("echoes", (0, 1, 2))}
    assert np.median([element.direct_to_echo_db for element in calibration.elements]) == pytest.approx(
        20, abs=5
    )
    assert calibration.elements[0].p.ci95 > 2 * calibrate(clean[0], Path()).elements[0].p.ci95


def test_side_lobes_are_named_and_do_not_pass_for_servo_errors(tmp_path):
    angle = np.radians(np.arange(-180, 180))
    gain = np.maximum(np.cos(angle), 0) ** 10 + 0.003 + 0.06 * np.exp(-(((np.abs(angle) - 1.1) / 0.2) ** 2))
    np.savetxt(tmp_path / "horn.txt", np.column_stack([np.degrees(angle), to_db(gain)]))
    sweep, twin = swept(bench=small_bench(2), antennas={"pattern": tmp_path / "horn.txt"})
    calibration = calibrate(sweep, Path())
    assert ("pattern", (0, 1)) in named(calibration)
    assert [element.p.value for element in calibration.elements] == pytest.approx([5, 5], rel=0.1)
    assert_recovered(calibration, twin.world, p=np.inf, phase_centre_m=0.002)


def test_a_stuck_mount_swapped_cables_and_a_dead_port_are_named():
    radios = {"swapped_elements": [(1, 2)], "dead_elements": [3]}
    sweep, twin = swept(replace(SHORT, poses=36), small_bench(6), servos={"stuck": [0]}, radios=radios)
    calibration = calibrate(sweep, Path())
    assert named(calibration) == {("stuck", (0,)), ("swapped", (1, 2)), ("swapped", (2, 1)), ("dead", (3,))}
    assert not calibration.passed
    zero_deg = calibration.corrections().zero_deg
    assert not zero_deg[:4].any()
    assert zero_deg[4:] == pytest.approx(twin.world.servos.zero_deg[4:], abs=0.5)
    assert np.isfinite(calibration.patterns().peak_gain).all()


@pytest.mark.parametrize(
    ("miswired", "words"),
    [
        (lambda axes: axes * [1, 0], "tilt servo seems stuck"),
        (lambda axes: axes * [0, 1], "pan servo seems stuck"),
        (lambda axes: axes * [-1, 1], "pan seems to turn the wrong way"),
        (lambda axes: axes[..., ::-1], "pan and tilt cables seem swapped"),
    ],
)
def test_one_miswired_servo_is_named(clean, miswired, words):
    sweep, twin = clean
    channel = sweep.channel.copy()
    channel[:, 1] = twin.world.propagation.channel(to_frames(miswired(sweep.axes_deg), "pan-tilt"), 0)[:, 1]
    [finding] = calibrate(replace(sweep, channel=channel), Path()).findings
    assert finding.elements == (1,)
    assert words in finding.text


@pytest.mark.parametrize(("jammed", "kind"), [([0, 1], "stuck"), ([1], "outliers")])
def test_a_servo_that_jams_during_the_sweep_is_named(clean, jammed, kind):
    sweep, twin = clean
    axes_deg, channel = sweep.axes_deg.copy(), sweep.channel.copy()
    axes_deg[40:, :, jammed] = axes_deg[40, :, jammed].T
    channel[40:, 1] = twin.world.propagation.channel(to_frames(axes_deg[40:], "pan-tilt"), 0)[:, 1]
    found = named(calibrate(replace(sweep, channel=channel), Path()))
    assert (kind, (1,)) in found
    assert {elements for _, elements in found} == {(1,)}


def test_noise_alone_gives_no_calibration(clean):
    noise = np.random.default_rng(0).normal(size=(2, *clean[0].channel.shape))
    with pytest.raises(RatestbedError, match="no element could be calibrated"):
        calibrate(replace(clean[0], channel=noise[0] + 1j * noise[1]), Path())


def test_with_one_source_on_a_vna_the_scale_is_assumed_and_the_interval_of_p_says_so():
    bench = small_bench(2, 1, sounding={"sounder": "vna"}, instruments={"vna": {}})
    sweep, twin = swept(replace(SHORT, sources=1), bench)
    calibration = calibrate(sweep, Path())
    error, ci95 = errors(calibration, twin.world)["p_x"]
    assert all(
        scale.assumed and scale.value == 1 for element in calibration.elements for scale in element.scale
    )
    assert (np.abs(error) < ci95).all()
    assert (ci95 > 0.2).all()
    assert any("trades against p" in assumption for assumption in calibration.assumptions)


def test_read_back_gives_the_scale_with_one_source():
    sweep, twin = swept(
        replace(SHORT, sources=1), small_bench(2, 1, mounts={"controllers": [{"type": "sts3215"}]})
    )
    calibration = calibrate(sweep, Path())
    assert not calibration.elements[0].scale[0].assumed
    assert_recovered(calibration, twin.world, scale=0.002)


def test_one_receive_chain_gives_all_but_the_phases():
    sweep, twin = swept(bench=small_bench(2), radios={"receive_chains": 1})
    calibration = calibrate(sweep, Path())
    assert_recovered(calibration, twin.world)
    assert calibration.elements[0].port_phase_deg is calibration.elements[0].phase_centre_m is None


@pytest.mark.parametrize(
    ("tables", "p_tolerance"),
    [
        ({"mounts": {"kind": "turret"}}, 0.1),
        ({"array": {"directivity": 30}}, 1),
        ({"array": {"directivity": 1}}, 0.05),
    ],
)
def test_other_mounts_and_beams(tables, p_tolerance):
    sweep, twin = swept(bench=small_bench(2, **tables))
    assert_recovered(calibrate(sweep, Path()), twin.world, p=p_tolerance, backlash_deg=0.6)


def test_substitution_gives_absolute_gain_although_the_levels_changed(clean):
    sweep, twin = clean
    true_dbi = to_db(twin.world.propagation.antennas.peak_gain[1])
    plan = sweep.plan.model_copy(
        update={"reference_antenna": ReferenceAntenna(element=1, gain_dbi=true_dbi - 4)}
    )
    gains_db = np.array([[1.5], [1.5 - 4], [1.5]])
    other = replace(sweep, plan=plan, channel=sweep.channel * 10 ** (gains_db / 20), sha256="other")
    calibration = calibrate(sweep, Path())
    gain = with_absolute_gain(calibration, other, Path()).elements[1].antenna_gain_dbi
    assert (gain.value, gain.ci95) == pytest.approx((true_dbi, 0.5), abs=0.05)
    with pytest.raises(InputError, match="reference_antenna"):
        with_absolute_gain(calibration, sweep, Path())


def test_the_path_keeps_to_each_range_and_reverses_both_axes():
    bench = small_bench(mounts={"axes": [{"axis": "tilt", "min_deg": -20}]})
    plan = settled(SweepPlan(sources=[{"user": 0, "position_m": [1, 0, 3]}]), bench, "plan")
    path_deg = sweep_path_deg(bench, plan)
    steps_deg = np.diff(path_deg, axis=0)
    assert path_deg[..., 1].min() == -20
    assert np.abs(steps_deg[steps_deg != 0]).min() >= MIN_STEP_DEG
    assert min((steps_deg > 0).sum(axis=0).min(), (steps_deg < 0).sum(axis=0).min()) > 25
