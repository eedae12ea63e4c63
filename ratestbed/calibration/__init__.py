"""Calibration on the bench: sweeps, estimates, and the calibration file."""
