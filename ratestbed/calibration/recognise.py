"""Tells the bench's own sweeps from pattern files, without loading the code of either."""

import re
from pathlib import Path


def is_sweep(path: Path) -> bool:
    """Say whether a path is a sweep's folder, its record, or a calibration made from it."""
    try:
        if path.is_dir():
            return (path / "events.jsonl").is_file() or (path / "calibration.toml").is_file()
        with path.open("rb") as file:
            head = file.read(8000).replace(b"\0", b"").lower()
    except OSError:
        return False  # the pattern reader says what is wrong
    return re.search(rb'"kind": ?"start"|axes_digest *=', head) is not None
