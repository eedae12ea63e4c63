"""The public handle on a twin: its truth, and faults to plant in it."""

import threading
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from ratestbed.errors import InputError
from ratestbed.model.arrays import Complexes, Floats
from ratestbed.twin.observer import Observer
from ratestbed.twin.world import World


class Twin:
    """What is true in a simulated bench, and ways to break it, for tests. It is `bench.twin`.

    It still answers after the bench is closed.

    Example:
        >>> bench.twin.inject("receiver", "drop")
        >>> bench.run()
        >>> assert not bench.twin.radiated_mw().any()
    """

    def __init__(self, ask: Callable[..., Any]) -> None:
        self._ask = ask

    def radiated_mw(self) -> Floats:
        """Return the power that each user's transmitter really sends now."""
        return np.array(self._ask("truth")["radiated_mw"])

    def peak_radiated_mw(self) -> Floats:
        """Return the most that each user's transmitter has ever sent."""
        return np.array(self._ask("truth")["peak_radiated_mw"])

    def axes_deg(self) -> Floats:
        """Return the (N, 2) angles at which the mounts really stand: pan and tilt, or azimuth and zenith."""
        return np.array(self._ask("truth")["axes_deg"])

    def channel(self) -> Complexes:
        """Return the true (N, K) channel at the present pose, with nobody passing through the room."""
        real, imaginary = np.array(self._ask("channel"))
        channel: Complexes = real + 1j * imaginary
        return channel

    def inject(
        self, device: str, kind: Literal["silence", "late", "drop"], count: int = 1, after: int = 0
    ) -> None:
        """Make a radio or an instrument fail.

        Args:
            device: Its place in the bench file, such as "receiver" or "transmitters[1]".
            kind: "silence" loses a request, "late" answers it too late, and "drop" breaks the connection.
            count: How many requests fail. Zero ends an earlier fault.
            after: How many requests succeed first.
        """
        self._ask("inject", device=device, kind=kind, count=count, after=after)

    def reboot(self, device: str) -> None:
        """Restart a radio or an instrument, which then forgets its settings."""
        self._ask("reboot", device=device)

    def jam(self, element: int) -> None:
        """Make both servos of a mount stick where they stand."""
        self._ask("jam", element=element)

    def kill_element(self, element: int) -> None:
        """Make an antenna deaf, as a broken cable does."""
        self._ask("kill_element", element=element)


def twin_in_process(current_world: Callable[[], World | None]) -> Twin:
    """Return a handle that follows a bench's world, which a resume may replace."""

    def ask(action: str, **arguments: Any) -> Any:
        world = current_world()
        assert world is not None
        try:
            return Observer(world, threading.RLock()).answer({"do": action, **arguments})
        except (ValueError, LookupError) as error:
            raise InputError(f"the twin cannot {action} with {arguments}: {error}") from None

    return Twin(ask)
