import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ratestbed.model.channel import FormulaChannel, PatternChannel
from ratestbed.model.gain import ElementPatterns, ideal_peak_gain, lobe_amplitude
from ratestbed.model.geometry import antenna_frames, cone_points, grid_positions_m, to_angles, to_boresights
from ratestbed.model.rates import mmse_beamformers, rates_bps_hz
from ratestbed.model.scenario import Scenario

seeds = st.integers(0, 2**32)


def scenario(position_m, nx=1, directivity=4):
    return Scenario(
        array={"nx": nx, "ny": 1, "directivity": directivity, "max_zenith_deg": 60},
        link={"wavelength_m": 0.125, "noise_dbm": -80, "max_power_dbm": 0, "min_rate_bps_hz": 0},
        users=[{"position_m": position_m}],
    )


def random_link(seed):
    rng = np.random.default_rng(seed)
    elements, users = rng.integers(1, 7, 2)
    channel = rng.normal(size=(elements, users)) + 1j * rng.normal(size=(elements, users))
    return channel, rng.uniform(0, 5, users), rng.permutation(users)


@given(st.floats(0.01, 179.99), st.floats(0, 359.99))
def test_angles_round_trip(zenith_deg, azimuth_deg):
    assert to_angles(to_boresights(zenith_deg, azimuth_deg)) == pytest.approx(
        (zenith_deg, azimuth_deg), abs=1e-8
    )


def test_azimuth_stays_below_360():
    assert to_angles(np.array([1.0, -1e-20, 0.0]))[1] == 0


def test_grid_numbers_y_fastest():
    assert grid_positions_m(2, 3, 0.1)[[0, 1, 5]].tolist() == [
        [-0.05, -0.1, 0],
        [-0.05, 0, 0],
        [0.05, 0.1, 0],
    ]


@pytest.mark.parametrize("kind", ["pan-tilt", "turret"])
def test_antenna_frames_are_rotations_onto_the_boresight(kind):
    boresights = cone_points(50, 89)
    frames = antenna_frames(boresights, kind)
    assert frames @ frames.swapaxes(1, 2) == pytest.approx(np.tile(np.eye(3), (50, 1, 1)))
    assert np.linalg.det(frames) == pytest.approx(1)
    assert frames[:, 2] == pytest.approx(boresights)


@pytest.mark.parametrize("directivity", [0, 0.5, 4, 12])
def test_the_ideal_gain_conserves_power(directivity):
    gain = ideal_peak_gain(directivity) * lobe_amplitude(cone_points(20_000, 180)[:, 2], directivity) ** 2
    assert gain.mean() == pytest.approx(1, rel=1e-3)


def test_the_default_aperture_gives_friis():
    channel = FormulaChannel(scenario([0, 0, 10.03125])).channel(np.array([[0.0, 0, 1]]))[0, 0]
    assert abs(channel) ** 2 == pytest.approx(18 * (0.125 / (4 * np.pi * 10.03125)) ** 2)
    assert np.angle(channel) == pytest.approx(-np.pi / 2)


def test_ideal_patterns_give_the_formula():
    placed, ones = scenario([3, -1, 8], nx=3), np.ones(3)
    patterns = ElementPatterns(4 * ones, 4 * ones, 18 * ones, 0 * ones, 0 * ones, 0 * ones)
    boresights = cone_points(3, 50)
    assert PatternChannel(placed, patterns).channel(boresights) == pytest.approx(
        FormulaChannel(placed).channel(boresights)
    )


@given(seeds)
def test_sic_rates_add_up_to_the_log_determinant(seed):
    channel, powers_mw, order = random_link(seed)
    capacity = np.log2(
        np.linalg.det(np.eye(len(channel)) + (channel * powers_mw) @ channel.conj().T / 0.3).real
    )
    assert rates_bps_hz(channel, powers_mw, 0.3, order).sum() == pytest.approx(capacity)


@given(seeds)
def test_beamformers_are_those_of_the_paper(seed):
    channel, powers_mw, order = random_link(seed)
    found = mmse_beamformers(channel, powers_mw, 0.3, order)
    for place, user in enumerate(order):
        later = channel[:, order[place + 1 :]]
        covariance = (later * powers_mw[order[place + 1 :]]) @ later.conj().T + 0.3 * np.eye(len(channel))
        expected = np.linalg.solve(covariance, channel[:, user])
        assert found[:, user] == pytest.approx(expected / np.linalg.norm(expected))


@given(seeds)
def test_sic_never_lowers_a_rate(seed):
    channel, powers_mw, order = random_link(seed)
    assert all(rates_bps_hz(channel, powers_mw, 1, order) >= rates_bps_hz(channel, powers_mw, 1, None) - 1e-9)
