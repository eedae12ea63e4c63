"""`ratestbed twin serve`: the simulated bench behind real ports."""

import time
from pathlib import Path
from typing import Annotated

import typer

from ratestbed.cli import options
from ratestbed.cli.terminal import print_status


def serve(
    write_bench: Annotated[Path, typer.Option(metavar="FILE", help="Where to write its bench file.")],
    bench: options.Bench = None,
    seed: options.Seed = 0,
    firmware: Annotated[
        bool, typer.Option("--firmware", help="Run the compiled firmware in simavr.")
    ] = False,
) -> None:
    """Serve simulated mounts, radios and instruments on this computer, until stopped.

    The addresses in BENCH are never opened: each device is replaced by a simulated one.
    """
    from ratestbed.bench.file import load_bench
    from ratestbed.files.writing import write_whole
    from ratestbed.safety.signals import stop_on_signals
    from ratestbed.twin import serve as twin

    settings = load_bench(bench)
    twin.remove_earlier_bench(write_bench)
    with stop_on_signals(), twin.serve(settings, seed, firmware) as text:
        write_whole(write_bench, text)
        print_status(
            f"Serving a simulated bench. In another terminal: ratestbed run {write_bench}\nCtrl-C stops it."
        )
        while True:
            time.sleep(1)
