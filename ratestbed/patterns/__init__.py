"""Fitting G0·cos^(2p) to a tabulated pattern."""
