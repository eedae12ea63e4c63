"""Files stored by a release. They are never regenerated: a new format version gets a new example."""

import csv
import json
import shutil
from pathlib import Path

import pytest

import ratestbed
from ratestbed.bench.file import load_bench
from ratestbed.twin.room import load_room

FORMATS = Path(__file__).parents[1] / "formats"


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(FORMATS, tmp_path, dirs_exist_ok=True)


def test_bench_room_and_plan_files_open(cli):
    bench = load_bench(FORMATS / "bench-1.toml")
    assert (bench.user_names, bench.mounts.all_axes(2)[1].direction) == (["near", "far"], -1)
    assert load_room(bench).servos.backlash_deg == 1.5
    assert (
        cli("experiment", FORMATS / "experiment-plan-1.toml", bench.path, "--dry-run", "--json").json[
            "trials"
        ]
        == 8
    )


@pytest.mark.parametrize("command", ["run", "experiment", "track", "calibrate"])
def test_records_open_whole(cli, stored, command):
    folder = stored / f"{command}-1"
    events = [json.loads(line) for line in (folder / "events.jsonl").read_text().splitlines()]
    run = ratestbed.load_run(folder)
    assert (run.command, run.status, run.result) == (command, "complete", events[-1]["result"])
    assert run.channel.imag.tolist() == [
        event["channel_im"] for event in events if event["kind"] == "sounding"
    ]
    assert cli("export", folder).code == 0


@pytest.mark.parametrize("command", ["run", "experiment", "calibrate"])
@pytest.mark.slow
def test_an_unfinished_record_resumes(cli, stored, command):
    record = stored / f"{command}-1/events.jsonl"
    record.write_text("".join(record.read_text().splitlines(keepends=True)[:6]))
    assert cli("resume", record.parent).code == 0
    assert ratestbed.load_run(record.parent).status == "complete"


@pytest.mark.parametrize("name", ["soundings.csv", "moves.csv"])
def test_exports_keep_their_columns(cli, stored, name):
    cli("export", "run-1", "--format", "csv", "--out", "now")
    then, now = (
        list(csv.DictReader((stored / folder / name).read_text().splitlines()))
        for folder in ("export-1", "now")
    )
    assert [{key: row[key] for key in then[0]} for row in now] == then
