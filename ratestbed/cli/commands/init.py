"""`ratestbed init`: a commented bench file to start from."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ratestbed.cli.terminal import print_status


class Sounder(StrEnum):
    """The sounders for which a bench file can be written."""

    SNAPSHOT = "snapshot"
    PLUTO = "pluto"


def init(
    file: Annotated[Path, typer.Argument(metavar="[FILE]", help="The file to write.")] = Path("bench.toml"),
    nx: Annotated[int, typer.Option(min=1, max=16, metavar="N", help="Elements along x.")] = 3,
    ny: Annotated[int, typer.Option(min=1, max=16, metavar="N", help="Elements along y.")] = 3,
    users: Annotated[
        int, typer.Option(min=1, max=32, metavar="K", help="Users, with a transmitter each.")
    ] = 4,
    simulated: Annotated[bool, typer.Option("--simulated", help="Simulate every device.")] = False,
    sounder: Annotated[
        Sounder,
        typer.Option(
            case_sensitive=False,
            help="snapshot: a stock Pluto, and a switch that the Arduino steps. "
            "pluto: two receive chains and a reference antenna.",
        ),
    ] = Sounder.PLUTO,
) -> None:
    """Write a commented bench file."""
    from ratestbed.bench.template import bench_template
    from ratestbed.files.writing import write_whole

    write_whole(file, bench_template(nx, ny, users, simulated, sounder.value))
    first = "Next" if simulated else "Fill in the lines marked ADDRESS, and then"
    print_status(f"Wrote {file}. {first}: ratestbed doctor {file}")
