"""One physical world, which all simulated devices share. Its true values serve only to score results."""

import zlib

import numpy as np

from ratestbed.bench.file import BenchFile
from ratestbed.clock import Clock
from ratestbed.devices.roles.device import DeviceContext
from ratestbed.model.arrays import Complexes, Floats
from ratestbed.model.scenario import Scenario
from ratestbed.twin.air import Air
from ratestbed.twin.controllers.lines import ControlLines
from ratestbed.twin.kinds import is_simulated
from ratestbed.twin.plain.device import PlainDevice
from ratestbed.twin.plain.positioner import PlainPositioner
from ratestbed.twin.propagation import Propagation
from ratestbed.twin.radio.left_over import leave_in_random_state
from ratestbed.twin.room import Room
from ratestbed.twin.servos import Servos


class World:
    """Builds the room, the mounts and the radios of a bench from one seed."""

    def __init__(self, bench: BenchFile, room: Room, seed: int, clock: Clock) -> None:
        # Each part has its own stream, so that a change to one leaves the draws of the others alone.
        # Stored runs rely on the order of the streams. Add new ones at the end.
        for_room, for_servos, for_radios, for_lines = np.random.default_rng(seed).spawn(4)
        self.bench = bench
        self.room = room
        self.clock = clock
        self._seed = seed
        self.propagation = Propagation(bench, room, for_room)
        self.servos = Servos(bench.mounts, bench.element_count, room.servos, clock, for_servos)
        self.lines = ControlLines(bench.mounts, room.arduino, clock, for_lines)
        self.air = Air(bench, room, clock, for_radios, self.propagation, self.servos, self.lines)
        self.plain = {name: each for name, each in self.air.devices.items() if isinstance(each, PlainDevice)}
        """The plain devices that stand in for kinds with no simulated counterpart."""
        names = bench.mounts.named_controllers(bench.element_count)
        for name, (table, axes) in zip(names, bench.mounts.wiring(bench.element_count), strict=True):
            if not is_simulated(table):
                context = DeviceContext(name=name, clock=clock, axes=tuple(axes), mounts=bench.mounts)
                self.plain[name] = PlainPositioner(table, context, self.servos)
        if rng := self.left_over_rng("radios"):
            for radio in dict.fromkeys(self.air.radios.values()):
                leave_in_random_state(radio, rng)
            for instrument in self.air.instruments.values():
                instrument.leave_in_random_state(rng)

    def left_over_rng(self, part: str) -> np.random.Generator | None:
        """Give the stream for the left-over states of this part's devices, or None if they start fresh."""
        if not self.room.left_over_states:
            return None
        return np.random.default_rng([self._seed, zlib.crc32(part.encode())])

    def enter_room(self, number: int) -> None:
        """Move the users and the echoes to the room of this number. Room 0 is the first. The devices stay."""
        self.propagation.rearrange(np.random.default_rng([self._seed, number]) if number else None)

    def tape_measured(self) -> Scenario:
        """Give the scenario with the users where they start, as a person with a tape measure would."""
        places_m = self.propagation.user_positions_m(0).round(2).tolist()
        users = [
            {"name": user.name, "position_m": user.position_m or place_m}
            for user, place_m in zip(self.bench.users, places_m, strict=True)
        ]
        return self.bench.changed(users=users)

    def channel(self, frequency_hz: Floats | float | None = None) -> Complexes:
        """Give the true (N, K) channel now, at the bench's carrier or at another frequency."""
        now_s = self.clock.now_s()
        channel = self.propagation.channel(self.servos.frames(), now_s, frequency_hz)
        return channel * self.air.slow_changes.amplitudes(now_s)

    def steady_channel(self) -> Complexes:
        """Give the true (N, K) channel as it would be now if nobody were passing. Scores use this one."""
        now_s = self.clock.now_s()
        channel = self.propagation.channel(self.servos.frames(), now_s, people=False)
        return channel * self.air.slow_changes.amplitudes(now_s)

    def noise_mw(self, time_s: float | None = None) -> float:
        """Give the noise of the true rates, by default now.

        A bench that reads a meter or a VNA has no receiver. Its rates are defined by the stated noise.
        """
        if self.bench.sounder_type.measuring_device != "receiver":
            return self.bench.link.noise_mw
        return self.air.noise_mw(self.clock.now_s() if time_s is None else time_s)
