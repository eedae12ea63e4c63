"""The whole channel matrix from one capture, during which the switch steps through the elements."""

from ratestbed.sounding.snapshot.estimator import WeakPilots, estimate_snapshot

__all__ = ["WeakPilots", "estimate_snapshot"]
