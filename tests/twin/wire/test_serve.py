"""`ratestbed twin serve`, and whole commands over the wire."""

import signal
import sys

import numpy as np
import pytest

import ratestbed
from ratestbed.bench.file import load_bench
from ratestbed.calibration.file import load_calibration_for
from ratestbed.twin.radio.instruments.lan import protocol_of
from sim.benches import QUIET_ROOM, write_bench
from sim.served import served_twin

pytestmark = pytest.mark.slow

ADDRESSES = {"uri", "resource", "port"}


def without(keys, value):
    if isinstance(value, dict):
        return {key: without(keys, item) for key, item in value.items() if key not in keys}
    return [without(keys, item) for item in value] if isinstance(value, list) else value


def test_the_written_bench_differs_only_in_addresses_and_in_being_simulated(twin):
    served, source = twin.bench, load_bench(twin.bench_path.with_name("bench.toml"))
    apart = ADDRESSES | {"twin", "simulated", "position_m"}
    assert without(apart, served.settings()) == without(apart, source.settings())
    assert (served.twin, served.simulated) == (None, True)
    assert all("127.0.0.1" in each.uri for each in (served.receiver, *served.transmitters[:3]))


def test_an_edited_or_foreign_file_is_never_overwritten(twin, cli, tmp_path):
    for text in (twin.bench_path.read_text() + "# my note\n", "mine"):
        (tmp_path / "mine.toml").write_text(text)
        assert cli("twin", "serve", "--write-bench", "mine.toml").code == 2
        assert (tmp_path / "mine.toml").read_text() == text


def test_levels_over_the_wire(twin, cli):
    assert cli("level", "transmitter", twin.bench_path, 1).out == "offset_dbm = 3.10\n"
    assert cli("level", "receiver", twin.bench_path, "--json").json["full_scale_dbm"] == pytest.approx(
        0, abs=0.05
    )


def test_a_run_over_the_wire_ends_as_well_as_in_process(libiio, cli, tmp_path):
    bench = write_bench(tmp_path, QUIET_ROOM, users=2, array={"nx": 2, "ny": 2})
    in_process = cli("run", bench, "--seed", 2, "--json").json
    with served_twin(tmp_path / "served", bench, seed=2) as twin:
        outcome = cli("run", twin.bench_path, "--seed", 2, "--json")
        assert (outcome.code, outcome.json["simulated"]) == (0, True)
        assert twin.true_ee_bps_hz_per_w() == pytest.approx(in_process["ee_true_bps_hz_per_w"], rel=0.005)
        assert not twin.radiated_mw().any()
    if sys.platform != "win32":
        assert twin.process.returncode == 128 + signal.SIGTERM


def test_a_calibration_over_the_wire_finds_what_it_finds_in_process(libiio, cli, tmp_path):
    bench = write_bench(tmp_path, QUIET_ROOM, array={"nx": 2, "ny": 1}, mounts={"speed_deg_s": 400})
    (tmp_path / "plan.toml").write_text("poses = 24\nreach_deg = 40\ndwell_s = 0")
    cli("calibrate", "run", bench, "--plan", "plan.toml", "--out", "in-process")
    with served_twin(tmp_path, bench) as twin:
        assert cli("calibrate", "run", twin.bench_path, "--plan", "plan.toml", "--out", "wire").code == 0
        assert not twin.radiated_mw().any()
    wire, in_process = (
        load_calibration_for(tmp_path / name / "calibration.toml", load_bench(bench)).corrections()
        for name in ("wire", "in-process")
    )
    assert wire.zero_deg == pytest.approx(in_process.zero_deg, abs=1)
    assert np.abs(wire.zero_deg).max() > 1


def test_one_stock_pluto_is_both_receiver_and_transmitter(libiio, cli, tmp_path):
    one = {"uri": "ip:127.0.0.1:1"}  # only tells the twin that they are one radio
    changes = {"array": {"nx": 2, "ny": 1}, "switch": {"kind": "mini-circuits", "ways": 4}}
    bench = write_bench(
        tmp_path,
        QUIET_ROOM | {"radios": {"receive_chains": 1}},
        1,
        receiver=one,
        transmitters=[one],
        **changes,
    )
    with served_twin(tmp_path, bench) as twin:
        assert twin.bench.receiver.uri == twin.bench.transmitters[0].uri != one["uri"]
        assert cli("doctor", twin.bench_path).code == 0
        shown = cli("sound", twin.bench_path, "--json").json
        assert shown["channel_real"] == pytest.approx(np.abs(twin.true_channel()), rel=0.05)
        assert not twin.radiated_mw().any()


def test_a_used_vna_on_hislip_that_drops_and_a_switch_on_vxi11(tmp_path, caplog):
    """The bench file's addresses are never opened. They only tell the twin which protocols to serve."""
    vna = {"kind": "copper-mountain", "resource": "TCPIP0::127.0.0.1::hislip0,1::INSTR"}
    switch = {"kind": "scpi", "resource": "TCPIP0::127.0.0.1,1::inst0::INSTR"}
    changes = {"sounding": {"sounder": "vna"}, "instruments": {"vna": vna}, "switch": switch}
    room = QUIET_ROOM | {"left_over_states": True}
    with served_twin(tmp_path, write_bench(tmp_path, room, users=1, **changes)) as twin:
        assert protocol_of(twin.bench.instruments.vna.resource) == "hislip"
        assert protocol_of(twin.bench.switch.resource) == "vxi-11"
        with ratestbed.open_bench(twin.bench_path) as bench:
            bench.set_powers([1.0])
            twin.inject("instruments.vna", "drop", after=5)
            assert bench.sound().channel == pytest.approx(twin.true_channel(), abs=3e-4)
        assert "the link broke" in caplog.text
        assert not twin.radiated_mw().any()
