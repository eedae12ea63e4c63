"""How long all the paper's figures take: `python -m sim.benchmarks.studies [DROPS]`.

The target is for 100 drops. With fewer the time is scaled up, which overstates it.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

from sim.benchmarks.table import Row, report


def all_figures(drops: int) -> Iterator[Row]:
    """Run the whole study, and yield its wall time and its processor time."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "ratestbed", "study", "--drops", str(drops), "--workers", "2"]
        started_s = time.perf_counter()
        subprocess.run([*command, "--out", folder], check=True, stdout=subprocess.DEVNULL)
        minutes = (time.perf_counter() - started_s) / 60 * 100 / drops
    how = "" if drops == 100 else f", scaled from {drops}"
    yield f"All figures at 100 drops on 2 workers{how}", f"{minutes:.1f} min", "10 min", minutes < 10
    times = os.times()
    yield (
        "Processor time",
        f"{(times.children_user + times.children_system) / 60 * 100 / drops:.1f} min",
        "",
        True,
    )


if __name__ == "__main__":
    sys.exit(report(all_figures(int(sys.argv[1]) if sys.argv[1:] else 100)))
