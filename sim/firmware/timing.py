"""Measures how evenly the RF switch's address lines step."""

from typing import NamedTuple

import numpy as np

from ratestbed.twin.controllers.lines import SwitchTimeline


class EdgeFit(NamedTuple):
    """The even grid that fits the edges best, and how far they are from it."""

    slot_s: float
    rms_s: float
    worst_s: float


def fit_edges(timeline: SwitchTimeline) -> EdgeFit:
    """Fit a line to the edges of a cycle in which no port follows itself. A lost edge shows as an error."""
    edges_s = timeline.edges_s[1:] - timeline.edges_s[1]  # the first is only the start of the capture
    numbers = np.arange(len(edges_s))
    line = np.polyfit(numbers, edges_s, 1)
    errors_s = edges_s - np.polyval(line, numbers)
    return EdgeFit(float(line[0]), float(errors_s.std()), float(np.abs(errors_s).max()))
