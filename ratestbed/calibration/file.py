"""The calibration file."""

import hashlib
import logging
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
import tomli_w
from pydantic import Field, ModelWrapValidatorHandler, PrivateAttr, model_validator

from ratestbed.bench.file import BenchFile
from ratestbed.calibration.plan import Limits, Source
from ratestbed.drivers.mounts.array import AxisCorrections
from ratestbed.errors import InputError
from ratestbed.files.tomlfile import read_toml, validate
from ratestbed.files.writing import json_line, write_whole
from ratestbed.model.arrays import Floats
from ratestbed.model.gain import ElementPatterns, ideal_peak_gain
from ratestbed.model.geometry import MountKind
from ratestbed.model.scenario import Scenario
from ratestbed.model.table import Table
from ratestbed.model.units import from_db, to_db

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
FILE_NAME = "calibration.toml"
FREQUENCY_TOLERANCE = 0.005
_NUMBER_LIST = re.compile(r"\[\n([-+\d.e,\s]+)\]")
RANGES = {
    **dict.fromkeys(("p", "p_x", "p_y"), (0.0, 1e4)),
    **dict.fromkeys(
        ("peak_gain_db", "relative_gain_db", "port_gain_db", "antenna_gain_dbi"), (-300.0, 300.0)
    ),
    "floor_db": (-200.0, 0.0),
    "phase_centre_m": (-1.0, 1.0),
    "port_phase_deg": (-360.0, 360.0),
    "zero_deg": (-45.0, 45.0),
    "scale": (0.4, 2.5),
    "backlash_deg": (0.0, 15.0),
}
"""Beyond these a value is a slip of the pen or a failed fit, and must not reach a servo."""

_ALWAYS_FITTED = ("p", "p_x", "p_y", "peak_gain_db", "floor_db", "zero_deg", "scale", "backlash_deg")


class Value(Table):
    value: float
    ci95: float = Field(0, ge=0, description="half the width of the 95% interval")
    assumed: bool = False

    @model_validator(mode="wrap")
    @classmethod
    def _or_a_bare_number(cls, given: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        """Someone typed it in, so it was not measured."""
        return handler({"value": given, "assumed": True} if isinstance(given, int | float) else given)


_PerAxis = Annotated[tuple[Value, ...], Field(min_length=2, max_length=2)]


class Element(Table):
    """An element that could not be fitted has no values."""

    index: int
    failures: tuple[str, ...] = ()
    p: Value | None = None
    p_x: Value | None = None
    p_y: Value | None = None
    peak_gain_db: Value | None = None
    relative_gain_db: Value | None = None
    antenna_gain_dbi: Value | None = None
    floor_db: Value | None = None
    phase_centre_m: Value | None = None
    port_gain_db: Value | None = None
    port_phase_deg: Value | None = None
    zero_deg: _PerAxis | None = None
    scale: _PerAxis | None = None
    backlash_deg: _PerAxis | None = None
    rms_db: float | None = Field(None, ge=0)
    direct_to_echo_db: float | None = None

    def values(self, key: str) -> tuple[Value, ...]:
        """None, one, or one per axis."""
        held = getattr(self, key)
        return (held,) if isinstance(held, Value) else held or ()

    @model_validator(mode="after")
    def _whole_and_in_range(self) -> Self:
        missing = [key for key in _ALWAYS_FITTED if not self.values(key)]
        if missing and (len(missing) < len(_ALWAYS_FITTED) or not self.failures):
            raise ValueError(f"{missing[0]} is missing. Restore it, or fit the sweep again")
        for key, (low, high) in RANGES.items():
            for each in self.values(key):
                if not low <= each.value <= high:
                    raise ValueError(
                        f"{key} = {each.value:g} is outside {low:g} to {high:g}. Fit the sweep again"
                    )
        return self


class Finding(Table):
    kind: str
    elements: tuple[int, ...] = ()
    text: str


class SweepReference(Table):
    file: str = Field(description="relative to this file")
    sha256: str
    poses: int
    bench_time_s: float


def axes_digest(bench: BenchFile) -> str:
    """Of the settings that decide which angle a command gives."""
    keys = ("direction", "zero_deg", "travel_deg", "min_pulse_us", "max_pulse_us")
    settings = [
        [float(getattr(axis, key)) for key in keys] for axis in bench.mounts.all_axes(bench.element_count)
    ]
    return hashlib.sha256(json_line(settings).encode()).hexdigest()[:16]


class Calibration(Table):
    format_version: Literal[1] = Field(description="a newer file needs a newer ratestbed")
    simulated: bool
    passed: bool
    created_utc: str
    bench: str
    frequency_hz: float = Field(gt=1e4, description="in hertz, such as 2.4e9")
    mount_kind: MountKind
    axes_digest: str
    position_error_m: float = Field(ge=1e-4, le=0.5)
    assumptions: tuple[str, ...] = ()
    sweep: SweepReference
    substitution: SweepReference | None = None
    limits: Limits
    sources: tuple[Source, ...]
    findings: tuple[Finding, ...] = ()
    elements: tuple[Element, ...] = Field(min_length=1)
    _path: Path | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if [element.index for element in self.elements] != list(range(len(self.elements))):
            raise ValueError(
                "elements must have the index 0, 1, 2 and so on, in that order. Fit the sweep again"
            )
        return self

    def _per_axis(self, key: str, neutral: float) -> Floats:
        return np.array(
            [[each.value for each in element.values(key)] or [neutral] * 2 for element in self.elements]
        )

    def _per_element(self, key: str, neutral: float) -> Floats:
        """An element that lacks the value is taken to be like the others."""
        held = [element.values(key) for element in self.elements]
        usual = np.median([each[0].value for each in held if each] or [neutral])
        return np.array([each[0].value if each else usual for each in held])

    def corrections(self) -> AxisCorrections:
        return AxisCorrections(
            self._per_axis("zero_deg", 0), self._per_axis("scale", 1), self._per_axis("backlash_deg", 0)
        )

    def patterns(self) -> ElementPatterns:
        return ElementPatterns(
            directivity_x=self._per_element("p_x", 0),
            directivity_y=self._per_element("p_y", 0),
            peak_gain=from_db(self._per_element("peak_gain_db", to_db(ideal_peak_gain(0)))),
            floor=from_db(self._per_element("floor_db", -200)),
            phase_centre_m=self._per_element("phase_centre_m", 0),
            port_phase_deg=self._per_element("port_phase_deg", 0),
            mount_kind=self.mount_kind,
        )

    def content(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_none=True)

    def identity(self) -> dict[str, Any]:
        """For a run's record. The digest is of the values, whatever the file's line ends or comments."""
        return {
            "path": str(self._path.resolve()) if self._path else None,
            "sha256": hashlib.sha256(json_line(self.content()).encode()).hexdigest(),
            **self.model_dump(include={"created_utc", "simulated", "passed"}),
        }


def _value_text(value: Value) -> str:
    return f"{{ value = {value.value!r}, ci95 = {value.ci95!r}{', assumed = true' * value.assumed} }}"


def _element_text(element: Element) -> str:
    """One line for each quantity, where tomli_w would write a table."""
    lines = [
        "",
        "[[elements]]",
        tomli_w.dumps(element.model_dump(exclude=set(RANGES), exclude_none=True)).strip(),
    ]
    for key in Element.model_fields:
        if key in RANGES and (texts := [_value_text(value) for value in element.values(key)]):
            lines.append(f"{key} = {texts[0]}" if len(texts) == 1 else f"{key} = [{', '.join(texts)}]")
    return "\n".join(lines) + "\n"


def save_calibration(calibration: Calibration, folder: Path) -> Path:
    """Under a name that no earlier calibration has."""
    path, number = folder / FILE_NAME, 1
    while path.exists():
        number += 1
        path = folder / FILE_NAME.replace(".", f"-{number}.")
    head = {key: value for key, value in calibration.content().items() if key != "elements"}
    notice = "# SIMULATED: no hardware was measured.\n" * calibration.simulated
    notice += (
        "# A ratestbed calibration. Each 95% interval is value ± ci95. Pairs are (first axis, second axis).\n"
    )
    tables = _NUMBER_LIST.sub(
        lambda found: f"[{' '.join(found[1].split()).rstrip(',')}]", tomli_w.dumps(head)
    )
    write_whole(path, notice + tables + "".join(map(_element_text, calibration.elements)))
    return path


def read_calibration(path: Path) -> Calibration:
    """From the file, or from the folder that holds it."""
    path = path / FILE_NAME if path.is_dir() else path
    tables = read_toml(path)
    by_key = {key.lower(): value for key, value in tables.items()}
    if not by_key.keys() & {"axes_digest", "elements", "format_version"}:
        raise InputError(f"{path}: this is no calibration. Name the {FILE_NAME} that `calibrate run` wrote")
    version = by_key.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path}: format version {version} is newer than this ratestbed reads. Upgrade ratestbed"
        )
    calibration = validate(Calibration, tables, path)
    calibration._path = path
    return calibration


def _mismatch(calibration: Calibration, bench: Scenario) -> str | None:
    count, made_hz, bench_hz = len(calibration.elements), calibration.frequency_hz, bench.link.frequency_hz
    if count != bench.element_count:
        return f"it has {count} elements, but the bench has {bench.element_count}"
    if abs(made_hz / bench_hz - 1) > FREQUENCY_TOLERANCE:
        return f"its frequency is {made_hz / 1e6:.1f} MHz, but the bench's is {bench_hz / 1e6:.1f} MHz"
    if not isinstance(bench, BenchFile):
        return None
    if calibration.mount_kind != bench.mounts.kind:
        return f"it is of {calibration.mount_kind} mounts, but the bench has {bench.mounts.kind} mounts"
    if calibration.axes_digest != axes_digest(bench):
        return "a direction, zero, travel or pulse width in [[mounts.axes]] has changed since it was made"
    return "it is simulated, but the bench is real" if calibration.simulated and not bench.simulated else None


def _warnings(element: Element, calibration: Calibration) -> Iterator[str]:
    """A failure, and edits by hand that would not do what was meant."""
    if element.failures:
        use = "Its values are used all the same" if element.p else "It gets no corrections"
        yield f"failed its calibration ({element.failures[0]}). {use}"
    if not (element.p and element.p_x and element.p_y):
        return
    if not math.isclose(element.p.value, (element.p_x.value + element.p_y.value) / 2, abs_tol=0.015):
        yield f"has p = {element.p.value:g}, which is not the mean of p_x and p_y. Only those two are used"
    for key in ("port_phase_deg", "phase_centre_m"):
        if not element.values(key) and any(other.values(key) for other in calibration.elements):
            yield f"has no {key}, and gets the median of the others. Restore it, or fit the sweep again"


def load_calibration(path: Path, bench: Scenario) -> Calibration:
    """Raises InputError unless it was made for such a bench."""
    calibration = read_calibration(path)
    if mismatch := _mismatch(calibration, bench):
        raise InputError(f"{path}: {mismatch}. Make a new one with `ratestbed calibrate run`")
    for element in calibration.elements:
        for warning in _warnings(element, calibration):
            log.warning("%s: element %d %s", path, element.index, warning)
    return calibration
