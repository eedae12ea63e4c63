"""Reads TOML files as people save them, with errors that name the file, the place and the cure."""

import logging
import re
import tomllib
from itertools import accumulate
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel

from ratestbed.errors import InputError
from ratestbed.files.kinds import refuse_other_tables, refuse_results
from ratestbed.files.mistakes import examine
from ratestbed.files.text import plain_signs, read_text
from ratestbed.model.wrong_units import position_warnings

log = logging.getLogger(__name__)

MAX_TOML_BYTES = 1_000_000
MAX_NESTING = 16
_MAX_BAD_LINES = 10

Model = TypeVar("Model", bound=BaseModel)

_STRING_OR_COMMENT = re.compile(
    r'("""[\s\S]*?(?:"""|\Z)|\'\'\'[\s\S]*?(?:\'\'\'|\Z)|"(?:\\.|[^"\\\n])*"?|\'[^\'\n]*\'?|#.*)'
)
_ANGLE_LINE = re.compile(r"^[ \t]*\w+_deg[ \t]*=.*", re.IGNORECASE | re.MULTILINE)
# Not "1,000", where the comma may part thousands.
_DECIMAL_COMMA = re.compile(
    r"(=[ \t]*[-+]?(?![1-9]\d{0,2},\d{3}\b)\d+),(?=\d+(?:[eE][-+]?\d+)?[ \t]*$)", re.MULTILINE
)
# Not `repeats: 10`, which is a mistyped key.
_TITLE_LINE = re.compile(r"\A\s*(?![a-z0-9_]+(?::|[ \t]+[-\d\[\"']))([^\s=#\[][^=\n]*)\n")
_KEY_AND_VALUE = re.compile(r"\s*\w+\s*=")
_WHOLE_NUMBERS = re.compile(r"\[[-+\d, ]*\]")
# Patterns for a line that is not valid TOML, each with its likely cause. The first match counts.
_CAUSES = [
    (r"=[\s\[]*[“”„‘’]", 'It has curly quotes. Use straight ones (")'),
    (r"=\s*[-+]?\d+,\d", "It has a comma in a number. Write a decimal point, and no thousands separator"),
    (r"^[^\"']*;", "It has a semicolon. Separate values with commas, and start comments with #"),
    (r"=\s*\"[^\"]*\\", "It has a backslash. Put a Windows path in single quotes"),
    (r"=\s*[-+]?\.\d", "Write a digit before the decimal point"),
    (r"=\s*[-+]?[\d.]+\s*[^\d\s.#eE_]", "Write the bare number: the unit is in the key's name"),
    (r"=\s*[A-Za-z/]", "Put text in quotes"),
    (r"^\s*[^=\[\s][^=]*$", "It is not `key = value`. Start a title or a note with #"),
]


def _mend(code: str) -> str:
    """Correct the slips that can have only one meaning. `code` holds no strings or comments."""
    code = plain_signs(code)
    code = _ANGLE_LINE.sub(lambda line: re.sub(r"(?<=\d) ?[°º]", "", line[0]), code)
    code = _DECIMAL_COMMA.sub(r"\1.", code)
    return re.sub(r"\b(?:True|TRUE|False|FALSE)\b", lambda word: word[0].lower(), code)


def _check_nesting(code: str, source: object) -> None:
    """Refuse brackets or dotted keys so deep that they would exhaust the parser's stack."""
    depths = accumulate(1 if bracket in "[{" else -1 for bracket in re.findall(r"[][{}]", code))
    dots = (piece.count(".") for piece in re.split(r"[=,\n]", code))
    if max(depths, default=0) > MAX_NESTING or max(dots) > MAX_NESTING:
        raise InputError(f"{source}: nested deeper than the limit of {MAX_NESTING}. Is it the right file?")


def _check_lists(code: str, source: object) -> None:
    """Refuse a list such as `[0,5, 1,5]`, which is valid TOML but may well be meant as two numbers."""
    for listed in _WHOLE_NUMBERS.finditer(code):
        if re.search(r"\d,\d", listed[0]) and re.search(r", +[-+\d]", listed[0]):
            number = code.count("\n", 0, listed.start()) + 1
            raise InputError(
                f"{source}, line {number}: {listed[0][:60]} may hold decimal commas. "
                "Write decimals with a point, and a space after each comma of a list"
            )


def _syntax_mistake(lines: list[str], number: int, error: ValueError) -> str:
    """Return the message for a line that the parser refused."""
    line = lines[number - 1].strip()[:100]
    if "overwrite" in str(error) or "twice" in str(error):
        cause = "This is given twice. Keep one"
    else:
        causes = (cause for pattern, cause in _CAUSES if re.search(pattern, line))
        cause = next(causes, f"Mend the TOML here: {error}")
    return f"line {number}: cannot read {line!r}. {cause}"


def _parse_lines(mended: str, written: str, source: object) -> dict[str, Any]:
    """Parse TOML. After a bad `key = value` line it goes on, so that all such lines are listed at once."""
    lines = mended.split("\n")
    written_lines = written.rstrip("\n").split("\n")
    mistakes: list[str] = []
    while len(mistakes) < _MAX_BAD_LINES:
        try:
            tables = tomllib.loads("\n".join(lines))
        except ValueError as error:  # TOMLDecodeError, or an integer of thousands of digits
            place = re.search(r"at line (\d+)", str(error))
            number = min(int(place[1]), len(written_lines)) if place else len(written_lines)
            mistakes.append(f"{source}, {_syntax_mistake(written_lines, number, error)}")
            # Leaving out a heading, or a part of a long list, would make good lines look wrong.
            line = lines[number - 1]
            is_whole_value = place and _KEY_AND_VALUE.match(line) and line.count("[") == line.count("]")
            if not is_whole_value:
                break
            lines[number - 1] = ""
        else:
            if not mistakes:
                return tables
            break
    raise InputError("\n".join(mistakes))


def parse_toml(text: str, source: object) -> dict[str, Any]:
    """Return the tables of a TOML text, forgiving a title line and harmless slips. Errors name `source`."""
    title = _TITLE_LINE.match(text)
    commented = f"{text[: title.start(1)]}# {text[title.start(1) :]}" if title else text
    # The pieces alternate: code at the even places, and strings or comments at the odd ones.
    pieces = _STRING_OR_COMMENT.split(commented)
    pieces[::2] = map(_mend, pieces[::2])
    code = "".join(piece if at % 2 == 0 else "\n" * piece.count("\n") for at, piece in enumerate(pieces))
    _check_nesting(code, source)
    _check_lists(code, source)
    tables = _parse_lines("".join(pieces), text, source)
    if title:
        log.warning("%s: %r is taken for a title. Start it with #", source, title[1][:60])
    return tables


def validate(model: type[Model], tables: Any, source: object) -> Model:
    """Return the tables as this model. Raises InputError with a line for each mistake, naming `source`."""
    examined = examine(model, tables)
    if examined.mistakes or examined.value is None:
        refuse_other_tables(model, tables, source)
        raise InputError("\n".join(f"{source}: {mistake}" for mistake in examined.mistakes))
    return examined.value


def read_toml(path: Path) -> dict[str, Any]:
    """Return the tables of a TOML file, not yet validated."""
    refuse_results(path)
    return parse_toml(read_text(path, MAX_TOML_BYTES), path)


def load_toml(model: type[Model], path: Path) -> Model:
    """Read a room or a plan as this model, and warn if it is empty or seems to be in centimetres."""
    tables = read_toml(path)
    if not tables:
        log.warning("%s: it holds no settings, so every default is used", path)
    for warning in position_warnings(tables, is_indoors=True):
        log.warning("%s: %s", path, warning)
    return validate(model, tables, path)
