"""The commented bench file that `ratestbed init` writes."""

from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from ratestbed.drivers.mounts.settings import MountSettings
from ratestbed.drivers.settings import GPO_PORTS
from ratestbed.errors import InputError
from ratestbed.sounding.slots import MAX_STEPPED_ELEMENTS


def bench_template(nx: int, ny: int, users: int, simulated: bool, sounder: str = "pluto") -> str:
    """Return the text of a bench file for an nx by ny array, with the "pluto" or the "snapshot" sounder."""
    if sounder == "snapshot" and nx * ny > MAX_STEPPED_ELEMENTS:
        raise InputError(
            f"the snapshot sounder serves up to {MAX_STEPPED_ELEMENTS} elements and a load on 16 ports, "
            f"not {nx * ny}. Lower --nx or --ny, or use --sounder pluto"
        )
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    return environment.get_template("template.toml.j2").render(
        nx=nx,
        ny=ny,
        users=users,
        simulated=simulated,
        snapshot=sounder == "snapshot",
        by_pins=nx * ny <= GPO_PORTS,
        controllers=[list(each.elements or ()) for each in MountSettings().sized_for(nx * ny).controllers],
    )
