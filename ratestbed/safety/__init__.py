"""All that keeps the transmitters off: the guardian, stop signals and locks."""
