"""A bench whose devices start as other programs left them measures what a fresh one does."""

import numpy as np
import pytest

from sim.benches import QUIET_ROOM, Simulated, write_bench

LEFT_OVER = {"left_over_states": True}
INSTRUMENTS = {"transmitters": [{}, {}, {"kind": "generator"}, {}], "switch": {"kind": "scpi"}}


def test_the_states_are_not_those_of_a_fresh_pluto(tmp_path):
    path = write_bench(tmp_path, LEFT_OVER)
    radios = [radio for seed in range(3) for radio in Simulated(path, seed).air.radios.values()]
    assert {radio.read("ad9361-phy", "ensm_mode") for radio in radios} == {"fdd", "alert", "sleep"}
    assert {radio.read("ad9361-phy", "OUTPUT altvoltage0 powerdown") for radio in radios} == {"0", "1"}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "changes", [{}, {"sounding": {"sounder": "snapshot"}}, INSTRUMENTS], ids=["pluto", "snapshot", "visa"]
)
def test_a_sounding_is_true_and_nothing_stays_on(tmp_path, changes, seed):
    bench = Simulated(write_bench(tmp_path, QUIET_ROOM | LEFT_OVER, **changes), seed)
    assert bench.error(bench.sound()) < 0.05
    assert bench.air.radiated_mw() == pytest.approx(np.ones(4))
    bench.radio.close()
    assert not bench.air.radiated_mw().any()


@pytest.mark.slow
def test_a_run_gives_the_same_result(cli, tmp_path):
    fresh, used = (
        cli("run", write_bench(tmp_path / name, room), "--seed", 5, "--out", f"{name}/run", "--json").json
        for name, room in (("fresh", {}), ("used", LEFT_OVER))
    )
    assert used["status"] == "complete"
    for key in ("ee_bps_hz_per_w", "ee_true_bps_hz_per_w", "ee_fixed_bps_hz_per_w"):
        assert used[key] == pytest.approx(fresh[key], rel=0.015)
