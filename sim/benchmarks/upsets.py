"""`ratestbed run` is upset at 1,000 seeded random points, resumed, and compared with an undisturbed run.

The twin has two elements and two users, and a run has four moves. 960 trials run in process in 20 rooms,
with signals, failing devices, a torn record or a full disk. The other 40 signal, kill or freeze a real
process or its guardian, on the served twin in one room. Plots are left out, to save time.
Lost soundings are counted against the captures that the twin delivered, less one that a kill cut short.
An upset run meets other noise than an undisturbed one, so it can end at another setting.
Most use a user's strategy, which may swallow errors or start workers, and a folder named Müller, 实验 or
Łukasz; on the served twin, that comes with an imitation on Linux of Windows's launcher and code pages.
"""

import argparse
import os
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sim import upsets, wire_upsets
from sim.benches import write_bench
from sim.benchmarks.table import report
from sim.computers import COMPUTERS
from sim.served import served_twin

ROOMS = 20
MOVES = 4
_TIMED = {
    "a signal": (("SIGTERM", "SIGINT", "SIGHUP"), 1),
    "a kill or a crash": (("SIGKILL", "SIGSEGV", "dead transmitter, then SIGKILL"), 5),
    "a kill just after the guardian's own": (("guardian killed, then SIGKILL",), 5),
    "a freeze": (("frozen", "frozen, then SIGKILL"), 5),
}


@dataclass
class Trial:
    kind: str
    exit_code: int
    """The one that the upset run should give."""
    undisturbed_ee: float
    seen: upsets.Seen
    load: float | None
    """The computer's load average, if the trial was on the served twin."""


def trials(folder, bench, twin, in_process, on_the_wire):
    """Yield each trial. The kinds of upset take turns, and all else is drawn, as is the trials' order."""
    undisturbed = {}
    seeds = np.random.default_rng(0).permutation(in_process + on_the_wire).tolist()
    for count, seed in enumerate(seeds, 1):
        is_in_process = seed < in_process
        rng = np.random.default_rng(seed)
        kinds = upsets.IN_PROCESS if is_in_process else wire_upsets.ON_THE_WIRE
        kind = list(kinds)[seed % len(kinds)]
        room_seed = int(rng.integers(ROOMS)) if is_in_process else 0
        strategy = str(rng.choice(upsets.STRATEGIES if is_in_process else wire_upsets.STRATEGIES))
        computer = COMPUTERS[rng.integers(len(COMPUTERS))]
        twin_strategy = strategy if strategy == "closed-loop" else "plain"  # they all make the same moves
        if (room_seed, twin_strategy) not in undisturbed:
            arguments = (
                "--out",
                folder / str(seed),
                "--seed",
                room_seed,
                *upsets.run_flags(twin_strategy, MOVES),
            )
            undisturbed[room_seed, twin_strategy] = upsets.command("run", bench, *arguments)[1]
        calm = undisturbed[room_seed, twin_strategy]
        with tempfile.TemporaryDirectory() as scratch:
            if is_in_process:
                due_s = rng.uniform(0.5, 0.9 * calm["bench_time_s"])
                out = Path(scratch, computer.folder_name)
                seen = upsets.in_process(out, kind, bench, room_seed, due_s, rng, strategy, MOVES)
            else:
                seen = wire_upsets.on_the_wire(Path(scratch), kind, twin, rng, strategy, computer, MOVES)
        is_wrong = seen.lost or seen.doubled or seen.left_on or seen.exit_code != kinds[kind]
        if is_wrong or not is_in_process or count % 50 == 0:
            print(
                f"{'WRONG: ' * bool(is_wrong)}trial {count}, seed {seed}, {kind}, {strategy}: {seen}",
                flush=True,
            )
        load = None if is_in_process else os.getloadavg()[0]
        yield Trial(kind, kinds[kind], calm["ee_true_bps_hz_per_w"], seen, load)


def _time_row(name, times_s, limit_s):
    figure = f"median {np.median(times_s):.2f} s, most {max(times_s):.2f} s"
    return f"{name}, {len(times_s)} trials", figure, f"{limit_s} s", max(times_s) <= limit_s


def rows(folder, in_process, on_the_wire):
    bench = write_bench(folder, users=2, array={"nx": 2, "ny": 1})
    with served_twin(folder, bench) as twin:
        done = list(trials(folder, bench, twin, in_process, on_the_wire))
        turn_off_times_s = wire_upsets.turn_off_times_s(twin, 10)
    served = [each for each in done if each.load is not None]
    loads = [each.load for each in served]
    counts = {
        f"soundings lost, in {len(done)} trials": sum(each.seen.lost for each in done),
        "soundings counted twice": sum(each.seen.doubled for each in done),
        "trials that left a reachable transmitter on": sum(each.seen.left_on for each in done),
        "unexpected exit codes": sum(each.seen.exit_code != each.exit_code for each in done),
        "missing or false warnings of a transmitter left on": sum(
            each.seen.warned != each.kind.startswith("dead transmitter") for each in done
        ),
    }
    for name, count in counts.items():
        yield name, str(count), "0", count == 0
    apart = [abs(each.seen.true_ee / each.undisturbed_ee - 1) for each in done]
    figure = f"median {np.median(apart):.2%}, most {max(apart):.2%}"
    yield "true EE after resuming, apart from an undisturbed run's", figure, "", True
    if not on_the_wire:
        return
    for name, (kinds, limit_s) in _TIMED.items():
        timed = [each.seen.off_after_s for each in served if each.kind in kinds]
        if timed:
            times_s = [np.inf if time_s is None else time_s for time_s in timed]
            yield _time_row(f"off and still after {name}", times_s, limit_s)
    yield _time_row("off after turn_off() while a lab's positioner hangs", turn_off_times_s, 1)
    figure = f"median {np.median(loads):.1f}, most {max(loads):.1f}, on {os.cpu_count()} cores"
    yield "the computer's load average during the timed trials", figure, "", True


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--in-process", type=int, default=960)
    parser.add_argument("--on-the-wire", type=int, default=40)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(report(rows(Path(scratch), given.in_process, given.on_the_wire)))
