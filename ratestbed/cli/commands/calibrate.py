"""`ratestbed calibrate run`: sweep the bench, and fit each element."""

from pathlib import Path
from typing import Annotated

import typer

from ratestbed.cli import options


def calibrate_run(
    bench: options.Bench = None,
    plan: Annotated[Path | None, typer.Option(metavar="FILE", help="A sweep plan.")] = None,
    out: options.Out = None,
    seed: options.Seed = 0,
    keep_captures: options.KeepCaptures = False,
    as_json: options.Json = False,
) -> None:
    """Sweep the mounts past sources at known positions, and fit each element."""
    from ratestbed.bench.file import load_bench
    from ratestbed.cli.recorded import command_bench, print_run

    with command_bench(load_bench(bench), seed) as (opened, _):
        print_run(opened.calibrate(plan, out=out, keep_captures=keep_captures), as_json)
