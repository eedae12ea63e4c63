"""`ratestbed init`: a commented bench file to start from."""

from pathlib import Path
from typing import Annotated

import typer

from ratestbed.cli.terminal import print_status


def init(
    file: Annotated[Path, typer.Argument(metavar="[FILE]", help="The file to write.")] = Path("bench.toml"),
    nx: Annotated[int, typer.Option(min=1, max=16, metavar="N", help="Elements along x.")] = 3,
    ny: Annotated[int, typer.Option(min=1, max=16, metavar="N", help="Elements along y.")] = 3,
    users: Annotated[
        int, typer.Option(min=1, max=32, metavar="K", help="Users, with a transmitter each.")
    ] = 4,
    simulated: Annotated[bool, typer.Option("--simulated", help="Simulate every device.")] = False,
) -> None:
    """Write a commented bench file."""
    from ratestbed.bench.template import bench_template
    from ratestbed.files.writing import write_whole

    write_whole(file, bench_template(nx, ny, users, simulated))
    first = "Next" if simulated else "Fill in the lines marked ADDRESS, and then"
    print_status(f"Wrote {file}. {first}: ratestbed doctor {file}")
