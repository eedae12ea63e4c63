"""`ratestbed experiment` and `ratestbed track`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from ratestbed.cli.options import Bench, Calibration, Json, KeepCaptures, Out, Seed


def experiment(
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="An experiment plan.")],
    bench: Bench = None,
    out: Out = None,
    seed: Seed = 0,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check the limits and estimate the time.")
    ] = False,
    calibration: Calibration = None,
    keep_captures: KeepCaptures = False,
    as_json: Json = False,
) -> None:
    """Measure a sweep of schemes and strategies."""
    from ratestbed.cli.jobs import experiment as job
    from ratestbed.cli.jobs.frame import Order, start

    order = job.with_plan(Order.of("experiment", bench, seed, {}, calibration, keep_captures), plan)
    if dry_run:
        job.dry_run(order, as_json)
    else:
        start(order, out, as_json)


def _seconds(value: float) -> float:
    if not 0 < value < math.inf:
        raise typer.BadParameter("give a positive number of seconds")
    return value


def track(
    bench: Bench = None,
    out: Out = None,
    seed: Seed = 0,
    duration_s: Annotated[
        float,
        typer.Option(metavar="S", callback=_seconds, help="How long to track, after the first closed loop."),
    ] = 60,
    horizon_s: Annotated[
        float,
        typer.Option(metavar="S", callback=_seconds, help="A move must pay for its energy within this time."),
    ] = 60,
    interval_s: Annotated[
        float, typer.Option(metavar="S", callback=_seconds, help="Time between soundings.")
    ] = 0.5,
    calibration: Calibration = None,
    keep_captures: KeepCaptures = False,
    as_json: Json = False,
) -> None:
    """Hold the optimum while the users move."""
    from ratestbed.cli.jobs.frame import Order, start

    options = {"duration_s": duration_s, "horizon_s": horizon_s, "interval_s": interval_s}
    start(Order.of("track", bench, seed, options, calibration, keep_captures), out, as_json)
