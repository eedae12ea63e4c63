"""Sweeping the mounts past known sources, and reading the record of it."""
