"""`ratestbed park`"""

from typing import Annotated

import typer

from ratestbed.cli import options


def park(
    bench: options.Bench = None,
    release: Annotated[bool, typer.Option("--release", help="Then let the servos go limp.")] = False,
    as_json: options.Json = False,
) -> None:
    """Move all mounts to their parking angles."""
    from ratestbed.cli.mounts import move_mounts

    move_mounts(
        bench,
        lambda planner: planner.plan_axes(planner.park_deg, compensate=False),
        release=release,
        dry_run=False,
        as_json=as_json,
    )
