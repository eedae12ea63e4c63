"""SCPI instruments: the exact lines that are sent, and what is made of the answers."""

import contextlib

import numpy as np
import pytest

from ratestbed.drivers.connection import Connection, Endpoint
from ratestbed.drivers.settings import MeterSettings, SwitchSettings, TransmitterSettings
from ratestbed.drivers.switch import ScpiSwitch
from ratestbed.drivers.visa.instruments import Generator, LevelMeter
from ratestbed.errors import DeviceError
from ratestbed.twin.radio import instruments

FINE = '+0,"No error"'
HELLO = [("*CLS;*IDN?", "maker,model,1,1")]
VNA = {"users": 1, "sounding": {"sounder": "vna"}}


class Script:
    def __init__(self, exchanges):
        self.left = list(exchanges)

    def write(self, line):
        expected, self.answer = self.left.pop(0)
        assert line == expected

    def read(self):
        return self.answer

    def close(self):
        pass

    def link(self):
        return Connection(Endpoint("transmitters[0].resource", None, 1), lambda _: self)


def setting(command, value, answer):
    return [(f"{command} {value};:SYST:ERR?", FINE), (f"{command}?", answer), (":SYST:ERR?", FINE)]


def generator_on(exchanges, **commands):
    off = setting(":OUTP:STAT", 0, "OFF")
    script = Script([*HELLO, *off, *setting(":SOUR:FREQ", 2400264000, "+2.400264E+09"), *off, *exchanges])
    settings = TransmitterSettings(kind="generator", commands=commands)
    generator = Generator(script.link(), settings, 2400264000, offset_dbm=-2, ceiling_dbm=0)
    generator.instrument.link.connect()
    return generator, script


def test_a_generator_gets_its_level_before_its_output_is_turned_on():
    generator, script = generator_on(setting(":SOUR:POW", -8, "-8.0") + setting(":OUTP:STAT", 1, "+1"))
    assert generator.set_power(0.1) == pytest.approx(0.1)
    assert not script.left


def test_a_generator_at_another_level_than_asked_is_turned_off():
    generator, script = generator_on(setting(":SOUR:POW", -8, "5") + setting(":OUTP:STAT", 0, "0"))
    with pytest.raises(DeviceError, match="power at 5 after being set to -8"):
        generator.set_power(0.1)
    assert not script.left


def test_a_replaced_command_is_sent_and_the_whole_error_queue_is_read():
    refused = [
        ("AMPL -8DBM;:SYST:ERR?", '-222,"Range"'),
        (":SYST:ERR?", '-221,"Conflict"'),
        (":SYST:ERR?", "0"),
    ]
    generator, script = generator_on(refused + setting(":OUTP:STAT", 0, "0"), set_power="AMPL {power_dbm}DBM")
    with pytest.raises(DeviceError, match=r"Range.*Conflict.*transmitters\[0\].commands.set_power"):
        generator.set_power(0.1)
    assert not script.left


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ("9.91E37", "no reading"),
        ("-9.9E+37", "no reading"),
        ("nan", "no reading"),
        ("-3 dBm", "a number was due"),
    ],
)
def test_an_answer_that_is_no_reading_is_never_used(answer, message):
    script = Script([*HELLO, (":INIT:IMM;*OPC?", "+1"), (":FETC?", answer)])
    meter = LevelMeter(
        script.link(), MeterSettings(kind="power-meter", commands={"prepare": "", "error": ""})
    )
    with pytest.raises(DeviceError, match=message):
        meter.level_dbm(2.4e9, 1e5, 0)


@pytest.mark.parametrize(
    ("commands", "question", "answer", "is_there"),
    [
        ({}, ":ROUT:CLOS? (@103)", "+1", True),
        ({}, ":ROUT:CLOS? (@103)", "0", False),
        ({"get_port": "CLOS:STAT?"}, "CLOS:STAT?", "(@103)", True),
        ({"get_port": "CLOS:STAT?"}, "CLOS:STAT?", "(@1)", False),
    ],
)
def test_a_switch_is_asked_whether_a_port_is_closed_or_which_is(commands, question, answer, is_there):
    script = Script(
        [*HELLO, (":ROUT:CLOS (@103);:SYST:ERR?", FINE), (question, answer), (":SYST:ERR?", FINE)]
    )
    switch = ScpiSwitch(script.link(), SwitchSettings(kind="scpi", commands=commands), [103])
    with contextlib.nullcontext() if is_there else pytest.raises(DeviceError, match="not at port 103"):
        switch.select(0)
    assert not script.left


@pytest.mark.parametrize(("answer", "is_done"), [("1", True), ("3", True), ("0", False)])
def test_a_mini_circuits_switch_confirms_with_one_or_with_the_port(answer, is_done):
    script = Script([(":MN?\r", "MN=SP8T"), (":SP8T:STATE:3\r", answer), (":SP8T:STATE?\r", "3")])
    switch = ScpiSwitch(script.link(), SwitchSettings(kind="mini-circuits", ways=8), [3])
    with contextlib.nullcontext() if is_done else pytest.raises(DeviceError, match=r"switch\.ways"):
        switch.select(0)
    assert len(script.left) == (not is_done)


def test_errors_left_by_another_program_do_not_keep_a_generator_on():
    device = instruments.Generator(0)
    device.answer(":OUTP 1" + ";:NONSENSE" * 30)

    class Port(Script):
        def write(self, line):
            self.answer = device.answer(line)

    Generator(Port([]).link(), TransmitterSettings(kind="generator"), 1e9, 0, 0).turn_off()
    assert device.radiated_mw() == 0


def test_the_twin_follows_the_scpi_grammar():
    device = instruments.Generator(0)
    assert device.answer("source1:frequency 2.4 GHz;POW -3;:freq?;:sour:pow?") == "+2400000000;-3"
    assert device.answer("FREQU?") is None
    assert (
        device.answer("POW 99;*RST;:SYST:ERR?;ERR?;ERR?")
        == f'-113,"Undefined header";-222,"Data out of range";{FINE}'
    )
    device.answer(";".join([":BAD"] * 30))
    assert [device.answer("SYST:ERR?") for _ in range(21)][-2:] == ['-350,"Queue overflow"', FINE]


@pytest.mark.parametrize("kind", ["rohde-schwarz", "copper-mountain"])
@pytest.mark.parametrize("switch", ["gpo", "scpi"])
def test_a_vna_sounds_the_channel_with_its_true_phase(simulated, kind, switch):
    bench = simulated(**VNA, instruments={"vna": {"kind": kind}}, switch={"kind": switch})
    assert bench.sound().channel == pytest.approx(bench.world.channel(), abs=3e-4)
    bench.radio.close()
    assert not bench.air.radiated_mw().any()


def test_a_vna_that_hears_nothing_says_so(simulated):
    sounding = simulated(**VNA, instruments={"vna": {}}, room={"radios": {"unplugged_users": [0]}}).sound()
    assert not sounding.channel.any()
    assert "both ports of the VNA" in sounding.warnings[0]


def test_the_supply_is_read_with_each_sounding_and_its_failure_loses_no_channel(simulated):
    bench = simulated(instruments={"supply": {"circuit_channel": 1, "servo_channel": 3}})
    bench.world.servos.jam(0)
    details = bench.sound().details
    assert details["circuit_power_w"] == pytest.approx(0.01, rel=1e-3)
    assert details["servo_power_w"] == pytest.approx(bench.world.servos.power_w(), abs=1e-4)
    bench.air.inject("instruments.supply", "late")
    sounding = bench.radio.sound()
    assert "instruments.supply did not answer in time" in sounding.warnings[0]
    assert np.all(sounding.channel)
    assert bench.radio.read_supply()["circuit_power_w"] == pytest.approx(0.01, rel=1e-3)  # not one behind


@pytest.mark.parametrize("kind", ["analyser", "power-meter"])
@pytest.mark.parametrize("true_dbm", [-4.2, 17.3])
def test_a_planted_offset_is_found(cli, bench_file, kind, true_dbm):
    meter = {"kind": kind, "loss_db": 30}
    path = bench_file(instruments={"meter": meter}, room={"radios": {"offsets_dbm": [0, true_dbm]}})
    assert cli("level", "transmitter", path, 1, "--json").json["offset_dbm"] == pytest.approx(
        true_dbm, abs=0.02
    )


def test_a_meter_that_sees_only_its_own_noise_gives_no_offset(cli, bench_file):
    outcome = cli("level", "transmitter", bench_file(instruments={"meter": {"loss_db": 110}}), 0)
    assert outcome.code == 1


@pytest.mark.parametrize("true_dbm", [-28.0, 6.5])
def test_a_planted_scale_is_found(cli, bench_file, true_dbm):
    reference = {"level_dbm": -30, "loss_db": 10}
    path = bench_file(
        instruments={"level_reference": reference}, room={"radios": {"full_scale_dbm": true_dbm}}
    )
    key, _, found = cli("level", "receiver", path).out.split()
    assert (key, float(found)) == ("full_scale_dbm", pytest.approx(true_dbm, abs=0.05))


@pytest.mark.parametrize("arguments", [("receiver",), ("transmitter", 0)])
def test_a_level_without_its_instrument_names_the_table(cli, bench_file, arguments):
    outcome = cli("level", arguments[0], bench_file(), *arguments[1:])
    assert outcome.code == 2
    assert "[instruments." in outcome.err
