import json
import re

import numpy as np
import pytest

import ratestbed
from ratestbed.procedures import live_report as live
from sim import upsets
from sim.benches import write_bench


def events(folder):
    return [json.loads(line) for line in (folder / "events.jsonl").read_text().splitlines()]


def test_the_demo(cli, tmp_path):
    outcome = cli("run", "--json")
    result, (folder,) = outcome.json, (tmp_path / "results").iterdir()
    assert (outcome.code, result["status"], result["simulated"]) == (0, "complete", True)
    assert 0.99 < result["ee_true_bps_hz_per_w"] / result["ee_oracle_bps_hz_per_w"] < 1.001
    assert result["ee_bps_hz_per_w"] == pytest.approx(result["ee_true_bps_hz_per_w"], rel=0.01)
    assert result["ee_bps_hz_per_w"] == pytest.approx(
        1e3 * sum(result["rates_bps_hz"]) / (sum(result["powers_mw"]) + 10)
    )
    assert result["ee_bps_hz_per_w"] > 1.05 * result["ee_fixed_bps_hz_per_w"]
    assert result["moves"] <= 16
    assert result["bench_time_s"] <= 15
    start, *middle, stop = events(folder)
    assert (start["format_version"], start["seed"], start["simulated"]) == (1, 0, True)
    assert start["versions"]["numpy"] == np.__version__
    assert not any("position_m" in user for user in start["settings"]["users"])
    assert sum(event["captures"] for event in middle if event["kind"] == "sounding") == result["captures"]
    assert stop["result"]["ee_bps_hz_per_w"] == result["ee_bps_hz_per_w"]
    page = (folder / "report.html").read_text()
    assert page.count("<figure>") == 6
    assert "No hardware was measured" in page
    assert not re.search(r'(src|href)="(?!data:)', page)


@pytest.mark.slow
def test_a_seed_repeats(tmp_path):
    first, again, other = (
        upsets.command("run", "--seed", seed, "--max-moves", 4, "--out", tmp_path / name)[1]
        for name, seed in zip("abc", (1, 1, 2), strict=True)
    )
    assert first | {"folder": 0} == again | {"folder": 0}
    assert first["zenith_deg"] != other["zenith_deg"]


def test_a_run_folder_is_never_overwritten(cli, finished):
    before = (finished / "events.jsonl").read_bytes()
    outcome = cli("run", "--out", finished)
    assert (outcome.code, outcome.out) == (2, "")
    assert (finished / "events.jsonl").read_bytes() == before


@pytest.mark.slow
def test_a_missed_rate_limit_exits_3_and_names_stay_text(cli, tmp_path):
    bench = write_bench(
        tmp_path, users=0, link={"min_rate_bps_hz": 13}, array={"nx": 2, "ny": 1}, bench={"name": "<i>"}
    )
    name = r"<script>[/b] $\frac$"
    bench.write_text(bench.read_text().replace("users = []", "") + f"[[users]]\nname = '{name}'\n")
    outcome = cli("run", bench, "--out", "r")
    assert outcome.code == 3
    assert re.search(re.escape(name) + r" gets [\d.]+ bit/s/Hz, [\d.]+ short", outcome.err)
    assert name in outcome.out
    page = (tmp_path / "r/report.html").read_text()
    assert "&lt;script&gt;" in page
    assert "<script>" not in page
    assert "<i>" not in page


def test_a_mount_that_cannot_look_straight_ahead_is_refused_first(cli, tmp_path):
    outcome = cli(
        "run", write_bench(tmp_path, mounts={"axes": [{"elements": [3], "min_deg": 10, "park_deg": 10}]})
    )
    assert outcome.code == 2
    assert "straight ahead" in outcome.err
    assert "element 3" in outcome.err
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    ("room", "tables"),
    [
        ({"servos": {"stuck": [4]}}, {}),
        ({"servos": {"stuck": [4]}}, {"mounts": {"controllers": [{"type": "sts3215"}]}}),
        ({"radios": {"dead_elements": [4]}}, {}),
    ],
    ids=["hobby servo", "bus servo", "antenna"],
)
@pytest.mark.slow
def test_a_dead_element_is_left_out_and_named(tmp_path, room, tables):
    code, result = upsets.command("run", write_bench(tmp_path, room, **tables), "--out", tmp_path / "r")
    assert (code, result["dead_elements"] + result["stuck_elements"]) == (0, [4])
    assert "element 4" in result["message"].lower()
    assert result["ee_bps_hz_per_w"] == pytest.approx(result["ee_true_bps_hz_per_w"], rel=0.01)
    assert result["ee_bps_hz_per_w"] > 1.05 * result["ee_fixed_bps_hz_per_w"]


@pytest.mark.parametrize(
    ("room", "tables"),
    [
        ({}, {"mounts": {"kind": "turret", "controllers": [{"type": "maestro"}]}}),
        ({"radios": {"receive_chains": 1}}, {"users": 1, "receiver": {"chains": 1}}),
    ],
    ids=["turrets on a Maestro", "one chain"],
)
@pytest.mark.slow
def test_other_benches_reach_the_oracle(cli, tmp_path, mocker, room, tables):
    mocker.patch("ratestbed.procedures.reporting.write_report_files")
    result = cli("run", write_bench(tmp_path, room, **tables), "--json").json
    assert result["ee_true_bps_hz_per_w"] > 0.985 * result["ee_oracle_bps_hz_per_w"]


def test_captures_can_be_kept(tmp_path):
    upsets.command("run", "--out", tmp_path, "--keep-captures", "--max-moves", 2)
    assert len(list(tmp_path.glob("captures/*.sigmf-meta"))) == len(ratestbed.load_run(tmp_path).channel) > 1


def test_the_page_is_written_while_a_run_goes_on(interrupted, mocker, wait_for):
    mocker.patch.object(live, "WRITER_STARTS_AFTER_S", 0)
    with live.live_report(interrupted):
        wait_for((interrupted / "report.html").exists)
    page = (interrupted / "report.html").read_text()
    assert 'http-equiv="refresh"' in page
    assert page.count("<figure>") == 1
