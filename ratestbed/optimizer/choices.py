"""Names of the methods, the schemes and a setting's parts. Light enough for the command line to import."""

from typing import Literal, TypeVar, get_args

from ratestbed.errors import InputError

Method = Literal["fast", "sca", "paper"]
Scheme = Literal["ra-noma", "ra-sdma", "ra-tdma", "ia-noma", "fa-noma", "ra-tdma-per-slot"]
Access = Literal["noma", "sdma", "tdma"]

METHODS: tuple[Method, ...] = get_args(Method)
SCHEMES: tuple[Scheme, ...] = get_args(Scheme)
PAPER_SCHEMES = SCHEMES[:5]
SETTING_KEYS = ("zenith_deg", "azimuth_deg", "powers_mw", "rates_bps_hz", "decoding_order", "ee_bps_hz_per_w")

Name = TypeVar("Name", bound=str)


def _chosen(kind: str, given: str, names: tuple[Name, ...]) -> Name:
    """Return the name that `given` spells, in any letter case, or raise an InputError that lists them."""
    for name in names:
        if name == str(given).strip().lower():
            return name
    raise InputError(f"unknown {kind} {given!r}. Choose one of: {', '.join(names)}")


def method_named(name: str) -> Method:
    """Return the method of this name, or raise an InputError."""
    return _chosen("method", name, METHODS)


def scheme_named(name: str) -> Scheme:
    """Return the scheme of this name, or raise an InputError."""
    return _chosen("scheme", name, SCHEMES)


def access_of(scheme: str) -> Access:
    """Return how the users of a scheme share the channel."""
    name = scheme_named(scheme)
    if "tdma" in name:
        return "tdma"
    return "sdma" if "sdma" in name else "noma"


def scheme_label(scheme: str) -> str:
    """Return a scheme's name as it is printed in tables and figures."""
    return scheme.upper().replace("-PER-SLOT", ", per slot")
