"""The one place where a user's file becomes text."""

import codecs
import logging
from pathlib import Path

from ratestbed.errors import InputError

log = logging.getLogger(__name__)

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2010\u2011\u00a0\u202f\u2009", "----   ", "\u200b\ufeff")


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """Read a whole file, or explain why it is missing, unreadable or too large."""
    if path.is_dir():
        raise InputError(f"{path}: this is a folder. Name a file")
    try:
        with path.open("rb") as file:
            content = file.read(max_bytes + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the name and the folder") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check its permissions") from None
    if len(content) > max_bytes:
        raise InputError(f"{path}: over the size limit of {max_bytes / 1e6:g} MB. Is it the right file?")
    return content


def _encoding(content: bytes) -> str:
    """Tell the encoding from a byte-order mark, or from the zero bytes that UTF-16 has in Western text."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:400]
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    return "utf-16-be" if head[::2].count(0) > len(head) / 4 else "utf-8"


def decode(content: bytes, path: Path) -> str:
    """Return text with LF line ends, from UTF-8, UTF-16, UTF-32 or the Western Windows code page."""
    encoding = _encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"{path}: broken text at byte {error.start}. Save it again as UTF-8") from None
        text = content.decode("cp1252", errors="replace")
        if "\0" not in text and any(character.isalpha() and ord(character) > 127 for character in text):
            log.warning("%s: not UTF-8, so read as Windows-1252. If names look wrong, save it as UTF-8", path)
    text = text.rstrip("\0\x1a")  # padding, and the end mark of DOS
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file. Export it as text")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, max_bytes: int) -> str:
    return decode(read_bytes(path, max_bytes), path)


def plain_signs(text: str) -> str:
    """Replace a word processor's minus signs and spaces with the ASCII ones."""
    return text.translate(_TYPOGRAPHY)
