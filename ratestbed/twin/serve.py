"""Serves the twin's world on loopback and in real time, with a bench file that leads to it."""

import contextlib
import importlib
import os
import threading
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import tomli_w

from ratestbed.bench.file import BenchFile
from ratestbed.clock import RealClock
from ratestbed.errors import InputError
from ratestbed.files.text import read_text
from ratestbed.files.tomlfile import MAX_TOML_BYTES
from ratestbed.model.table import Table
from ratestbed.twin.controllers.serve import serve_controllers
from ratestbed.twin.observer import Observer
from ratestbed.twin.plain.device import PlainDevice
from ratestbed.twin.radio.iiod import talk_iiod
from ratestbed.twin.radio.instruments.lan import protocol_of, serve_instrument
from ratestbed.twin.radio.server import HOST, Lock, listening
from ratestbed.twin.room import load_room
from ratestbed.twin.world import World

PlainServer = Callable[[PlainDevice, Lock], contextlib.AbstractContextManager[str]]
"""Serves a plain device within a block, and gives its address."""


def _with_checksum(text: str) -> str:
    return f"# Written by `ratestbed twin serve` (checksum {zlib.crc32(text.encode()):08x}).\n{text}"


def remove_earlier_bench(path: Path) -> None:
    """Remove a bench file that this command wrote, whose addresses lead nowhere now.

    Raises InputError for any other file, and for one that was edited.
    """
    if not os.path.lexists(path):
        return
    text = read_text(path, MAX_TOML_BYTES)
    if text != _with_checksum(text.partition("\n")[2]):
        raise InputError(f"{path}: it exists already, and is never overwritten. Choose another --write-bench")
    try:
        path.unlink()
    except OSError as error:
        raise InputError(f"{path}: cannot be replaced ({error.strerror}). Choose another name") from None


def _table_of(tables: dict[str, Any], device: str) -> dict[str, Any]:
    """Return the table of a device such as "instruments.vna" or "transmitters[1]", adding it if need be."""
    name, _, index = device.removesuffix("]").partition("[")
    table: Any = tables
    for key in name.split("."):
        table = table.setdefault(key, {})
    found: dict[str, Any] = table[int(index)] if index else table
    return found


def _as_written(table: Table) -> dict[str, Any]:
    """Return the keys that the user gave, without the defaults."""
    return table.model_dump(mode="json", exclude_unset=True, exclude_none=True)


def _bench_tables(world: World) -> dict[str, Any]:
    """Return the tables of the served bench file, with a table for each device."""
    bench = world.bench
    given = _as_written(bench)
    given.pop("twin", None)
    about = {**given.pop("bench", {}), "simulated": True}
    if bench.bench.calibration:
        about["calibration"] = str(bench.beside(bench.bench.calibration).absolute())
    tables: dict[str, Any] = {"format_version": bench.format_version, "bench": about}
    tables |= {name: given.pop(name) for name in ("array", "link", "users")}
    tables |= given
    if bench.receiver.noise_figure_db is not None:  # so that the file can be edited as the user's own can
        del tables["link"]["noise_dbm"]
    for user, transmitter in zip(tables["users"], bench.transmitters, strict=False):
        if transmitter.attenuation_db is not None:
            del user["attenuation_db"]
    # Calibration needs the users' positions, and the closed loop does not look at them.
    positions_m = world.tape_measured().user_positions_m.tolist()
    for user, position_m in zip(tables["users"], positions_m, strict=True):
        user.setdefault("position_m", position_m)
    controllers = bench.mounts.named_controllers(bench.element_count).values()
    tables.setdefault("mounts", {})["controllers"] = [_as_written(controller) for controller in controllers]
    tables["transmitters"] = [_as_written(transmitter) for transmitter in bench.user_transmitters()]
    return tables


def _serve_radios(world: World, lock: Lock, servers: contextlib.ExitStack, tables: dict[str, Any]) -> None:
    """Start a server for each Pluto, and put its URI into its table."""
    ports = {
        radio: servers.enter_context(listening(partial(talk_iiod, radio, world.clock, lock)))
        for radio in dict.fromkeys(world.air.radios.values())  # the receiver may be a transmitter too
    }
    for name, radio in world.air.radios.items():
        _table_of(tables, name)["uri"] = f"ip:{HOST}:{ports[radio]}"


def _serve_instruments(
    world: World, lock: Lock, servers: contextlib.ExitStack, tables: dict[str, Any]
) -> None:
    """Serve each instrument over the protocol of its own address, and put the new address into its table."""
    for name, instrument in world.air.instruments.items():
        table = _table_of(tables, name)
        protocol = protocol_of(table.get("resource"))
        table["resource"] = servers.enter_context(serve_instrument(instrument, lock, protocol))


@contextlib.contextmanager
def serve(
    bench: BenchFile, seed: int, firmware: bool = False, serve_plain: PlainServer | None = None
) -> Iterator[str]:
    """Serve a simulated world for this bench, and yield the text of its bench file once all servers listen.

    With `firmware`, the compiled mount firmware runs in place of its stand-in. A kind that the twin cannot
    simulate needs `serve_plain`, which speaks that kind's protocol for a plain device.
    """
    world = World(bench, load_room(bench), seed, RealClock())
    if world.plain and serve_plain is None:
        name, device = next(iter(world.plain.items()))
        raise InputError(
            f'{bench.path}: {name} is of kind "{device.settings.kind_name}", whose protocol the twin '
            "does not speak. To rehearse with a plain device in its place, add [twin] and use the file itself"
        )
    # The first capture would load this, and on a busy computer take longer than a driver waits.
    importlib.import_module("scipy.fft")
    lock = threading.RLock()
    with contextlib.ExitStack() as servers:
        serial_ports = servers.enter_context(
            serve_controllers(
                bench.mounts,
                world.servos,
                world.clock,
                lock,
                firmware,
                lines=world.lines,
                left_over=world.left_over_rng("controllers"),
            )
        )
        tables = _bench_tables(world)
        for name, port in serial_ports.items():
            _table_of(tables, name)["port"] = port
        for name, device in world.plain.items():
            assert serve_plain is not None
            address = servers.enter_context(serve_plain(device, lock))
            _table_of(tables, name)[device.settings.address_key] = address
        _serve_radios(world, lock, servers, tables)
        _serve_instruments(world, lock, servers, tables)
        observer_port = servers.enter_context(listening(Observer(world, lock).talk))
        yield _with_checksum(
            f"# It holds while that server runs, with seed {seed}.\n# observer: {HOST}:{observer_port}\n"
            + tomli_w.dumps(tables)
        )
