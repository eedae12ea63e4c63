"""The states in which other programs leave a Pluto."""

import numpy as np

from ratestbed.twin.radio import attributes as names
from ratestbed.twin.radio.attributes import ADC, DAC, PHY
from ratestbed.twin.radio.pluto import Pluto

_CHOICES: dict[str, tuple[object, ...]] = {
    "calib_mode": ("manual",),  # first, so that the retuning below sends no burst
    names.RATE: (2_500_000, 10_000_000, 30_720_000),
    names.RX_LO: (433_000_000, 915_000_000, 2_437_000_000, 3_500_000_000),
    names.TX_LO: (433_000_000, 915_000_000, 2_437_000_000, 3_500_000_000),
    "INPUT voltage0 rf_bandwidth": (200_000, 2_000_000, 20_000_000),
    "OUTPUT voltage0 rf_bandwidth": (200_000, 2_000_000, 20_000_000),
    "INPUT voltage0 gain_control_mode": ("manual", "fast_attack", "slow_attack", "hybrid"),
    "INPUT voltage0 hardwaregain": (0, 30, 62),
    "INPUT voltage0 quadrature_tracking_en": (0, 1),
    "INPUT voltage0 rf_dc_offset_tracking_en": (0, 1),
    "INPUT voltage0 bb_dc_offset_tracking_en": (0, 1),
    "OUTPUT voltage0 hardwaregain": (-89.75, -40, -10),
    names.RX_POWER_DOWN: (0, 1),
    names.TX_POWER_DOWN: (0, 1),
    names.LOOPBACK: (0, 0, 1, 2),
}


def leave_in_random_state(pluto: Pluto, rng: np.random.Generator) -> None:
    """Set a Pluto up as another program might have, and leave it so. It may still be sending a tone."""

    def choose(*choices: object) -> str:
        return str(choices[rng.integers(len(choices))])

    for name, choices in _CHOICES.items():
        pluto.write(PHY, name, choose(*choices))
    pluto.write(PHY, "calib_mode", choose("auto", "manual"))
    pluto.write(PHY, names.GPO_SET, f"15 {rng.integers(16)}")
    for device in (ADC, DAC):
        stream = pluto.streams[device]
        pluto.write(device, stream.name, choose(stream.hz, stream.hz // 8))
    pluto.write(DAC, "OUTPUT altvoltage0 frequency", choose(100_000, 500_000))
    pluto.write(DAC, "OUTPUT altvoltage0 scale", choose(0, 0.25))
    pluto.set_kernel_buffers(int(choose(1, 2, 4, 8)))
    if rng.random() < 1 / 3:
        pluto.open_receive_buffer(1024)  # a program that is still running holds it
    pluto.write(PHY, "ensm_mode", choose("fdd", "alert", "sleep"))
