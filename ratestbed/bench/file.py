"""The bench file: a scenario plus its devices."""

import logging
import os
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, PrivateAttr

from ratestbed.bench.radio import RadioSettings
from ratestbed.drivers.mounts.settings import MountSettings
from ratestbed.errors import InputError
from ratestbed.files.tomlfile import load_toml
from ratestbed.model.scenario import Scenario
from ratestbed.model.table import Name, Table
from ratestbed.safety.locks import hold_locks

log = logging.getLogger(__name__)

ADDRESS_KEYS = ("port", "uri", "resource")
DEFAULT_BENCH = Path(__file__).with_name("default-bench.toml")


class About(Table):
    name: Name | None = None
    simulated: bool = Field(False, description="true if the addresses are those of a served twin")
    calibration: Path | None = Field(None, description="a calibration file, relative to this file")


class TwinSettings(Table):
    room: Path | None = Field(None, description="a room file, relative to this file")


class BenchFile(RadioSettings, Scenario):
    format_version: Literal[1] = Field(1, description="a newer file needs a newer ratestbed")
    bench: About = Field(default_factory=About)
    twin: TwinSettings | None = None
    mounts: MountSettings = Field(default_factory=MountSettings)
    _path: Path = PrivateAttr(DEFAULT_BENCH)

    @property
    def path(self) -> Path:
        return self._path

    @property
    def title(self) -> str:
        return self.bench.name or self.path.name

    @property
    def simulated(self) -> bool:
        return self.twin is not None or self.bench.simulated

    @property
    def radio(self) -> RadioSettings:
        return self

    @property
    def scenario(self) -> Scenario:
        return self.changed()

    def beside(self, named: Path) -> Path:
        """A path that this file names."""
        return self.path.parent / named.expanduser()

    def located(self, path: Path) -> Self:
        """This bench, as read from `path`, once its devices are known to fit its array and users."""
        try:
            self.mounts.check(self.element_count)
            self.check_radio(self)
        except ValueError as error:
            raise InputError(f"{path}: {error}") from None
        bench = self.model_copy(update={"mounts": self.mounts.sized_for(self.element_count)})
        bench._path = path
        return bench

    def addresses(self) -> list[str]:
        """Of every device: its serial port, URI or VISA resource."""
        devices = [
            *self.mounts.controllers,
            self.receiver,
            self.switch,
            *self.transmitters,
            *dict(self.instruments).values(),
        ]
        named = [getattr(device, key, None) for device in devices for key in ADDRESS_KEYS]
        return [os.path.realpath(name) if name.startswith("/") else name for name in named if name]

    def locked(
        self, cure: str = "Wait for it to end, or stop it with Ctrl-C"
    ) -> AbstractContextManager[None]:
        """Holds the devices against other commands. A twin in process is nobody else's."""
        return hold_locks(self.addresses() if self.twin is None else [], cure)

    def settings(self) -> dict[str, Any]:
        """Every value, defaults included, for a record. `located` makes a bench of them again."""
        return self.model_dump(mode="json", exclude_none=True)


def load_tables(path: Path) -> BenchFile:
    """A scenario or bench file, whose devices are not yet checked against its array."""
    bench = load_toml(BenchFile, path)
    for warning in bench.warnings():
        log.warning("%s: %s", path, warning)
    return bench


def load_scenario(path: str | os.PathLike[str]) -> Scenario:
    """Read a scenario file, or the scenario in a bench file. Raises `InputError` if it is wrong."""
    return load_tables(Path(path)).scenario


def load_bench(path: Path | None) -> BenchFile:
    """Read a bench file. No path means the built-in simulated bench, never a search for hardware."""
    path = path or DEFAULT_BENCH
    bench = load_tables(path)
    if not bench.model_fields_set & {"twin", "mounts", *RadioSettings.model_fields}:
        raise InputError(
            f"{path}: this is a scenario with no devices. Add a line [twin] to simulate them, "
            "or start a bench file with `ratestbed init`"
        )
    return bench.located(path)
