"""Turning a bench off from any state, on fresh connections, with nothing but its addresses."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, TypeVar

from pydantic import BaseModel

from ratestbed.devices.mounts.axis import Axis
from ratestbed.devices.mounts.settings import MountSettings
from ratestbed.devices.roles.device import DeviceContext
from ratestbed.devices.roles.settings import DeviceSettings, Role
from ratestbed.devices.table import driver_of, find_driver
from ratestbed.devices.transports import Transports

DEADLINE_S = 12.0

Name = TypeVar("Name")


def try_to_start(thread: threading.Thread) -> bool:
    """Start a thread, and return whether that worked. None may start while the interpreter shuts down."""
    try:
        thread.start()
    except RuntimeError:
        return False
    return True


def run_all_at_once(actions: Mapping[Name, Callable[[], object]]) -> dict[Name, str]:
    """Run each action in its own thread, so that a dead device holds up no other. Returns why each failed."""
    failures = dict.fromkeys(actions, "it did not answer in time")

    def attempt(name: Name) -> None:
        try:
            actions[name]()
            del failures[name]
        except (Exception, SystemExit) as error:  # whatever it is, the user must hear which device it hit
            failures[name] = str(error) or type(error).__name__

    threads = []
    for name in actions:
        thread = threading.Thread(target=attempt, args=(name,), daemon=True)
        if try_to_start(thread):
            threads.append(thread)
        else:
            attempt(name)
    deadline_s = time.monotonic() + DEADLINE_S
    for thread in threads:
        thread.join(max(deadline_s - time.monotonic(), 0))
    return dict(failures)


class GuardedDevice(BaseModel):
    """All that is needed to make one device safe. It can be sent to another process."""

    name: str
    """Its place in the bench file, such as "transmitters[1]"."""
    role: Role
    kind: str
    address: str
    table: dict[str, Any]
    mounts: MountSettings | None = None
    """The [mounts] table, if it is a mount controller."""
    axes: tuple[Axis, ...] = ()

    @property
    def danger(self) -> str:
        """What it means if the device cannot be made safe."""
        return "the mounts may still be moving" if self.mounts else f"{self.name} may still be transmitting"

    def make_safe(self, transports: Transports) -> None:
        """Make the device safe through its own driver, on a connection of its own."""
        settings = find_driver(self.role, self.kind).settings_model().model_validate(self.table)
        context = DeviceContext(name=self.name, clock=transports.clock, axes=self.axes, mounts=self.mounts)
        with contextlib.closing(transports.make_driver(settings, context)) as driver:
            driver.make_safe()


def guarded_devices(
    tables: Mapping[str, DeviceSettings], mounts: MountSettings | None = None, element_count: int = 0
) -> list[GuardedDevice]:
    """Return those among these devices that have an address, and can transmit or move.

    Args:
        tables: The devices, by their places in the bench file.
        mounts: The [mounts] table, which holds any mount controllers among them.
        element_count: The number of elements on those mounts.
    """
    wiring = mounts.wiring(element_count) if mounts else []
    found = []
    for name, table in tables.items():
        if table.device_address and driver_of(table).is_guarded:
            axes = next((axes for controller, axes in wiring if controller == table), None)
            device = GuardedDevice(
                name=name,
                role=table.role,
                kind=table.kind_name,
                address=table.device_address,
                table=table.model_dump(mode="json", exclude_none=True),
                mounts=None if axes is None else mounts,
                axes=tuple(axes or ()),
            )
            found.append(device)
    return once_each(found)


def once_each(devices: Iterable[GuardedDevice]) -> list[GuardedDevice]:
    """Keep one entry for each device. Where a receiver is a transmitter too, that is the transmitter."""
    receivers_first = sorted(devices, key=lambda device: device.role != "receiver")
    return list({(each.kind, each.address, bool(each.mounts)): each for each in receivers_first}.values())


def radios_among(devices: Iterable[GuardedDevice]) -> list[GuardedDevice]:
    """Return all but the mount controllers."""
    return [device for device in devices if not device.mounts]


def turn_off_bench(devices: Iterable[GuardedDevice], transports: Transports) -> list[str]:
    """Turn every source off and stop all motion. Returns a warning for each failure, transmitters last."""
    ordered = sorted(devices, key=lambda device: not device.mounts)
    actions = {place: partial(device.make_safe, transports) for place, device in enumerate(ordered)}
    return [f"{ordered[place].danger}: {cause}" for place, cause in run_all_at_once(actions).items()]
