"""The bench file: a scenario plus its devices."""

import logging
import os
from collections.abc import Sequence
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
from ratestbed.safety.addresses import Addresses, addresses_in, lock_names
from ratestbed.safety.locks import hold_locks

log = logging.getLogger(__name__)

Half = Literal["mounts", "radio"]
DEFAULT_BENCH = Path(__file__).with_name("default-bench.toml")


class About(Table):
    """The [bench] table."""

    name: Name | None = None
    simulated: bool = Field(False, description="true if the addresses are those of a served twin")
    calibration: Path | None = Field(None, description="a calibration file, relative to this file")


class TwinSettings(Table):
    """The [twin] table. With it, simulated devices take the place of all others."""

    room: Path | None = Field(None, description="a room file, relative to this file")


class BenchFile(RadioSettings, Scenario):
    """A scenario with the settings of its mounts, radios and instruments."""

    format_version: Literal[1] = Field(1, description="a newer file needs a newer ratestbed")
    bench: About = Field(default_factory=About)
    twin: TwinSettings | None = None
    mounts: MountSettings = Field(default_factory=MountSettings)
    _path: Path = PrivateAttr(DEFAULT_BENCH)
    _own_devices: tuple[Half, ...] = PrivateAttr(())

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

    @property
    def own_devices(self) -> tuple[Half, ...]:
        """The halves of the bench that a lab's own objects replace."""
        return self._own_devices

    @property
    def transmit_levels_are_measured(self) -> bool:
        """Whether the file gives a measured `offset_dbm` for every transmitter. A VNA's ratio needs none."""
        if "radio" in self.own_devices:
            return False
        if self.sounding.sounder == "vna":
            return True
        return bool(self.transmitters) and all(each.offset_dbm is not None for each in self.transmitters)

    def beside(self, named: Path) -> Path:
        """Return a path that this file names, which is relative to the file's folder."""
        return self.path.parent / named.expanduser()

    def located(self, path: Path, own_devices: Sequence[Half] = ()) -> Self:
        """Return this bench as read from `path`, once its devices are known to fit its array and users."""
        try:
            self.mounts.check(self.element_count)
            if "radio" not in own_devices:
                self.check_radio(self)
                self._check_switch_controller()
        except ValueError as error:
            raise InputError(f"{path}: {error}") from None
        bench = self.model_copy(update={"mounts": self.mounts.sized_for(self.element_count)})
        bench._path = path
        bench._own_devices = tuple(own_devices)
        return bench

    def _check_switch_controller(self) -> None:
        """Raise ValueError if the RF switch is to be stepped by an Arduino that the bench lacks."""
        is_stepped = self.sounding.sounder == "snapshot" or self.switch.kind == "firmware"
        if is_stepped and self.mounts.switch_controller is None:
            raise ValueError(
                "the RF switch is stepped by an Arduino, but no controller is one. "
                "Add a [[mounts.controllers]] with elements = [] and steps_switch = true"
            )

    def _tables_in_use(self) -> dict[str, Any]:
        """Return the settings, without those of a half that a lab's own object replaces."""
        replaced: set[str] = set()
        if "mounts" in self.own_devices:
            replaced.add("mounts")
        if "radio" in self.own_devices:
            replaced.update(RadioSettings.model_fields)
        return {name: table for name, table in self.settings().items() if name not in replaced}

    def guarded_addresses(self) -> Addresses:
        """Return the addresses of all that the guardian must turn off or stop."""
        return addresses_in(self._tables_in_use())

    def locked(
        self, cure: str = "Wait for it to end, or stop it with Ctrl-C"
    ) -> AbstractContextManager[None]:
        """Hold the devices in use against other commands. A twin in process is nobody else's."""
        return hold_locks(lock_names(self._tables_in_use()) if self.twin is None else [], cure)

    def settings(self) -> dict[str, Any]:
        """Return every value, defaults included, for a record. `located` makes a bench of them again."""
        return self.model_dump(mode="json", exclude_none=True)


def load_tables(path: Path) -> BenchFile:
    """Read a scenario or bench file, whose devices are not yet checked against its array."""
    bench = load_toml(BenchFile, path)
    for warning in bench.warnings():
        log.warning("%s: %s", path, warning)
    return bench


def load_scenario(path: str | os.PathLike[str]) -> Scenario:
    """Read a scenario file, or the scenario in a bench file.

    Args:
        path: The TOML file.

    Returns:
        The array, the link budget and the users.

    Raises:
        InputError: If the file is wrong. The message names the place and the cure.

    Example:
        >>> ratestbed.load_scenario("scenario.toml").link.noise_dbm
        -80.0
    """
    return load_tables(Path(path)).scenario


def load_bench(path: Path | None, own_devices: Sequence[Half] = ()) -> BenchFile:
    """Read a bench file. No path means the built-in simulated bench, never a search for hardware."""
    path = path or DEFAULT_BENCH
    bench = load_tables(path)
    names_devices = bench.model_fields_set & {"twin", "mounts", *RadioSettings.model_fields}
    if not names_devices and not own_devices:
        raise InputError(
            f"{path}: this is a scenario with no devices. Add a line [twin] to simulate them, "
            "or start a bench file with `ratestbed init`"
        )
    if not names_devices and len(own_devices) == 1:
        # The half that is not the lab's own has no address, so it can only be simulated.
        bench = bench.model_copy(update={"twin": TwinSettings()})
        log.warning("%s names no devices, so all but the lab's own %s is simulated", path, own_devices[0])
    return bench.located(path, own_devices)
