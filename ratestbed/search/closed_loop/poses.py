"""Poses that need no map: for when nothing is known of the room, or of a part of it."""

import numpy as np

from ratestbed.model.arrays import Bools, Floats
from ratestbed.model.geometry import to_boresights
from ratestbed.model.reach import Reach
from ratestbed.search.mapping.lobes import MIN_DIRECTIVITY

STRAIGHT_AHEAD = np.array([0.0, 0.0, 1.0])
FAN_ZENITH_DEG = 42.0
SEEN_GAIN = 0.35
"""A direction counts as seen once a lobe has covered it with this share of its peak gain."""
_GRID_POINTS = 80


def fan_pose(element_count: int, max_zenith_deg: float) -> Floats:
    """Return boresights (N, 3) that fan out round +z.

    Set against the pose straight ahead, one sounding of the fan tells roughly where each user is.
    """
    azimuth_deg = 360 * (np.arange(element_count) + 0.5) / element_count
    return to_boresights(min(FAN_ZENITH_DEG, max_zenith_deg), azimuth_deg)


def unseen_pose(reach: Reach, seen: Floats, in_use: Bools, directivity: float) -> Floats | None:
    """Return boresights (N, 3) whose lobes cover the most of what the poses `seen` (M, N, 3) left out.

    Returns None if every direction within reach has been well inside some element's lobe.
    """
    grid = reach.grid(_GRID_POINTS)
    directions = grid[:, in_use].reshape(-1, 3)
    lobe_cosine = SEEN_GAIN ** (0.5 / max(directivity, MIN_DIRECTIVITY))
    nearest_cosine = (directions @ seen[:, in_use].reshape(-1, 3).T).max(-1, initial=0)
    if (nearest_cosine >= lobe_cosine).all():
        return None
    pose: Floats = grid[0].copy()
    for element in np.flatnonzero(in_use):
        cosines = grid[:, element] @ directions.T
        newly_seen = ((cosines >= lobe_cosine) & (nearest_cosine < lobe_cosine)).sum(1)
        # Once all is covered, the elements that are left fill the widest gaps.
        pick = (newly_seen + (cosines - nearest_cosine).clip(0).mean(1)).argmax()
        pose[element] = grid[pick, element]
        nearest_cosine = np.maximum(nearest_cosine, cosines[pick])
    return pose
