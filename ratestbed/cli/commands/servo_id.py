"""`ratestbed servo-id`."""

from pathlib import Path
from typing import Annotated

import typer


def servo_id(
    bench: Annotated[Path, typer.Argument(metavar="BENCH", help="A bench file with STS3215 bus servos.")],
    new_id: Annotated[int, typer.Argument(metavar="ID", min=1, max=253, help="The ID to store.")],
    old_id: Annotated[
        int | None,
        typer.Option(
            "--from", min=0, max=253, help="The servo's present ID. Without it, plug in only that servo."
        ),
    ] = None,
    controller: Annotated[
        int | None,
        typer.Option(min=0, help="Which [[mounts.controllers]] table, from 0, if several are servo buses."),
    ] = None,
) -> None:
    """Give a bus servo its ID."""
    from ratestbed.bench.file import load_bench
    from ratestbed.cli.recorded import command_bench
    from ratestbed.procedures.servo_id import set_servo_id

    settings = load_bench(bench)
    with command_bench(settings) as (_, session):
        change = set_servo_id(session, new_id, old_id, controller)
    use = f"Label it: {change.axis.label}." if change.axis else "The bench file has no axis with that ID."
    simulated = " (Simulated.)" if settings.simulated else ""
    print(f"Servo {change.old_id} is now servo {change.new_id}. {use}{simulated}")
