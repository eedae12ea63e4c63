"""Antenna pattern files: reading them, removing echoes with a time gate, and fitting G0·cos^(2p)."""
