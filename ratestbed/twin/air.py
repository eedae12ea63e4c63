"""All radio devices of the world, and the air and the cables between them."""

import math
from collections.abc import Callable

import numpy as np

from ratestbed.bench.radio import RadioSettings
from ratestbed.clock import Clock
from ratestbed.drivers.connection import Endpoint
from ratestbed.errors import InputError
from ratestbed.model.arrays import Complexes, Floats
from ratestbed.model.scenario import Scenario
from ratestbed.model.units import from_db
from ratestbed.twin.radio import instruments
from ratestbed.twin.radio.errors import RadioErrors
from ratestbed.twin.radio.faults import FaultKind
from ratestbed.twin.radio.pluto import Pluto
from ratestbed.twin.radio.ports import PlutoPort, ScpiPort
from ratestbed.twin.radio.scpi import ScpiDevice
from ratestbed.twin.radio.signals import Arrival, Line

__all__ = ["Air", "RadioErrors"]

_STOCK_BAND_HZ = (325e6, 3.8e9)


def _check(errors: RadioErrors, scenario: Scenario) -> None:
    elements = [*errors.dead_elements, *(element for pair in errors.swapped_elements for element in pair)]
    if max(elements, default=0) >= scenario.element_count:
        raise InputError(f"the room's [radios] names element {max(elements)}, which the bench lacks. Mend it")
    if max(*errors.unplugged_users, len(errors.offsets_dbm) - 1, 0) >= scenario.user_count:
        raise InputError(
            f"the room's [radios] has more than the bench's {scenario.user_count} users. Mend it"
        )


class Air:
    """`radios` and `instruments` are keyed by place in the bench file, such as "transmitters[0]"."""

    def __init__(
        self,
        settings: RadioSettings,
        scenario: Scenario,
        errors: RadioErrors,
        clock: Clock,
        rng: np.random.Generator,
        channel: Callable[[], Complexes],
        reference_channel: Callable[[], Complexes],
        servo_power_w: Callable[[], float],
    ) -> None:
        _check(errors, scenario)
        self._settings, self._scenario, self._errors, self._clock = settings, scenario, errors, clock
        self._rng, self._channel, self._reference_channel = rng, channel, reference_channel
        self.radios: dict[str, Pluto] = {}
        self.instruments: dict[str, ScpiDevice] = {}
        self.dead_elements, self.unplugged_users = set(errors.dead_elements), set(errors.unplugged_users)
        self.reference_loss_db = errors.reference_loss_db
        self.last_sounded: tuple[Complexes, Floats] | None = None
        """The true channel and powers at the last capture with a transmitter on."""
        count = scenario.element_count
        self._leaks = math.sqrt(from_db(-errors.isolation_db)) * np.exp(
            2j * np.pi * rng.random((count + 1, count))
        )
        np.fill_diagonal(self._leaks, 1)  # the last row is for a port with nothing on it
        self._add_receiver_and_switch()
        self._sources: list[Pluto | instruments.Generator] = []
        self._add_transmitters()
        self._add_instruments(servo_power_w)

    def _pluto(self, chains: int) -> Pluto:
        is_stock = chains == 1 and _STOCK_BAND_HZ[0] <= self._scenario.link.frequency_hz <= _STOCK_BAND_HZ[1]
        return Pluto(self._errors, self._clock, self._rng.spawn(1)[0], chains, wide_band=not is_stock)

    def _add_receiver_and_switch(self) -> None:
        settings, true_scale_dbm = self._settings, self._errors.full_scale_dbm
        receiver = self.radios["receiver"] = self._pluto(self._errors.receive_chains)
        receiver.full_scale_dbm = (
            settings.receiver.full_scale_dbm if true_scale_dbm is None else true_scale_dbm
        )
        receiver.arrival = self._arrival
        ports = list(settings.switch.element_ports(self._scenario.element_count))
        for first, second in self._errors.swapped_elements:
            ports[first], ports[second] = ports[second], ports[first]
        self._element_at = {port: element for element, port in enumerate(ports)}
        self._port: Callable[[], int] = lambda: receiver.gpo if settings.switch.kind == "gpo" else ports[0]
        if settings.switch.uses_visa:
            is_plain = settings.switch.kind == "scpi"
            switch = (
                instruments.Switch() if is_plain else instruments.MiniCircuitsSwitch(settings.switch.ways)
            )
            self.instruments["switch"], self._port = switch, lambda: switch.port

    def _add_transmitters(self) -> None:
        true_offsets_dbm = dict(enumerate(self._errors.offsets_dbm))
        for user, settings in enumerate(self._settings.user_transmitters(self._scenario)):
            name, offset_dbm = f"transmitters[{user}]", true_offsets_dbm.get(user, settings.level_at_zero_dbm)
            source: Pluto | instruments.Generator
            if settings.kind == "generator":
                source = self.instruments[name] = instruments.Generator(offset_dbm)
            else:
                is_receiver = settings.uri and settings.uri == self._settings.receiver.uri
                source = self.radios[name] = self.radios["receiver"] if is_receiver else self._pluto(1)
                source.offset_dbm = offset_dbm
            self._sources.append(source)

    def _add_instruments(self, servo_power_w: Callable[[], float]) -> None:
        listed, self._level_reference = self._settings.instruments, None
        if listed.vna:
            vna = instruments.NetworkAnalyser(lambda: complex(self._at_switch()[0]), self._rng.spawn(1)[0])
            self.instruments["instruments.vna"] = vna
            self._sources = self._sources or [vna]
        if listed.level_reference:
            self._level_reference = instruments.Generator(-listed.level_reference.loss_db)
            self.instruments["instruments.level_reference"] = self._level_reference
        if listed.meter:
            self.instruments["instruments.meter"] = instruments.LevelMeter(
                listed.meter.kind,
                lambda: [line for source in self._sources for line in source.lines()],
                listed.meter.loss_db,
            )
        if listed.supply:
            self.instruments["instruments.supply"] = instruments.Supply(
                {
                    listed.supply.servo_channel: servo_power_w,
                    listed.supply.circuit_channel: lambda: 1e-3 * self._scenario.link.circuit_power_mw,
                }
            )

    def _through_switch(self) -> Complexes:
        """(N,) from each element to the switch's output."""
        weights: Complexes = self._leaks[self._element_at.get(self._port(), -1)].copy()
        weights[list(self.dead_elements)] = 0
        return weights

    def _plugged(self) -> Floats:
        return np.array(
            [user not in self.unplugged_users for user in range(self._scenario.user_count)], float
        )

    def _at_switch(self) -> Complexes:
        """(K,) from each transmitter to the switch's output."""
        channel = self._channel()
        self.last_sounded = channel, self.radiated_mw()
        return self._through_switch() @ channel * self._plugged()

    def _arrival(self) -> Arrival:
        """The reference antenna is on RX1 and the switch on RX2. With one chain, the switch is on RX1."""
        emissions: list[list[Line]] = [source.lines() for source in self._sources]
        paths = np.zeros((2, self._scenario.user_count + 1), dtype=np.complex128)
        if any(emissions):
            reference = self._reference_channel() * math.sqrt(from_db(-self.reference_loss_db))
            paths[:, :-1] = reference * self._plugged(), self._at_switch()
        if self._level_reference:  # cabled in place of element 0
            emissions.append(self._level_reference.lines())
            paths[1, -1] = self._through_switch()[0]
        if min(self._settings.receiver.chains or 2, self._errors.receive_chains) == 1:
            paths = paths[::-1]
        lines = np.array([line for emission in emissions for line in emission]).reshape(-1, 2)
        origins = np.repeat(np.arange(len(emissions)), [len(emission) for emission in emissions])
        # Nothing ties one capture's start to the next, so every line comes with a new phase.
        phasors = np.sqrt(lines[:, 1]) * np.exp(2j * np.pi * self._rng.random(len(lines)))
        noise_mw_per_hz = self._scenario.link.noise_mw / self._settings.sounding.bandwidth_hz
        return Arrival(lines[:, 0], paths[:, origins] * phasors, noise_mw_per_hz)

    def radiated_mw(self) -> Floats:
        """(K,) what each user's transmitter truly sends, now."""
        return np.array([source.radiated_mw() for source in self._sources])

    def peak_radiated_mw(self) -> Floats:
        """(K,) the most that each ever sent."""
        return np.array([source.peak_mw for source in self._sources])

    def device(self, name: str) -> Pluto | ScpiDevice:
        devices: dict[str, Pluto | ScpiDevice] = {**self.radios, **self.instruments}
        if name not in devices:
            raise InputError(f"the twin has no device {name!r}. It has: {', '.join(devices)}")
        return devices[name]

    def inject(self, device: str, kind: FaultKind, count: int = 1, after: int = 0) -> None:
        """Spare `after` requests to a device, then hit `count` of them. A count of 0 lifts the fault."""
        self.device(device).faults.plant(kind, count, after)

    def open_radio(self, endpoint: Endpoint) -> PlutoPort:
        return PlutoPort(self.radios[endpoint.device], self._clock, endpoint.timeout_s)

    def open_visa(self, endpoint: Endpoint) -> ScpiPort:
        return ScpiPort(self.instruments[endpoint.device], self._clock, endpoint.timeout_s)
