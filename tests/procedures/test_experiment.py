import csv
import json

import numpy as np
import pytest

import ratestbed
from ratestbed.bench.file import load_bench
from ratestbed.procedures.experiment.plan import ExperimentPlan
from sim import lab_rig
from sim.benches import write_bench

SMALL = {"users": 2, "array": {"nx": 2, "ny": 2}}


@pytest.fixture
def experiment(cli, tmp_path, mocker):
    # The oracle takes longer than the trials. The tests of rooms check it.
    mocker.patch(
        "ratestbed.procedures.experiment.trials.BlockMeter._with_oracles", lambda _, events, __: events
    )

    def run(plan, *arguments, room=None, **tables):
        (tmp_path / "plan.toml").write_text(plan)
        return cli("experiment", "plan.toml", write_bench(tmp_path, room, **SMALL | tables), *arguments)

    return run


@pytest.fixture
def no_report(mocker):
    mocker.patch("ratestbed.procedures.reporting.write_report_files")


def by(points, *keys):
    return {tuple(point[key] for key in keys): point["ee_bps_hz_per_w"] for point in points}


def trials(folder):
    return [event for event in ratestbed.load_run(folder).events if event["kind"] == "trial"]


def test_each_repeat_holds_every_trial_in_its_own_order_with_its_own_generator():
    sweep = {"max_power_dbm": [-9, -6, -3, 0]}
    plan = ExperimentPlan(rooms=2, repeats=2, schemes=["RA-NOMA", "fa-noma"], sweep=sweep)
    listed = [trial for block in plan.blocks(load_bench(None), 1, ["mine"]) for trial in block]
    first, second = ([(each.value, each.strategy) for each in part] for part in (listed[:12], listed[12:24]))
    assert first != second
    assert set(first) == set(second)
    assert len({trial.rng(seed).random() for trial in listed for seed in (0, 1)}) == 2 * 48
    assert listed[5].rng(1).random() == listed[5].rng(1).random()


@pytest.mark.slow
def test_schemes_against_the_zenith_limit(experiment, tmp_path):
    schemes = ["ra-noma", "ra-tdma", "fa-noma", "ia-noma"]
    plan = f"repeats = 2\nmax_moves = 6\nschemes = {schemes}\n[sweep]\nmax_zenith_deg = [10, 60]"
    estimate = experiment(plan, "--dry-run", "--json").json
    assert not (tmp_path / "results").exists()
    result = experiment(plan, "--out", "e", "--json").json
    ee = by(result["points"], "scheme", "value")
    assert (
        ee["ra-noma", 60]
        > ee["ra-noma", 10]
        > ee["fa-noma", 10]
        == pytest.approx(ee["fa-noma", 60], rel=0.01)
    )
    assert ee["ra-noma", 60] > ee["ra-tdma", 60]
    assert (result["trials"], estimate["trials"]) == (12, 12)
    assert "ia-noma needs omnidirectional antennas" in result["message"]
    assert result["moves"] <= estimate["max_moves"]
    assert result["bench_time_s"] <= estimate["max_bench_time_s"] < 3 * result["bench_time_s"]
    assert all(max(trial["zenith_deg"]) <= trial["value"] for trial in trials("e"))
    rows = list(csv.DictReader((tmp_path / "e/figures/points.csv").read_text().splitlines()))
    assert [float(row["ee_bps_hz_per_w"]) for row in rows] == list(ee.values())
    assert (tmp_path / "e/figures/figure-1.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
@pytest.mark.usefixtures("no_report")
def test_strategies_with_fewer_elements(experiment):
    strategies = ["closed-loop", "paper", "open-loop"]
    plan = f"repeats = 1\nmax_moves = 9\nstrategies = {strategies}\n[sweep]\nactive_elements = [2, 4]"
    ee = by(experiment(plan, "--out", "e", "--json").json["points"], "strategy", "value")
    for strategy in ("paper", "open-loop"):
        assert ee[strategy, 2] < ee[strategy, 4]
        assert 0.85 < ee[strategy, 4] / ee["closed-loop", 4] < 1.01
    assert all(trial["zenith_deg"][2:] == [0, 0] for trial in trials("e") if trial["value"] == 2)


@pytest.mark.slow
@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize(
    ("key", "values"),
    [("max_power_dbm", [-10, 0]), ("min_rate_bps_hz", [12, 0]), ("circuit_power_dbm", [20, 10])],
)
def test_link_sweeps_take_effect(experiment, key, values):
    result = experiment(
        f'repeats = 1\nschemes = ["ia-noma"]\n[sweep]\n{key} = {values}', "--json", array={"directivity": 0}
    ).json
    ee = by(result["points"], "value")
    assert ee[values[0],] < ee[values[1],]
    assert ("1 of 2 trials missed" in result["message"]) == (key == "min_rate_bps_hz")


@pytest.mark.slow
@pytest.mark.usefixtures("no_report")
def test_powers_too_weak_to_hear_are_misses_and_no_change_of_the_room(experiment):
    plan = 'repeats = 1\nschemes = ["fa-noma", "ra-noma"]\n[sweep]\nmax_power_dbm = [-60, 0]'
    result = experiment(plan, "--json").json
    assert (
        "2 of 4 trials missed the rate limit. The scores of 2 of 4 trials are in doubt." in result["message"]
    )
    assert "The room changed" not in result["message"]


@pytest.mark.slow
@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize("room_changes", [False, True])
def test_resuming_keeps_the_finished_trials(experiment, cli, tmp_path, room_changes):
    plan = "repeats = 1\n[sweep]\nmax_zenith_deg = [20, 40, 60]"
    whole = experiment(plan, "--out", "e", "--json", room={}).json
    lines = (tmp_path / "e/events.jsonl").read_text().splitlines(keepends=True)
    first_trial = next(number for number, line in enumerate(lines) if json.loads(line)["kind"] == "trial")
    (tmp_path / "e/events.jsonl").write_text("".join(lines[: first_trial + 3]))
    if room_changes:
        (tmp_path / "room.toml").write_text("[[users]]\nposition_m = [2, 1, 2]")
    resumed = cli("resume", "e", "--json").json
    assert len(trials("e")) == 3
    assert trials("e")[0] == json.loads(lines[first_trial])
    assert ("The room changed" in resumed["message"]) == room_changes
    same = np.allclose(
        *(list(by(result["points"], "value").values()) for result in (whole, resumed)), rtol=0.01
    )
    assert same != room_changes


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ("[sweep]\nmax_power_dbm = [0, 3]", "sweep.max_power_dbm: 3 is above the bench's 0"),
        ("[sweep]\nmax_zenith_deg = [-5]", "sweep.max_zenith_deg: -5"),
        ("[sweep]\nactive_elements = [1.5]", "whole numbers"),
        ("[sweep]\nmin_rate_bps_hz = [nan]", "finite"),
        ("[sweep]\nmin_rate_bps_hz = [1, 2, 1]", "a value twice"),
        ("[sweep]\nmin_rate_bps_hz = [0,2, 1,5]", "decimal commas"),
        ("[sweep]\nactive_elements = [1]\nmax_power_dbm = [0]", "Sweep one"),
        ("[sweep]\nmax_zenith = [1]", "Did you mean 'max_zenith_deg'"),
        (f"[sweep]\ncircuit_power_dbm = {[n / 10 for n in range(201)]}", "at most 200"),
        (f"repeats = 1000\n[sweep]\ncircuit_power_dbm = {list(range(30))}", "over the limit of 20000"),
        ("# nothing", "the plan is empty"),
        ('schemes = ["noma"]', "'ra-noma'"),
        ('schemes = ["ia-noma"]', "omnidirectional"),
    ],
    ids=lambda value: repr(value[:30]),
)
def test_a_bad_plan_is_refused_before_anything_is_made(experiment, tmp_path, plan, message):
    outcome = experiment(plan)
    assert outcome.code == 2
    assert "plan.toml" in outcome.err
    assert message in outcome.err
    assert not (tmp_path / "results").exists()


@pytest.mark.slow
def test_an_experiment_names_a_stuck_axis(tmp_path, no_reports):
    bench_file = write_bench(tmp_path)
    rig = lab_rig.StuckAxis(ratestbed.load_scenario(bench_file), seed=4)
    with ratestbed.open_bench(bench_file, mounts=rig, radio=rig) as bench:
        result = bench.experiment({"repeats": 1}, out=tmp_path / "experiment").result
    assert f"axis of element {rig.stuck_element} seems stuck" in result["message"]


def test_a_plan_with_two_sweeps_is_refused_with_the_cure(experiment):
    refused = experiment("[sweep]\nmax_moves = [4]\nmax_zenith_deg = [20]")
    assert (refused.code, "Sweep one, and" in " ".join(refused.err.split())) == (2, True)
    assert "ExperimentSweep" not in refused.err
