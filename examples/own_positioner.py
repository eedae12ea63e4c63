"""A lab's own positioner with ratestbed's Pluto chain: calibrate it, and then close the loop.

    python examples/own_positioner.py [BENCH]

Without BENCH, the radios are those of the twin, and the twin's antennas follow the positioner.
"""

import sys

import numpy as np

import ratestbed


class Positioner:
    """Stands for a lab's driver. All that the bench needs of it is `point`."""

    def __init__(self) -> None:
        self.commands: list[str] = []

    def point(self, zenith_deg: np.ndarray, azimuth_deg: np.ndarray) -> None:
        """Send one command for each antenna. A real driver would then wait until all have settled."""
        for element, (zenith, azimuth) in enumerate(zip(zenith_deg, azimuth_deg, strict=True)):
            self.commands.append(f"MOVE {element} {zenith:.2f} {azimuth:.2f}")


bench_file = sys.argv[1] if len(sys.argv) > 1 else None
positioner = Positioner()

with ratestbed.open_bench(bench_file, mounts=positioner) as bench:
    sweep = bench.calibrate()
print(f"The calibration is in {sweep.result['file']}.")

with ratestbed.open_bench(bench_file, mounts=positioner, calibration=sweep.result["file"]) as bench:
    run = bench.run()
print(f"The positioner got {len(positioner.commands)} commands.")
print(f"EE: {run.result['ee_bps_hz_per_w']:.0f} bit/s/Hz/W", "(simulated)" if run.simulated else "")
print(f"With fixed antennas: {run.result['ee_fixed_bps_hz_per_w']:.0f} bit/s/Hz/W")
