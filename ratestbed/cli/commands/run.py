"""`ratestbed run` and `ratestbed resume`."""

from pathlib import Path
from typing import Annotated

import typer

from ratestbed.cli.options import Bench, Calibration, Json, KeepCaptures, Out, RunFolder, Seed


def run(
    bench: Bench = None,
    out: Out = None,
    seed: Seed = 0,
    max_moves: Annotated[int, typer.Option(min=1, max=200, metavar="N", help="The most moves to make.")] = 16,
    calibration: Calibration = None,
    keep_captures: KeepCaptures = False,
    as_json: Json = False,
) -> None:
    """Find the best boresights and powers on a bench."""
    from ratestbed.cli.jobs.frame import Order, start

    start(Order.of("run", bench, seed, {"max_moves": max_moves}, calibration, keep_captures), out, as_json)


def resume(
    folder: RunFolder,
    bench: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The bench file, if it is no longer where it was.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Continue a run, calibration or experiment."""
    from ratestbed.cli.jobs import resuming

    resuming.resume(folder, bench, as_json)
