"""The IIO attributes of a simulated Pluto: names, boot values and ranges."""

import errno
import math
import os

PHY = "ad9361-phy"
ADC = "cf-ad9361-lpc"
DAC = "cf-ad9361-dds-core-lpc"

RATE = "INPUT voltage0 sampling_frequency"
FILTER_ON = "INPUT out voltage_filter_fir_en"
RX_LO = "OUTPUT altvoltage0 frequency"
TX_LO = "OUTPUT altvoltage1 frequency"
RX_POWER_DOWN = "OUTPUT altvoltage0 powerdown"
TX_POWER_DOWN = "OUTPUT altvoltage1 powerdown"
REGISTERS = "DEBUG direct_reg_access"
GPO_SET = "DEBUG gpo_set"
LOOPBACK = "DEBUG loopback"
CRYSTAL_HZ = 40_000_000

_CHOICES = {
    "gain_control_mode": "manual fast_attack slow_attack hybrid",
    "calib_mode": "auto manual manual_tx_quad tx_quad rf_dc_offs rssi_gain_step",
    "ensm_mode": "sleep wait alert fdd pinctrl pinctrl_fdd_indep",
}
_REFUSED_ASLEEP = ("hardwaregain", "frequency", "powerdown", "calib_mode")
_READ_ONLY = ("tx_path_rates", "input", "rssi")
_GPO_MODE = 0x26
_GPO_MANUAL = 0x10
_GPO_LEVELS = 0x27


def refusal(code: int) -> OSError:
    """Make the error with which a device refuses a request."""
    return OSError(code, os.strerror(code))


def _boot_values(chains: int) -> dict[str, str]:
    """List the attributes of ad9361-phy with the values that they have after power-on."""
    values = {
        "calib_mode": "auto",
        "ensm_mode": "fdd",
        "filter_fir_config": "FIR Rx: 0,0 Tx: 0,0",
        "tx_path_rates": "",
        "xo_correction": str(CRYSTAL_HZ),
        REGISTERS: "0x0",
        LOOPBACK: "0",
        GPO_SET: "0",
        "DEBUG adi,gpo-manual-mode-enable": "0",
        FILTER_ON: "0",
        "INPUT temp0 input": "36000",
        RX_LO: "2400000000",
        TX_LO: "2450000000",
        RX_POWER_DOWN: "0",
        TX_POWER_DOWN: "0",
    }
    for channel in (f"voltage{chain}" for chain in range(chains)):
        for side, gain in (("INPUT", "71.000000 dB"), ("OUTPUT", "-10.000000 dB")):
            values[f"{side} {channel} hardwaregain"] = gain
            values[f"{side} {channel} rf_bandwidth"] = "18000000"
            values[f"{side} {channel} sampling_frequency"] = "30720000"
        values[f"INPUT {channel} gain_control_mode"] = "slow_attack"
        values[f"INPUT {channel} rssi"] = "100.00 dB"
        for tracking in ("bb_dc_offset", "rf_dc_offset", "quadrature"):
            values[f"INPUT {channel} {tracking}_tracking_en"] = "1"
    return values


class PhyAttributes:
    """Stores what is in range, as the driver rounds it, and refuses the rest."""

    def __init__(self, chains: int, wide_band: bool) -> None:
        self.values = _boot_values(chains)
        self._chains = chains
        self._wide_band = wide_band
        self._filter_is_loaded = False

    def names(self) -> list[str]:
        """List the attributes, with those that give the range or the choices of another."""
        described = [name for name in self.values if name.rpartition(" ")[2] in _CHOICES or self._range(name)]
        return [*self.values, *(f"{name}_available" for name in described)]

    def number(self, name: str) -> float:
        """Give an attribute's value without its unit."""
        return float(self.values[name].split()[0])

    def is_running(self, power_down: str) -> bool:
        """Tell whether the chip is awake, and the oscillator with this `powerdown` attribute is on."""
        return self.values["ensm_mode"] == "fdd" and self.values[power_down] == "0"

    def _receive_gain_range(self) -> tuple[float, float, float]:
        carrier_hz = self.number(RX_LO)
        if carrier_hz <= 1.3e9:
            return (-1, 1, 73)
        return (-3, 1, 71) if carrier_hz <= 4e9 else (-10, 1, 62)

    def _range(self, name: str) -> tuple[float, float, float] | None:
        """Give the least value, the step and the greatest value, if the attribute is a number."""
        leaf = name.rpartition(" ")[2]
        is_input = name.startswith("INPUT")
        if leaf == "hardwaregain" and is_input:
            return self._receive_gain_range()
        least_rate_hz = 520_833 if self.values[FILTER_ON] == "1" else 2_083_333
        ranges: dict[str, tuple[float, float, float]] = {
            "hardwaregain": (-89.75, 0.25, 0),
            "frequency": (70e6, 1, 6e9) if self._wide_band else (325e6, 1, 3.8e9),
            "sampling_frequency": (least_rate_hz, 1, 61_440_000 // self._chains),
            "rf_bandwidth": (200_000, 1, 56e6 if is_input else 40e6),
            "xo_correction": (CRYSTAL_HZ - 8000, 1, CRYSTAL_HZ + 8000),
        }
        return ranges.get(leaf)

    def read(self, name: str) -> str:
        """Read an attribute, or raise OSError as the radio would."""
        described = name.removesuffix("_available")
        if described not in self.values:
            raise refusal(errno.ENOENT)
        if name == "tx_path_rates":
            rate = int(self.number(RATE))
            return f"BBPLL:{32 * rate} DAC:{8 * rate} T2:{8 * rate} T1:{4 * rate} TF:{4 * rate} TXSAMP:{rate}"
        if name == described:
            return self.values[name]
        if limits := self._range(described):
            return "[" + " ".join(f"{limit:.12g}" for limit in limits) + "]"
        if choices := _CHOICES.get(described.rpartition(" ")[2]):
            return choices
        raise refusal(errno.ENOENT)

    def write(self, name: str, text: str) -> None:
        """Write an attribute, or raise OSError as the radio would."""
        leaf = name.rpartition(" ")[2]
        if name not in self.values or leaf in _READ_ONLY:
            raise refusal(errno.EACCES if name in self.names() else errno.ENOENT)
        if self.values["ensm_mode"] == "sleep" and leaf in _REFUSED_ASLEEP:
            raise refusal(errno.EINVAL)
        if limits := self._range(name):
            self._store_number(name, leaf, _in_range(text, *limits))
        elif leaf == "filter_fir_config":
            self._filter_is_loaded = True
            self.values[name] = "FIR Rx: 128,4 Tx: 128,4"  # an echo would overflow the client's buffer
        else:
            self._store_choice(name, leaf, text)

    def _store_choice(self, name: str, leaf: str, text: str) -> None:
        choices = _CHOICES.get(leaf, "0 1 2" if leaf == "loopback" else "0 1").split()
        enables_missing_filter = name == FILTER_ON and text == "1" and not self._filter_is_loaded
        if text not in choices or enables_missing_filter:
            raise refusal(errno.EINVAL)
        self.values[name] = f"{text} 26" if text == "manual_tx_quad" else text

    def _store_number(self, name: str, leaf: str, value: float) -> None:
        """Store a number that is in range, in every attribute that shares it."""
        if leaf == "hardwaregain":
            mode = self.values.get(name.replace(leaf, "gain_control_mode"), "manual")
            if mode == "manual":  # otherwise it is dropped without a word
                self.values[name] = f"{value:.6f} dB"
        elif leaf == "frequency":
            self.values[name] = str(int(value) // 2 * 2)  # the synthesiser's step
        else:
            side = name.split()[0] if leaf == "rf_bandwidth" else ""  # shared by the chains, or by all
            for other in self.values:
                if other.startswith(side) and other.endswith(leaf):
                    self.values[other] = str(int(value))


def _integers(text: str) -> list[int]:
    try:
        return [int(word, 0) for word in text.split() or [""]]
    except ValueError:
        raise refusal(errno.EINVAL) from None


class Registers:
    """Holds the chip's registers, of which only those of the four GPO pins do anything."""

    def __init__(self) -> None:
        self._values = {_GPO_MODE: 0x00, _GPO_LEVELS: 0x03}
        self._address = 0

    @property
    def pins(self) -> int:
        """The levels of the pins, as a number. They follow their register only in manual mode."""
        return self._values[_GPO_LEVELS] >> 4 if self._values[_GPO_MODE] & _GPO_MANUAL else 0

    def read(self) -> str:
        """Read the register that was addressed last."""
        return f"0x{self._values.get(self._address, 0):X}"

    def write(self, text: str) -> None:
        """Take an address, or an address and its new value."""
        self._address, *values = _integers(text)
        if values:
            self._values[self._address] = values[0] & 0xFF

    def set_pins(self, text: str) -> None:
        """Take a pin and its level, or 15 and all four levels."""
        match _integers(text):
            case [15, levels]:
                pins = levels & 0xF
            case [0 | 1 | 2 | 3 as pin, level]:
                pins = self.pins | 1 << pin if level else self.pins & ~(1 << pin)
            case _:
                raise refusal(errno.EINVAL)
        self._values[_GPO_MODE] |= _GPO_MANUAL
        self._values[_GPO_LEVELS] = pins << 4 | self._values[_GPO_LEVELS] & 0xF


class StreamRate:
    """Holds the rate of the ADC's or the DAC's stream: the chip's, or an eighth of it."""

    def __init__(self, side: str, phy: PhyAttributes) -> None:
        self.name = f"{side} voltage0 sampling_frequency"
        self.names = [self.name, f"{self.name}_available"]
        self._phy = phy
        self._divisor = 1

    @property
    def hz(self) -> int:
        return int(self._phy.number(RATE)) // self._divisor

    def _divisors(self) -> dict[str, int]:
        return {str(int(self._phy.number(RATE)) // divisor): divisor for divisor in (1, 8)}

    def read(self, name: str) -> str:
        return str(self.hz) if name == self.name else " ".join(self._divisors())

    def write(self, name: str, text: str) -> None:
        if name != self.name or text not in self._divisors():
            raise refusal(errno.EINVAL)
        self._divisor = self._divisors()[text]


def parse_number(text: str) -> float:
    """Read a finite number, with or without "dB" after it."""
    try:
        value = float(text.removesuffix("dB"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise refusal(errno.EINVAL)
    return value


def _in_range(text: str, least: float, step: float, most: float) -> float:
    value = parse_number(text)
    if not least <= value <= most:
        raise refusal(errno.EINVAL)
    return math.trunc(value / step) * step
