"""A user's own strategy in runs, experiments and resumes, from Python and from the command line."""

import json
from pathlib import Path

import pytest

import ratestbed

BASELINES = Path(__file__).parents[2] / "examples/baselines.py"

pytestmark = pytest.mark.usefixtures("no_reports")


def two_poses(rig, scenario, max_moves):
    rig.set_powers([1, 1])
    for zenith_deg in (10, 20):
        rig.point([zenith_deg, zenith_deg], [0, 180])
        rig.sound()
    rig.set_powers([0.5, 0.25])


@pytest.mark.slow
def test_the_bench_scores_the_setting_that_a_strategy_leaves(small_bench, tmp_path):
    def boastful(rig, scenario, max_moves):
        two_poses(rig, scenario, max_moves)
        return {"ee_bps_hz_per_w": 1e9}

    with ratestbed.open_bench(small_bench) as bench:
        result = bench.run(boastful, max_moves=2, out=tmp_path / "run").result
    assert (result["strategy"], result["moves"], result["zenith_deg"]) == ("boastful", 2, [20, 20])
    assert result["powers_mw"] == pytest.approx([0.5, 0.25], rel=0.06)
    assert result["powers_mw"] != [0.5, 0.25]  # those that were sent, in steps of 0.25 dB
    assert result["ee_bps_hz_per_w"] == pytest.approx(
        1e3 * sum(result["rates_bps_hz"]) / (sum(result["powers_mw"]) + 10)
    )
    assert result["ee_bps_hz_per_w"] == pytest.approx(result["ee_true_bps_hz_per_w"], rel=0.02)
    assert result["ee_true_bps_hz_per_w"] < result["ee_oracle_bps_hz_per_w"]


def swallowing(rig):
    with pytest.raises(ValueError, match="limit"):
        rig.set_powers([2, 2])


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda rig: 1 / 0, r"faulty failed in test_strategies.py, line \d+: ZeroDivisionError"),
        (lambda rig: rig.point([0, 75], [0, 0]), "zenith_deg of element 1 is 75"),
        (lambda rig: rig.set_powers([1, 5]), "powers_mw of user 1 is 5"),
        (lambda rig: rig.point(0, 0), "move 3, but max_moves is 2"),
        (swallowing, "powers_mw of user 0 is 2"),
    ],
)
def test_a_faulty_strategy_gets_a_clear_error_and_a_safe_bench(small_bench, tmp_path, mistake, message):
    def faulty(rig, scenario, max_moves):
        two_poses(rig, scenario, max_moves)
        mistake(rig)

    with ratestbed.open_bench(small_bench) as bench:
        with pytest.raises(ratestbed.RatestbedError, match=message):
            bench.run(faulty, max_moves=2 if "max_moves" in message else 3, out=tmp_path / "run")
        assert not bench.twin.radiated_mw().any()
        assert bench.twin.peak_radiated_mw().max() <= 1 + 1e-9
    run = ratestbed.load_run(tmp_path / "run")
    assert (run.status, run.zenith_deg[-1].tolist()) == ("failed", [20, 20])


def test_a_record_names_its_strategy_but_never_runs_it(cli, small_bench, tmp_path):
    (tmp_path / "mylab.py").write_text(
        "import pathlib\n"
        "pathlib.Path('imported').touch()\n"
        "def mine(rig, scenario, max_moves):\n"
        "    print('thinking')\n"
        "    rig.set_powers(1); rig.point(10, 0); rig.sound()\n"
        "    assert pathlib.Path('mended').exists()\n"
    )
    failed = cli("run", small_bench, "--strategy", "mylab.py:mine", "--out", "run")
    assert failed.code == 1
    assert "mylab.py, line 6: AssertionError" in failed.err
    (tmp_path / "imported").unlink()
    (tmp_path / "mended").touch()
    refused = cli("resume", "run")
    assert (refused.code, (tmp_path / "imported").exists()) == (2, False)
    assert "--strategy FILE.py:mine" in refused.err
    assert cli("resume", "run", "--strategy", "mylab.py:mine", "--json").json["zenith_deg"] == [10, 10]
    assert '"rewind"' not in (tmp_path / "run/events.jsonl").read_text()


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ("mylab.py", "FILE.py:NAME"),
        ("gone.py:mine", "no such Python file"),
        ("mylab.py:other", "no function other"),
        ("broken.py:mine", "SyntaxError"),
    ],
)
def test_a_strategy_that_cannot_be_loaded_is_named(cli, tmp_path, reference, message):
    (tmp_path / "mylab.py").write_text("other = 3")
    (tmp_path / "broken.py").write_text("def")
    outcome = cli("run", "--strategy", reference)
    assert (outcome.code, message in outcome.err, (tmp_path / "results").exists()) == (2, True, False)


@pytest.mark.slow
def test_the_baselines_run_beside_the_closed_loop_in_an_experiment(cli, small_bench, tmp_path, mocker):
    mocker.stopall()
    (tmp_path / "plan.toml").write_text("repeats = 2\nmax_moves = 6\n[sweep]\nmax_zenith_deg = [15, 60]")
    own = [f"--strategy={BASELINES}:{name}" for name in ("aim_at_users", "random_search")]
    outcome = cli("experiment", "plan.toml", small_bench, *own, "--out", "run", "--json")
    ee = {(point["strategy"], point["value"]): point["ee_bps_hz_per_w"] for point in outcome.json["points"]}
    assert len(ee) == 6
    assert max(ee.values()) < 1.02 * ee["closed-loop", 60]
    trials = [event for event in ratestbed.load_run(tmp_path / "run").events if event["kind"] == "trial"]
    assert all(max(trial["zenith_deg"]) <= trial["value"] for trial in trials)
    assert "aim_at_users" in (tmp_path / "run/report.html").read_text()
    assert "baselines.py" not in json.dumps(ratestbed.load_run(tmp_path / "run").start)


def test_the_paper_strategy_refuses_max_min_and_names_one_that_serves(cli):
    refused = cli("run", "--strategy", "paper", "--objective", "max-min")
    assert (refused.code, "open-loop or closed-loop" in " ".join(refused.err.split())) == (2, True)
