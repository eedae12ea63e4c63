"""`run` gives the same result whatever state the instruments were left in."""

import pytest

from sim.benches import QUIET_ROOM

TRAITS = {"level_step_db": 0.1, "least_level_dbm": -20, "no_error_reply": "0 No Error"}
BENCHES = {
    "generators": {
        "users": 2,
        "transmitters": [{"kind": "generator", "offset_dbm": -1.234}] * 2,
        "switch": {"kind": "mini-circuits"},
        "instruments": {"supply": {"circuit_channel": 1, "servo_channel": 2}},
    },
    "vna": {
        "users": 1,
        "sounding": {"sounder": "vna"},
        "switch": {"kind": "scpi"},
        "instruments": {"vna": {"kind": "copper-mountain"}},
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("name", BENCHES)
def test_a_run_from_left_over_states_ends_as_a_fresh_one(cli, bench_file, name):
    results = []
    for is_used in (False, True):
        room = QUIET_ROOM | {"left_over_states": is_used, "instruments": TRAITS}
        path = bench_file(room=room, array={"nx": 2, "ny": 2}, **BENCHES[name])
        outcome = cli("run", path, "--seed", 3, "--json")
        assert outcome.code == 0, outcome.err
        results.append(outcome.json)
    fresh, used = results
    assert used["ee_true_bps_hz_per_w"] == pytest.approx(fresh["ee_true_bps_hz_per_w"], rel=0.005)
    assert used["ee_bps_hz_per_w"] == pytest.approx(used["ee_true_bps_hz_per_w"], rel=0.02)
