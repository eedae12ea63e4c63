"""Where the mounts go: to and fro through each source in turn, along a line that slowly turns."""

import numpy as np

from ratestbed.bench.file import BenchFile
from ratestbed.calibration.plan import SweepPlan
from ratestbed.drivers.mounts.kinematics import equivalent_axes, to_axes
from ratestbed.model.arrays import Floats
from ratestbed.model.geometry import antenna_frames, nearest_in_cone, rays, to_boresights

MIN_STEP_DEG = 3.0
"""A smaller step might not take up the slack of the gears, so the axis waits instead."""
_POSES_PER_CYCLE = 12
_DEPTH = 0.01  # each stroke reaches 20 dB down the expected lobe
_STROKE_RANGE_DEG = (12.0, 65.0)


def _boresights(bench: BenchFile, plan: SweepPlan) -> Floats:
    """(poses, N, 3). Each element has its own rhythm, which is what gives swapped cables away."""
    directions = rays(bench.element_positions_m, plan.positions_m)[0]
    edge_deg = np.degrees(np.arccos(_DEPTH ** (0.5 / max(bench.array.directivity, 0.1))))
    pose, element = np.arange(plan.poses)[:, None], np.arange(bench.element_count)
    progress = pose * len(plan.sources) / plan.poses
    cycles = pose / _POSES_PER_CYCLE * (1 + 0.35 * (element * 2**0.5 % 1)) + element * 0.5 * (5**0.5 - 1)
    off_deg = np.clip(edge_deg, *_STROKE_RANGE_DEG) * (4 * np.abs(cycles % 1 - 0.5) - 1)
    local = to_boresights(off_deg, 180 * (progress + element * 3**0.5))
    frames = antenna_frames(directions[element, progress.astype(int)])
    return nearest_in_cone(np.einsum("mni,mnij->mnj", local, frames), plan.reach_deg or 90)


def sweep_path_deg(bench: BenchFile, plan: SweepPlan) -> Floats:
    """(poses, N, 2) raw axis angles, all within the mounts' ranges."""
    kind, count = bench.mounts.kind, bench.element_count
    ranges_deg = np.reshape([axis.range_deg for axis in bench.mounts.all_axes(count)], (count, 2, 2))
    path_deg: list[Floats] = []
    for boresights in _boresights(bench, plan):
        ways_deg = equivalent_axes(to_axes(boresights, kind), kind)
        within_deg = np.clip(ways_deg, ranges_deg[..., 0], ranges_deg[..., 1])
        nearest = np.abs(within_deg - ways_deg).sum(-1).argmin(0)
        pose_deg = within_deg[nearest, np.arange(count)]
        if path_deg:
            pose_deg = np.where(np.abs(pose_deg - path_deg[-1]) < MIN_STEP_DEG, path_deg[-1], pose_deg)
        path_deg.append(pose_deg)
    return np.array(path_deg)
