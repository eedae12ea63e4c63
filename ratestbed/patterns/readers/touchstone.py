"""A folder of Touchstone files, one for each angle, with the angle in the file's name."""

import io
import re
import warnings
from pathlib import Path

import numpy as np

from ratestbed.errors import InputError
from ratestbed.files.text import plain_signs, read_text
from ratestbed.model.arrays import Complexes, Floats
from ratestbed.model.units import to_db
from ratestbed.patterns.readers.choices import MAX_PATTERN_BYTES, Choices, chosen_frequencies
from ratestbed.patterns.readers.trace import Trace

MAX_FILES = 5000
SUFFIX = re.compile(r"\.(s\d{1,2}p|ts)", re.I)
_NUMBER = re.compile(r"(-{1,2}|minus_?|neg_?|(?<![a-z])[mn])?(\d+(?:[.,p]\d+)?)")
_BEFORE_UNIT = re.compile(rf"{_NUMBER.pattern}[ _]?(?:deg|°)")
_AFTER_NAME = re.compile(
    rf"(?<![a-z])(?:az(?:imuth)?|el(?:evation)?|ang(?:le)?|theta|phi|deg)[ _=]?{_NUMBER.pattern}"
)
_NAMING = "Name the files like az_-30.s2p, az_0.s2p, az_22.5.s2p"


def _signed(numbers: list[tuple[str, str]]) -> Floats:
    """A hyphen before every number is a separator, and then a second one is the minus."""
    separator = "-" if all(sign.startswith("-") or sign.isalpha() for sign, _ in numbers) else ""
    return np.array(
        [
            float(re.sub("[,p]", ".", digits)) * (1 if sign in ("", separator) else -1)
            for sign, digits in numbers
        ]
    )


def _angles_deg(stems: list[str]) -> Floats:
    """The one number that changes from name to name, among those marked as angles or else among all."""
    stems = [plain_signs(stem).lower() for stem in stems]
    for pattern in (_BEFORE_UNIT, _AFTER_NAME, _NUMBER):
        found = [pattern.findall(stem) for stem in stems]
        if len({len(numbers) for numbers in found}) == 1:
            columns = [_signed(list(column)) for column in zip(*found, strict=True)]
            changing = [column for column in columns if np.ptp(column) > 0]
            if len(changing) == 1:
                return changing[0]
    odd = min(stems, key=lambda stem: len(_NUMBER.findall(stem)))
    raise InputError(f"cannot tell the angle in names such as {odd!r}: one number must change. {_NAMING}")


def _parameters(path: Path) -> tuple[Floats, Complexes]:
    # skrf.Network would first try the file as a pickle.
    from skrf.io.touchstone import Touchstone

    content = io.StringIO(plain_signs(read_text(path, MAX_PATTERN_BYTES)))
    content.name = path.name.lower()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            frequencies_hz, parameters = Touchstone(content).get_sparameter_arrays()
    except Exception as error:  # the parser raises many kinds on a damaged file
        raise InputError(
            f"{path.name} is not valid Touchstone ({error}). Save it again, or remove it"
        ) from None
    if not len(frequencies_hz) or not np.isfinite(frequencies_hz).all():
        raise InputError(f"{path.name} holds no data. Save it again, or remove it")
    return frequencies_hz, parameters


def _ports(parameters: Complexes, choice: str | None) -> tuple[int, int]:
    count = parameters.shape[1]
    if choice is None and count > 2:
        raise InputError(f"the files have {count} ports. Choose a parameter, such as --level-column S21")
    if choice is None:
        return (0, 0) if count == 1 else (1, 0) if parameters[:, 1, 0].any() else (0, 1)
    named = re.fullmatch(r"s([1-9])([1-9])", choice.lower())
    if not named or max(int(named[1]), int(named[2])) > count:
        raise InputError(f"there is no {choice!r} in a file of {count} ports. Try --level-column S21")
    return int(named[1]) - 1, int(named[2]) - 1


def read_touchstone_folder(folder: Path, choices: Choices) -> list[Trace]:
    paths = sorted(path for path in folder.iterdir() if SUFFIX.fullmatch(path.suffix) and path.name[0] != ".")
    if not 4 <= len(paths) <= MAX_FILES:
        raise InputError(
            f"the folder holds {len(paths)} Touchstone files, and 4 to {MAX_FILES} are needed. {_NAMING}"
        )
    angle_deg = _angles_deg([path.stem for path in paths]) * (choices.step_deg or 1)
    if (
        choices.step_deg is None
        and np.ptp(angle_deg) < 80
        and (np.diff(np.sort(angle_deg)) == 1).all()
        and angle_deg.min() >= 0
    ):
        raise InputError(
            "the names may count steps and not degrees. Give the degrees per step with --step-deg"
        )
    levels = []
    for path in paths:
        frequencies_hz, parameters = _parameters(path)
        try:
            [frequency_hz] = chosen_frequencies(frequencies_hz.tolist(), choices.frequency, limit=1)
        except InputError as error:
            raise InputError(f"{path.name}: {error}") from None
        into, out_of = _ports(parameters, choices.level_column)
        levels.append(abs(parameters[np.argmax(frequencies_hz == frequency_hz), into, out_of]))
    name = f"S{into + 1}{out_of + 1}"
    warnings = (f"{name} is a reflection. It is a pattern only if a transmission was saved in its place",)
    level_db = 2 * to_db(np.array(levels))
    return [
        Trace(
            name=name,
            angle_deg=angle_deg,
            level_db=level_db,
            frequency_hz=frequency_hz,
            warnings=warnings if into == out_of else (),
        )
    ]
