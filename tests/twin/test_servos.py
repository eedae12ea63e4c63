"""The twin's servo physics."""

import numpy as np
import pytest

from ratestbed.twin.ramps import Ramps
from ratestbed.twin.servos import ServoErrors
from sim.firmware.testbench import MountBench

BOTH = np.array([0, 1])


def drive(bench, angle_deg, wait_s=2.0):
    bench.servos.drive(BOTH, np.full(2, float(angle_deg)), bench.clock.now_s())
    bench.clock.sleep(wait_s)
    return bench.servos.axes_deg()


@pytest.mark.parametrize("target", [-0.5, 40.0])
def test_a_ramp_keeps_its_limits_and_is_continuous(target):
    ramps = Ramps(np.zeros(1))
    ramps.begin(np.array([0]), np.zeros(1), np.array([target]), 1.0, 10.0, 20.0)
    positions = np.array([ramps.at(time_s)[0] for time_s in np.arange(0, 6, 0.01)])
    assert (positions[100], positions[-1]) == (0, target)
    assert np.abs(np.diff(positions)).max() / 0.01 <= 10 + 1e-9
    assert np.abs(np.diff(positions, 2)).max() / 0.01**2 == pytest.approx(20)


def test_true_angles_follow_the_convention_of_the_corrections():
    bench = MountBench(1)
    servos = bench.servos
    for command_deg, side in [(30, 1), (-20, -1)]:
        expected_deg = servos.scale * command_deg + servos.zero_deg - side * servos.backlash_deg / 2
        assert drive(bench, command_deg) == pytest.approx(expected_deg)


def test_speed_ringing_and_dead_band():
    bench = MountBench(1, errors=ServoErrors(zero_rms_deg=0, scale_rms=0, backlash_deg=0))
    assert drive(bench, 70, wait_s=0.1) == pytest.approx(35)
    bench.clock.sleep(0.12)
    assert bench.servos.axes_deg().min() > 70.5
    assert drive(bench, 70.15) == pytest.approx(70)
    assert drive(bench, 70.25) == pytest.approx(70.25)


def test_energy_is_the_integral_of_power():
    bench = MountBench(2, errors=ServoErrors(stuck=[1]))
    powers_w = []
    for angle_deg in (60, -20):
        bench.servos.drive(
            np.arange(4), np.full(4, float(angle_deg)), bench.clock.now_s(), 0.01, 200.0, 2000.0
        )
        for _ in range(250):
            powers_w.append(bench.servos.power_w())
            bench.clock.sleep(0.001)
    assert bench.servos.energy_j() == pytest.approx(sum(powers_w) * 0.001, rel=1e-3)
    assert min(powers_w) > 2 * ServoErrors().stall_power_w
    assert not bench.servos.shafts_deg()[2:].any()


def test_the_default_pointing_error_is_two_to_three_degrees():
    bench = MountBench(160)
    wanted_deg = bench.rng.uniform(-40, 40, (160, 2))
    bench.open(calibrated=False).move_axes(wanted_deg)
    assert 2 < np.sqrt(((bench.servos.axes_deg() - wanted_deg) ** 2).sum(1).mean()) < 3
