"""A lab's own tests of its own strategy. Installing ratestbed gives pytest the fixture `ratestbed_bench`.

pytest examples/test_my_lab.py                                  # on the twin
pytest examples/test_my_lab.py --ratestbed-bench bench.toml     # on your bench
"""

import pytest
from baselines import aim_at_users

import ratestbed


@pytest.fixture
def twin(ratestbed_bench):
    if ratestbed_bench.twin is None:
        pytest.skip("only the twin knows the truth")
    return ratestbed_bench.twin


def test_aiming_meets_the_rate_limit_in_one_move(ratestbed_bench, tmp_path):
    result = ratestbed_bench.run(aim_at_users, out=tmp_path).result
    assert (result["status"], result["moves"]) == ("complete", 1)


def test_it_survives_a_dropped_connection(ratestbed_bench, twin, tmp_path):
    twin.inject("transmitters[0]", "drop", after=12)
    result = ratestbed_bench.run(aim_at_users, out=tmp_path).result
    assert result["ee_bps_hz_per_w"] == pytest.approx(result["ee_true_bps_hz_per_w"], rel=0.03)


def test_a_crash_leaves_nothing_on(ratestbed_bench, twin, tmp_path):
    def crashing(rig, scenario, max_moves):
        aim_at_users(rig, scenario, max_moves)
        raise ZeroDivisionError

    with pytest.raises(ratestbed.RatestbedError, match="ZeroDivisionError"):
        ratestbed_bench.run(crashing, out=tmp_path)
    assert twin.peak_radiated_mw().all()
    assert not twin.radiated_mw().any()
