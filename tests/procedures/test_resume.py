import json

import numpy as np
import pytest

import ratestbed
from ratestbed.procedures.job import hold_folder
from sim import upsets

EXIT_CODES = {"SIGINT": 130, "SIGTERM": 143, "SIGHUP": 129, "lasting": 1, "full disk": 1}


def kinds(folder):
    return [json.loads(line)["kind"] for line in (folder / "events.jsonl").read_text().splitlines()]


def change(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(upsets.IN_PROCESS)))
def test_an_upset_loses_nothing_and_leaves_nothing_on(finished, tmp_path, seed, kind):
    seen = upsets.in_process(tmp_path / "upset", kind, 4, np.random.default_rng(seed))
    assert (seen.exit_code, seen.left_on, seen.lost, seen.doubled) == (EXIT_CODES.get(kind, 0), False, 0, 0)
    assert seen.true_ee == pytest.approx(
        ratestbed.load_run(finished).result["ee_true_bps_hz_per_w"], rel=0.005
    )
    recorded = (tmp_path / "upset/events.jsonl").read_text()
    assert ('"kind": "fault"' in recorded) == (kind in ("passing", "lasting", "reset"))
    assert ("It failed 4 times in a row" in recorded) == (kind == "lasting")
    assert "rewind" not in kinds(tmp_path / "upset")


def test_the_audit_sees_a_lost_and_a_doubled_sounding(finished):
    record = finished / "events.jsonl"
    before = record.read_bytes()
    lines = before.splitlines(keepends=True)
    record.write_bytes(b"".join([*lines, lines[1]]))
    assert upsets.audit(before, finished) == {"lost": 0, "doubled": 1}
    record.write_bytes(b"".join([lines[0], *lines[2:]]))
    assert upsets.audit(before, finished)["lost"]


def test_recorded_poses_are_not_measured_again(interrupted):
    before = ratestbed.load_run(interrupted)
    assert upsets.command("resume", interrupted)[0] == 0
    after = ratestbed.load_run(interrupted)
    assert (before.status, after.status) == ("unfinished", "complete")
    assert after.counted.tolist().count(False) == 1  # the check of the room
    assert after.move[after.counted][:10].tolist() == list(range(1, 11))
    assert (np.diff(after.time_s) > 0).all()


def test_a_torn_line_is_kept_aside(interrupted):
    with (interrupted / "events.jsonl").open("a") as record:
        record.write('{"kind": "soun')
    assert ratestbed.load_run(interrupted).status == "unfinished"
    assert upsets.command("resume", interrupted)[0] == 0
    assert [path.read_text() for path in interrupted.glob("torn-*")] == ['{"kind": "soun']
    assert kinds(interrupted)[-1] == "stop"


def test_a_complete_run_is_only_shown_again(finished):
    before = (finished / "events.jsonl").read_bytes()
    assert upsets.command("resume", finished)[1]["moves"] == ratestbed.load_run(finished).result["moves"]
    assert (finished / "events.jsonl").read_bytes() == before


def test_a_failing_output_does_not_cost_the_report(cli, finished, mocker):
    mocker.patch("ratestbed.cli.recorded.print_json", side_effect=OSError(28, "No space left on device"))
    outcome = cli("resume", finished, "--json")
    assert (outcome.code, (finished / "report.html").exists()) == (1, True)
    assert "No space left" in outcome.err


def test_a_changed_bench_file_is_named(cli, interrupted, tmp_path):
    before = (interrupted / "events.jsonl").read_bytes()
    change(tmp_path / "bench.toml", "max_power_dbm = 0", "max_power_dbm = -3")
    outcome = cli("resume", interrupted)
    assert outcome.code == 2
    assert "link.max_power_dbm was 0.0 and is -3.0" in outcome.err
    assert (interrupted / "events.jsonl").read_bytes() == before


def test_a_new_address_is_taken_up(interrupted, tmp_path):
    change(tmp_path / "bench.toml", "[twin]", '[[mounts.controllers]]\nport = "COM7"\n[twin]')
    assert upsets.command("resume", interrupted)[0] == 0
    assert '"port": "COM7"' in (interrupted / "events.jsonl").read_text()


def test_the_record_stands_in_for_lost_files(interrupted, tmp_path):
    (tmp_path / "bench.toml").unlink()
    (tmp_path / "room.toml").unlink()
    assert upsets.command("resume", interrupted)[0] == 0
    assert "rewind" not in kinds(interrupted)


def test_a_changed_room_is_surveyed_again(cli, interrupted, tmp_path):
    (tmp_path / "room.toml").write_text("[[users]]\n[[users]]\nposition_m = [2, 1, 3]")
    outcome = cli("resume", interrupted, "--json")
    assert "the room has changed: the channel of user 1" in outcome.err
    assert outcome.json["ee_true_bps_hz_per_w"] > 0.99 * outcome.json["ee_oracle_bps_hz_per_w"]
    assert ratestbed.load_run(interrupted).counted.tolist()[:8] == [False] * 7 + [True]
    assert "the room has changed" in (interrupted / "report.html").read_text()


def test_a_record_that_the_procedure_no_longer_follows_is_continued(interrupted, mocker):
    mocker.patch("ratestbed.loop.survey.FAN_ZENITH_DEG", 35.0)
    code, result = upsets.command("resume", interrupted)
    assert (code, kinds(interrupted).count("rewind")) == (0, 1)
    assert result["ee_bps_hz_per_w"] == pytest.approx(result["ee_true_bps_hz_per_w"], rel=0.01)


def test_a_run_that_is_still_going_cannot_be_resumed(cli, interrupted):
    with hold_folder(interrupted):
        outcome = cli("resume", interrupted)
    assert outcome.code == 1
    assert "still going" in outcome.err


@pytest.mark.parametrize("command", ["resume", "report", "export", "replay"])
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 1, "utc"', '"format_version": 2, "utc"', "Upgrade ratestbed"),
        ('{"kind": "start"', "title\n{", "line 1: this is not the start of a run record"),
        ('{"kind": "move"', '"move"', "line 3: this is not a whole event"),
        ('"channel_im"', '"other"', "line 2: this is not a whole event"),
    ],
)
def test_a_damaged_record_is_named(cli, interrupted, command, old, new, message):
    change(interrupted / "events.jsonl", old, new)
    outcome = cli(command, interrupted)
    assert outcome.code == 2
    assert message in outcome.err
