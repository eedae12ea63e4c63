"""The drivers that a bench file asks for, each on its link. Nothing is opened here."""

from typing import Any, Protocol

from ratestbed.bench.radio.settings import RadioSettings
from ratestbed.clock import Clock
from ratestbed.drivers.connection import Connection, Endpoint
from ratestbed.drivers.pluto.port import RadioConnection, RadioPort
from ratestbed.drivers.pluto.receiver import PlutoReceiver
from ratestbed.drivers.pluto.transmitter import PlutoTransmitter
from ratestbed.drivers.settings import TransmitterSettings, VisaSettings
from ratestbed.drivers.switch import GpoSwitch, NoSwitch, ScpiSwitch, Switch
from ratestbed.drivers.transmitter import Transmitter
from ratestbed.drivers.visa.instruments import Generator, LevelMeter, NetworkAnalyser, Supply
from ratestbed.drivers.visa.port import VisaPort
from ratestbed.drivers.visa.scpi import VisaConnection
from ratestbed.model.scenario import Scenario


class RadioTransports(Protocol):
    @property
    def clock(self) -> Clock: ...

    def open_radio(self, endpoint: Endpoint) -> RadioPort: ...

    def open_visa(self, endpoint: Endpoint) -> VisaPort: ...


class Devices:
    """`links` has those in use, by their place in the bench file, in the order to open them."""

    def __init__(self, settings: RadioSettings, scenario: Scenario, transports: RadioTransports) -> None:
        self.settings, self.scenario, self._transports = settings, scenario, transports
        self.clock = transports.clock
        self.connections: dict[str, Connection[Any]] = {}
        self.receiver: PlutoReceiver | None = None
        self.vna: NetworkAnalyser | None = None
        self.transmitters: dict[str, Transmitter] = {}
        self._carrier_hz = scenario.link.frequency_hz
        if settings.sounding.sounder == "vna" and (vna := settings.instruments.vna):
            link = self._needed(self._visa_connection("instruments.vna", vna))
            self.vna = NetworkAnalyser(link, vna, self._carrier_hz, scenario.link.max_power_dbm)
            self.transmitters["instruments.vna"] = self.vna
        else:
            plan = settings.pilot_plan(scenario)
            self.receiver = PlutoReceiver(
                self._receiver_connection(),
                settings.receiver,
                self._carrier_hz,
                plan.sample_rate_hz,
                plan.samples,
            )
        self._switch = self._build_switch()
        for user, transmitter in enumerate(settings.user_transmitters(scenario)):
            self.transmitters[f"transmitters[{user}]"] = self._build_transmitter(user, transmitter)
        self.supply: Supply | None = None
        if supply := settings.instruments.supply:
            self.supply = Supply(self._needed(self._visa_connection("instruments.supply", supply)), supply)

    def _needed(self, link: Connection[Any]) -> Connection[Any]:
        return self.connections.setdefault(link.endpoint.device, link)

    def _visa_connection(self, device: str, settings: VisaSettings) -> VisaConnection:
        endpoint = Endpoint(f"{device}.resource", settings.resource, settings.timeout_s)
        return Connection(endpoint, self._transports.open_visa)

    def _receiver_connection(self) -> RadioConnection:
        receiver = self.settings.receiver
        endpoint = Endpoint("receiver.uri", receiver.uri, receiver.timeout_s)
        return self._needed(Connection(endpoint, self._transports.open_radio))

    def _build_switch(self) -> Switch:
        switch = self.settings.switch
        ports = switch.ports_in_use(self.scenario.element_count)
        if switch.uses_visa:
            return ScpiSwitch(self._needed(self._visa_connection("switch", switch)), switch, ports)
        return GpoSwitch(self._receiver_connection(), ports) if switch.kind == "gpo" else NoSwitch()

    def _build_transmitter(self, user: int, settings: TransmitterSettings) -> Transmitter:
        device, plan = f"transmitters[{user}]", self.settings.pilot_plan(self.scenario)
        top_dbm = self.scenario.link.max_power_dbm
        levels_dbm = (
            settings.level_at_zero_dbm,
            top_dbm if settings.ceiling_dbm is None else settings.ceiling_dbm,
        )
        if settings.kind == "generator":
            link = self._needed(self._visa_connection(device, settings))
            return Generator(link, settings, self._carrier_hz + plan.tones_hz[user], *levels_dbm)
        if settings.uri and settings.uri == self.settings.receiver.uri:
            radio = self.connections[device] = self._receiver_connection()  # USB allows one connection
        else:
            endpoint = Endpoint(f"{device}.uri", settings.uri, settings.timeout_s)
            radio = self._needed(Connection(endpoint, self._transports.open_radio))
        return PlutoTransmitter(radio, self._carrier_hz, plan.sample_rate_hz, plan.pilot(user), *levels_dbm)

    def select(self, element: int) -> None:
        self._switch.select(element)
        self.clock.sleep(self.settings.switch.settle_s)

    def level_reference(self) -> Generator | None:
        """In the first user's place in the band. Its power is that at the end of its cable."""
        settings = self.settings.instruments.level_reference
        if settings is None or self.receiver is None:
            return None
        link = self._needed(self._visa_connection("instruments.level_reference", settings))
        frequency_hz = self._carrier_hz + self.settings.pilot_plan(self.scenario).tones_hz[0]
        return Generator(
            link, settings, frequency_hz, -settings.loss_db, settings.level_dbm - settings.loss_db
        )

    def meter(self) -> LevelMeter | None:
        settings = self.settings.instruments.meter
        if settings is None:
            return None
        return LevelMeter(self._needed(self._visa_connection("instruments.meter", settings)), settings)

    def close_connections(self) -> None:
        for link in self.connections.values():
            link.close()
