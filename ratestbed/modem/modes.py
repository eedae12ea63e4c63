"""A user's modulation and code rate, and how they are chosen from an SINR."""

from dataclasses import dataclass
from fractions import Fraction

from ratestbed.errors import InputError
from ratestbed.modem.code import CODE_RATES
from ratestbed.modem.qam import BITS_PER_SYMBOL

MARGIN_DB = 3.0
"""How far the predicted SINR must lie above a mode's threshold. It covers prediction errors and bursts."""


@dataclass(frozen=True)
class Mode:
    """A modulation and a code rate, written like "16qam-3/4"."""

    modulation: str
    code_rate: str

    def __str__(self) -> str:
        return f"{self.modulation}-{self.code_rate}"

    @property
    def bits_per_symbol(self) -> Fraction:
        """The information bits that one data symbol carries."""
        return BITS_PER_SYMBOL[self.modulation] * Fraction(self.code_rate)


THRESHOLDS_DB = {
    Mode("qpsk", "1/8"): -3.3,
    Mode("qpsk", "1/4"): 0.2,
    Mode("qpsk", "1/2"): 3.4,
    Mode("qpsk", "3/4"): 6.2,
    Mode("16qam", "1/2"): 9.4,
    Mode("16qam", "3/4"): 12.7,
    Mode("64qam", "2/3"): 17.0,
    Mode("64qam", "3/4"): 18.7,
    Mode("256qam", "2/3"): 22.3,
    Mode("256qam", "3/4"): 24.2,
    Mode("256qam", "5/6"): 25.8,
}
"""The SINR at which 1 frame in 100 fails in white noise, from `python -m sim.benchmarks.modem thresholds`."""

LOWEST_MODE = next(iter(THRESHOLDS_DB))


def parse_mode(name: str) -> Mode:
    """Read a mode's name. Raises InputError for an unknown one."""
    modulation, _, code_rate = name.strip().lower().rpartition("-")
    modulation = modulation.replace("-", "")
    if modulation not in BITS_PER_SYMBOL or code_rate not in CODE_RATES:
        raise InputError(
            f"{name!r} is not a mode. Write it like 16qam-3/4: one of {', '.join(BITS_PER_SYMBOL)}, "
            f"then a dash, then one of {', '.join(CODE_RATES)}"
        )
    return Mode(modulation, code_rate)


def choose_mode(sinr_db: float) -> Mode:
    """Pick the fastest mode that this SINR supports with the margin, or else the most robust one."""
    supported = [mode for mode, threshold_db in THRESHOLDS_DB.items() if threshold_db + MARGIN_DB <= sinr_db]
    return supported[-1] if supported else LOWEST_MODE
