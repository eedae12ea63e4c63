"""The commands of each kind of instrument. A bench file may replace any line.

`reset` and `known_state` undo what another user may have left. Makers name those settings differently, so
each command in them is tried alone, and passed over if the instrument does not know it.

- An empty `reset` skips the reset.
- `known_state` is a list of settings joined by `;`. Each is read back by its own header with a question mark.
- An empty `error` is for an instrument with no error queue. Its `known_state` is then not sent.
- `trigger` must be a query that is answered when the measurement is over.
- `get_trace` must give real and imaginary parts as text.
- A switch's `get_port` must give 1 if it names `{port}`, and otherwise the closed port.
- `set_port` opens nothing. For a switch that can close several ports, begin it by opening the others.
"""

import re
from collections.abc import Mapping

_SCPI = {
    "identify": "*IDN?",
    "clear": "*CLS",
    "error": ":SYST:ERR?",
}
OUTPUT_COMMANDS = {
    "set_output": ":OUTP:STAT {state}",
    "get_output": ":OUTP:STAT?",
}
_SOURCE = {
    "set_power": ":SOUR:POW {power_dbm}",
    "get_power": ":SOUR:POW?",
    **OUTPUT_COMMANDS,
}
# A VNA gets no *RST, which would drop its calibration and turn its source on across its whole range.
_VNA = {
    **_SCPI,
    **_SOURCE,
    "set_frequency": ":SENS:FREQ:STAR {frequency_hz};:SENS:FREQ:STOP {frequency_hz}",
    "get_frequency": ":SENS:FREQ:STAR?",
    "set_band": ":SENS:FREQ:STAR {start_hz};:SENS:FREQ:STOP {stop_hz}",
    "get_stop": ":SENS:FREQ:STOP?",
    "set_sweep": ":SENS:SWE:POIN {points};:SENS:BAND {bandwidth_hz}",
}
_PLAIN_SWEEP = ":SENS:AVER:STAT 0;:SENS:SWE:TYPE LIN;:CALC1:SMO:STAT 0"

COMMAND_SETS: dict[str, dict[str, str]] = {
    "generator": {
        **_SCPI,
        **_SOURCE,
        "reset": "*RST",
        "known_state": ":UNIT:POW DBM;:SOUR:POW:OFFS 0;:SOUR:FREQ:OFFS 0;:SOUR:FREQ:MODE CW;"
        ":SOUR:POW:MODE FIX;:OUTP:MOD:STAT 0;:SOUR:MOD:ALL:STAT 0",
        "set_frequency": ":SOUR:FREQ {frequency_hz}",
        "get_frequency": ":SOUR:FREQ?",
    },
    "analyser": {
        **_SCPI,
        "reset": "*RST",
        "known_state": ":OUTP:STAT 0;:DISP:WIND:TRAC:Y:RLEV:OFFS 0;:TRAC1:MODE WRIT",
        "prepare": ":SENS:FREQ:CENT {frequency_hz};:SENS:FREQ:SPAN {span_hz};"
        ":UNIT:POW DBM;:DISP:WIND:TRAC:Y:RLEV {top_dbm};:INIT:CONT 0",
        "trigger": ":INIT:IMM;*OPC?",
        "get_level": ":CALC:MARK1:MAX;:CALC:MARK1:Y?",
    },
    "power-meter": {
        **_SCPI,
        "reset": "*RST",
        "known_state": ":SENS:CORR:GAIN2 0;:SENS:CORR:OFFS 0",
        "prepare": ":SENS:FREQ {frequency_hz};:UNIT:POW DBM;:INIT:CONT 0",
        "trigger": ":INIT:IMM;*OPC?",
        "get_level": ":FETC?",
    },
    "supply": {
        **_SCPI,
        "get_voltage": ":INST:NSEL {channel};:MEAS:VOLT:DC?",
        "get_current": ":INST:NSEL {channel};:MEAS:CURR:DC?",
    },
    "scpi": {
        **_SCPI,
        "set_port": ":ROUT:CLOS (@{port})",
        "get_port": ":ROUT:CLOS? (@{port})",
    },
    "mini-circuits": {
        "identify": "MN?",
        "clear": "",
        "error": "",
        "set_port": "SP{ways}T{letter}:STATE:{port}",
        "get_port": "SP{ways}T{letter}:STATE?",
    },
    "rohde-schwarz": {
        **_VNA,
        "known_state": f"{_PLAIN_SWEEP};:SENS:SWE:COUN 1;:TRIG:SOUR IMM",
        "prepare": ":CALC1:PAR:SDEF 'Trc1','S21';:CALC1:PAR:SEL 'Trc1';:FORM ASC;:INIT1:CONT 0",
        "trigger": ":INIT1:IMM;*OPC?",
        "get_trace": ":CALC1:DATA? SDAT",
    },
    "copper-mountain": {
        **_VNA,
        "known_state": f"{_PLAIN_SWEEP};:SOUR:POW:SLOP:STAT 0",
        "prepare": ":CALC1:PAR1:DEF S21;:CALC1:PAR1:SEL;:CALC1:FORM POL;:FORM:DATA ASC;"
        ":TRIG:SOUR BUS;:INIT1:CONT 1",
        "trigger": ":TRIG:SEQ:SING;*OPC?",
        "get_trace": ":CALC1:TRAC1:DATA:SDAT?",
    },
}

_FIELD = re.compile(r"\{([^{}]*)\}")
_MAY_BE_EMPTY = {"identify", "clear", "error", "reset", "known_state", "prepare", "set_sweep", "get_port"}


def fill(command: str, values: Mapping[str, float | str]) -> str:
    """Put values into a command's fields. They are numbers or a switch's letter, never a user's text."""

    def written(field: re.Match[str]) -> str:
        value = values[field[1]]
        return value if isinstance(value, str) else f"{value:.12g}"

    return _FIELD.sub(written, command)


def with_overrides(command_set: str, overrides: Mapping[str, str]) -> dict[str, str]:
    """Return the commands of one kind of instrument, with a bench file's replacements.

    Raises ValueError for a replacement that cannot work.
    """
    commands = dict(COMMAND_SETS[command_set])
    for written_name, command in overrides.items():
        name = written_name.strip().lower()
        if name not in commands:
            raise ValueError(f"commands has no {written_name!r}. The names here are: {', '.join(commands)}")
        check_override(name, command, commands[name])
        commands[name] = command.strip()
    return commands


def check_override(name: str, command: str, usual: str) -> None:
    """Raise ValueError unless `command` can take the place of the usual one."""
    if not (command.isascii() and command.isprintable()):
        raise ValueError(f"commands.{name} must be one line of plain ASCII. Join commands with ;")
    if not command.strip():
        if name not in _MAY_BE_EMPTY:
            raise ValueError(f"commands.{name} is empty. The usual one is {usual!r}")
        return
    offered_fields = set(_FIELD.findall(usual))
    used_fields = set(_FIELD.findall(command))
    sets_nothing = name.startswith("set_") and not used_fields
    if sets_nothing or not used_fields <= offered_fields:
        offered = ", ".join(f"{{{field}}}" for field in sorted(offered_fields)) or "no field"
        raise ValueError(f"commands.{name} takes {offered}, as in {usual!r}")
    if name in ("reset", "known_state") and "?" in command:
        raise ValueError(f"commands.{name} takes settings and no query, as in {usual!r}")
