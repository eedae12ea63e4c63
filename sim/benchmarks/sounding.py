"""One sounding of 9 elements and 4 users in the twin's default room, with nobody passing.

Bench time assumes 0.5 ms for a request and 14.4 MB/s over USB. A late carrier is as strong as a user, and
comes on after the noise was measured. The first three rows are on samples made apart from the twin.
"""

import argparse
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from itertools import chain, product
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ratestbed.errors import DeviceError
from ratestbed.model.units import to_db
from ratestbed.search.measuring.change import in_phase_with
from ratestbed.sounding.plan import SoundingSettings, plan_pilots
from sim.benches import Simulated, write_bench
from sim.benchmarks.table import Row, report
from sim.synthetic import excess_over_limit_db

_SNAPSHOT = {"sounder": "snapshot"}
_BENCHES: dict[str, dict[str, Any]] = {
    "two chains": {},
    "two chains, with a load": {"switch": {"terminated_port": 9}},
    "two chains, thermal noise": {"link": {"noise_dbm": -108}},
    "snapshot": {"sounding": _SNAPSHOT},
    "snapshot, thermal noise": {"sounding": _SNAPSHOT, "link": {"noise_dbm": -108}},
}
_STILL_ROOM = {"people": {"crossings_per_minute": 0}}  # so that the truth is the same all through a sounding
_REPEATS = 4


def two_chain_estimator() -> Iterator[Row]:
    """Give the two-chain estimator's error over the noise limit, on samples made apart from the twin."""
    plan = plan_pilots(SoundingSettings(), 4, 2.4e9)
    rng = np.random.default_rng(0)
    for reference_db in (10, 0, -10):
        figures = [excess_over_limit_db(plan, snr_db, reference_db, 40, rng) for snr_db in (0, 20, 40)]
        alone_db, both_db = np.max(figures, axis=0)
        figure = f"{both_db:+.2f} dB ({alone_db:+.2f} dB over one chain's)"
        yield (
            f"error above the limit that noise sets, with the reference antenna at {reference_db:+d} dB",
            figure,
            "1 dB",
            both_db <= 1,
        )


def _measure_room(bench: Simulated) -> dict[str, float]:
    """Take a first sounding and a few more in one room, and compare them with the truth."""
    first = bench.sound()
    start_s = bench.world.clock.now_s()
    start_cpu_s = time.process_time()
    repeats = [bench.radio.sound() for _ in range(_REPEATS)]
    cpu_s = time.process_time() - start_cpu_s
    channels = np.array([in_phase_with(each.channel, first.channel) for each in repeats])
    stated_variance = np.mean([each.error_variance for each in repeats], axis=0)
    return {
        "ee": bench.ee_ratio(first) - 1,
        "noise": first.noise_mw / bench.world.noise_mw() - 1,
        "channel": bench.error(first),
        "variance": float(np.mean(channels.var(0, ddof=1) / stated_variance)),
        "bench_ms": 1e3 * (bench.world.clock.now_s() - start_s) / _REPEATS,
        "cpu_ms": 1e3 * cpu_s / _REPEATS,
    }


def on_the_twin(folder: Path, rooms: int) -> Iterator[Row]:
    """Give the accuracy and the cost of each sounder in the default room, with nobody passing."""
    for name, changes in _BENCHES.items():
        path = write_bench(folder, _STILL_ROOM, **changes)
        results = [_measure_room(Simulated(path, seed)) for seed in range(rooms)]
        values = {key: np.array([result[key] for result in results]) for key in results[0]}
        rms = {key: np.sqrt(np.mean(each**2)) for key, each in values.items()}
        worst_ee = np.abs(values["ee"]).max()
        yield f"{name}: EE error", f"{rms['ee']:.2%} rms, {worst_ee:.2%} at worst", "2%", worst_ee <= 0.02
        yield "  noise error", f"{rms['noise']:.1%} rms", "", True
        yield "  channel error", f"{to_db(rms['channel'] ** 2):.1f} dB", "", True
        yield (
            "  variance of repeats, as a share of the stated one",
            f"{values['variance'].mean():.2f}",
            "",
            True,
        )
        bench_ms = values["bench_ms"].mean()
        most_ms = 40 if name.startswith("snapshot") else 150
        yield "  bench time", f"{bench_ms:.0f} ms", f"{most_ms} ms", bench_ms <= most_ms
        yield "  CPU time, with the twin's", f"{values['cpu_ms'].mean():.0f} ms", "", True


def _meets_a_late_carrier(folder: Path, seed: int, is_absent: bool, changes: dict[str, Any]) -> str:
    """Sound before and after a carrier as strong as a user comes on in one user's band. Name the outcome."""
    rng = np.random.default_rng(seed)
    user = int(rng.integers(4))
    offset_hz = plan_pilots(SoundingSettings(), 4, 2.4e9).tones_hz[user] + rng.uniform(-120e3, 120e3)
    room = _STILL_ROOM | {
        "carriers": [{"offset_hz": float(offset_hz), "from_s": 5}],
        "radios": {"unplugged_users": [user] if is_absent else []},
    }
    bench = Simulated(write_bench(folder, room, **changes), seed)
    before = bench.sound()
    bench.world.clock.sleep(5.5 - bench.world.clock.now_s())
    try:
        after = bench.sound()
    except DeviceError as error:
        return "named" if "foreign carrier" in str(error) else "refused"
    moved = np.linalg.norm(in_phase_with(after.channel, before.channel) - before.channel, axis=0)
    if (moved <= 0.1 * np.linalg.norm(before.channel, axis=0)).all():
        return "right"
    is_named = any("foreign carrier" in warning for warning in after.warnings)
    return "named" if is_named and not (is_absent and after.channel[:, user].any()) else "wrong"


def late_carriers(folder: Path, rooms: int) -> Iterator[Row]:
    """Count what each sounder makes of a foreign carrier that comes on after the noise was measured."""
    for name, is_absent in product(("two chains", "snapshot"), (False, True)):
        outcomes = Counter(
            _meets_a_late_carrier(folder, seed, is_absent, _BENCHES[name]) for seed in range(rooms)
        )
        title = f"{name}: a late carrier in the band of {'an absent' if is_absent else 'a'} user"
        figure = ", ".join(f"{count} {outcome}" for outcome, count in outcomes.most_common())
        yield title, figure, "none wrong", not outcomes["wrong"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rooms", type=int, default=20)
    rooms = parser.parse_args().rooms
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        on_twins = [part(Path(folder), rooms) for part in (on_the_twin, late_carriers)]
        return report(chain(two_chain_estimator(), *on_twins))


if __name__ == "__main__":
    sys.exit(main())
