"""Names of the methods and the schemes. Light enough for the command line to import."""

from typing import Literal, TypeVar, get_args

from ratestbed.errors import InputError
from ratestbed.model.objective import OBJECTIVES, ObjectiveName
from ratestbed.model.schemes import Scheme as Scheme

Method = Literal["fast", "sca", "paper"]
Access = Literal["noma", "sdma", "tdma"]

METHODS: tuple[Method, ...] = get_args(Method)
SCHEMES: tuple[Scheme, ...] = get_args(Scheme)
PAPER_SCHEMES = SCHEMES[:5]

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


def objective_named(name: str) -> ObjectiveName:
    """Return the objective's name as it is stored, or raise an InputError."""
    names: tuple[ObjectiveName, ...] = get_args(ObjectiveName)
    return _chosen("objective", name, names)


def check_method(method: Method, objective: ObjectiveName, instead: str = "the method fast") -> None:
    """Raise an InputError if a method cannot maximise this objective, and say what to use instead."""
    if method != "fast" and not OBJECTIVES[objective].sums_rates:
        raise InputError(
            f"{method} follows the paper's algorithm, which raises the sum of the rates, so it cannot "
            f"maximise {objective}. Use {instead}, or the objective ee or sum-rate"
        )


def access_of(scheme: str) -> Access:
    """Return how the users of a scheme share the channel."""
    name = scheme_named(scheme)
    if "tdma" in name:
        return "tdma"
    return "sdma" if "sdma" in name else "noma"


def scheme_label(scheme: str) -> str:
    """Return a scheme's name as it is printed in tables and figures."""
    return scheme.upper().replace("-PER-SLOT", ", per slot")
