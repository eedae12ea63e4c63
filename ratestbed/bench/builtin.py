"""Where the built-in simulated bench with the snapshot sounder is kept."""

from pathlib import Path

SNAPSHOT_BENCH = Path(__file__).with_name("snapshot-bench.toml")
