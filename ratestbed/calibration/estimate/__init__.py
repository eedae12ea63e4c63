"""From a sweep to each element's values, their intervals, and what looks wrong."""
