import numpy as np
import pytest

from ratestbed.bench.file import load_bench
from ratestbed.errors import InputError
from ratestbed.model.channel import FormulaChannel
from ratestbed.model.geometry import cone_points
from ratestbed.optimizer.solve import optimize
from ratestbed.twin.antennas import TabulatedPattern
from ratestbed.twin.inprocess import simulate
from ratestbed.twin.oracle import TrueChannel, oracle
from ratestbed.twin.room import Room, load_room
from sim.benches import write_bench

BENCH = load_bench(None)
POSE = cone_points(9, 30)
SPREADS = ("directivity_spread", "plane_spread", "gain_spread_db", "phase_centre_m", "phase_centre_spread_m")
PERFECT = {
    "antennas": {**dict.fromkeys(SPREADS, 0), "floor_db": -200, "back_lobe_db": -200},
    "cables": {"loss_db": 0, "loss_spread_db": 0, "phase_spread_deg": 0},
    "echoes": {"per_user": 0},
}
PLACES = [{"position_m": [x, 0.3 * x, 4]} for x in (-3, -1, 0.5, 2)]


def world(seed=0, **tables):
    return simulate(BENCH, seed, Room(**tables)).world


def test_a_perfect_room_is_the_papers_formula():
    expected = FormulaChannel(BENCH.changed(users=PLACES)).channel(POSE)
    assert TrueChannel(world(**PERFECT, users=PLACES)).channel(POSE) == pytest.approx(expected, rel=1e-6)


def test_the_usual_room_is_not():
    ratio = np.abs(
        TrueChannel(world(users=PLACES)).channel(POSE)
        / FormulaChannel(BENCH.changed(users=PLACES)).channel(POSE)
    )
    assert np.std(20 * np.log10(ratio)) > 1


def test_a_seed_repeats_and_another_differs():
    first, again, other = (world(seed).channel() for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other, atol=0, rtol=0.1)


def test_echoes_have_the_stated_power():
    """At the reference antenna, which is alike in all directions."""
    shares = []
    for seed in range(60):
        direct = world(seed, echoes={"per_user": 0}).propagation.reference_channel(0)
        shares.append(
            np.abs(world(seed, echoes={"direct_to_echo_db": 6}).propagation.reference_channel(0) / direct - 1)
            ** 2
        )
    assert 10 * np.log10(np.mean(shares)) == pytest.approx(-6, abs=0.8)


def test_users_walk_are_blocked_and_leave():
    users = [
        {"position_m": [0, 0, 4], "walks": [{"from_s": 2, "until_s": 7, "velocity_m_s": [0.2, 0, 0]}]},
        {"blocked": [{"from_s": 5, "loss_db": 20}]},
        {"absent": [{"from_s": 5}]},
    ]
    room = world(**PERFECT, users=users)
    assert room.propagation.user_positions_m(10)[0] == pytest.approx([1, 0, 4])
    before, after = (np.linalg.norm(TrueChannel(room, time_s).channel(POSE), axis=0) for time_s in (0, 10))
    assert (after / before)[1:] == pytest.approx([0.1, 0, 1])


def test_a_tabulated_pattern_is_centred_and_lossless(tmp_path):
    angles_deg = np.arange(0, 360, 2)
    levels_db = 80 * np.log10(np.maximum(np.cos(np.radians(angles_deg - 350)), 0.1)) - 31
    np.savetxt(tmp_path / "cut.csv", np.c_[angles_deg, levels_db], delimiter=",", fmt="%.3f")
    pattern, directions = TabulatedPattern(tmp_path / "cut.csv"), cone_points(30, 50)
    assert pattern.peak_gain == pytest.approx(18, rel=0.01)
    assert pattern.relative_gain(directions) == pytest.approx(directions[:, 2] ** 8, rel=0.02)


def test_the_oracle_matches_the_optimizer_on_the_formula():
    found = oracle(TrueChannel(world(**PERFECT, users=PLACES)), BENCH.scenario).ee_bps_hz_per_w
    assert found == pytest.approx(optimize(BENCH.changed(users=PLACES)).ee_bps_hz_per_w, rel=5e-4)


@pytest.mark.parametrize(
    ("room", "message"),
    [
        ({"echos": {}}, "Did you mean 'echoes'"),
        ({"users": [{}] * 5}, "but the bench has 4"),
        (
            {"users": [{"blocked": [{"from_s": 5, "until_s": 1}]}]},
            r"users\[0\].blocked\[0\]: from_s is after",
        ),
        ({"users": [{"position_m": [0, 0, 0]}]}, "lies on an antenna"),
    ],
)
def test_a_bad_room_is_named(tmp_path, room, message):
    with pytest.raises(InputError, match=f"room.toml.*{message}"):
        load_room(load_bench(write_bench(tmp_path, room)))
