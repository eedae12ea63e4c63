"""A port beside the served devices, for tests: it tells the world's truth and plants faults.

Each request and each answer is one line of JSON. No driver knows of it.

{"do": "truth"} gives the radiated powers, the axes' angles, and the channel and EE of the last sounding.
{"do": "channel"} gives the true channel now, and {"do": "moving"} whether any servo turns.
{"do": "inject", "device": "transmitters[1]", "kind": "late", "count": 1, "after": 0} makes `count` requests
fail after `after` good ones. "silence" loses a request, "late" holds its reply, and "drop" breaks the link.
{"do": "reboot", "device": "receiver"} puts a device back into the state in which it boots.
{"do": "jam", "element": 2} makes a mount stick, and {"do": "kill_element", "element": 2} a switch port dead.
"""

import json
from collections.abc import Callable
from typing import Any

import numpy as np

from ratestbed.files.writing import json_line
from ratestbed.model.rates import ee_bps_hz_per_w, rates_bps_hz
from ratestbed.twin.radio.faults import FAULT_KINDS
from ratestbed.twin.radio.server import Client, Lock
from ratestbed.twin.world import World

_MOTION_WINDOW_S = 0.03
_STILL_DEG = 0.02


class Observer:
    """Answers questions about a world, and plants faults in it."""

    def __init__(self, world: World, lock: Lock) -> None:
        self._world = world
        self._lock = lock
        self._actions: dict[str, Callable[..., object]] = {
            "truth": self._truth,
            "channel": lambda: [world.steady_channel().real, world.steady_channel().imag],
            "inject": self._inject,
            "reboot": lambda device: world.air.device(device).reboot(),
            "jam": world.servos.jam,
            "kill_element": lambda element: world.air.dead_elements.add(
                range(world.bench.element_count)[element]
            ),
        }

    def _inject(self, device: str, kind: Any, count: int = 1, after: int = 0) -> None:
        if kind not in FAULT_KINDS:
            raise ValueError(f"the faults are {', '.join(FAULT_KINDS)}")
        self._world.air.inject(device, kind, max(int(count), 0), max(int(after), 0))

    def _truth(self) -> dict[str, Any]:
        """Return what is sent and where the mounts stand now, and the truth of the last sounding."""
        world = self._world
        reference = world.air.devices.get("instruments.level_reference")
        truth: dict[str, Any] = {
            "time_s": world.clock.now_s(),
            "radiated_mw": world.air.radiated_mw(),
            "peak_radiated_mw": world.air.peak_radiated_mw(),
            "axes_deg": world.servos.axes_deg(),
            "buffers_read": world.air.devices["receiver"].buffers_read,
            "level_reference_mw": reference.radiated_mw() if reference else 0.0,
            "sounded": None,
        }
        if world.air.last_sounded:
            channel, powers_mw = world.air.last_sounded
            link = world.bench.link
            # Under SIC the sum rate is the same in every decoding order.
            rates = rates_bps_hz(channel, powers_mw, world.noise_mw(), range(len(powers_mw)))
            truth["sounded"] = {
                "channel_real": channel.real,
                "channel_imag": channel.imag,
                "powers_mw": powers_mw,
                "ee_bps_hz_per_w": ee_bps_hz_per_w(rates, powers_mw, link.circuit_power_mw),
            }
        return truth

    def _is_moving(self) -> bool:
        with self._lock:
            before_deg = self._world.servos.axes_deg()
        self._world.clock.sleep(_MOTION_WINDOW_S)
        with self._lock:
            return bool(np.abs(self._world.servos.axes_deg() - before_deg).max() > _STILL_DEG)

    def answer(self, request: dict[str, Any]) -> object:
        """Carry out the action that a request names under "do", and return its result."""
        action = request.pop("do")
        if action == "moving":
            return self._is_moving()
        with self._lock:
            return self._actions[action](**request)

    def talk(self, connection: Client) -> None:
        """Answer the requests of one client until it leaves."""
        while True:
            line = connection.read_line()
            try:
                answer = {"result": self.answer(dict(json.loads(line)))}
            except (ValueError, LookupError, TypeError) as error:
                answer = {"error": repr(error)}
            connection.send(f"{json_line(answer)}\n".encode())
