"""Requests and replies of our firmware, as firmware/PROTOCOL.md defines them."""

import zlib
from dataclasses import dataclass
from enum import IntEnum, IntFlag

from ratestbed.clock import Clock
from ratestbed.drivers.mounts.ports import READ_TIMEOUT_S, SerialConnection

VERSION = 1
MAGIC = b"RATB"
END = b"\xc0"
_ESCAPE, _ESCAPED_END, _ESCAPED_ESCAPE = b"\xdb", b"\xdb\xdc", b"\xdb\xdd"
_REPLY_BIT = 0x80
_LONGEST_FRAME = 160


class Command(IntEnum):
    HELLO = 1
    PING = 2
    STATUS = 3
    CLEAR = 4
    CLOCK = 5
    AXIS = 6
    MOVE = 7
    STOP = 8
    RELEASE = 9


class Result(IntEnum):
    OK = 0
    UNKNOWN = 1
    MALFORMED = 2
    RANGE = 3
    HALTED = 4
    BUSY = 5


class State(IntFlag):
    MOVING = 1
    RESET = 2
    SILENCE = 4
    EMERGENCY = 8
    I2C = 16


@dataclass(frozen=True)
class Reply:
    sequence: int
    command: int
    result: int
    state: State
    payload: bytes


def _checksum(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(4, "little")


def encode(sequence: int, command: int, payload: bytes = b"") -> bytes:
    body = bytes([sequence, command]) + payload
    return END + (body + _checksum(body)).replace(_ESCAPE, _ESCAPED_ESCAPE).replace(END, _ESCAPED_END) + END


def decode(frame: bytes) -> Reply | None:
    """None unless this is one whole, undamaged reply."""
    body = frame.strip(END).replace(_ESCAPED_END, END).replace(_ESCAPED_ESCAPE, _ESCAPE)
    if len(body) < 8 or _checksum(body[:-4]) != body[-4:] or not body[1] & _REPLY_BIT:
        return None
    return Reply(body[0], body[1] ^ _REPLY_BIT, body[2], State(body[3]), body[4:-4])


class Conversation:
    """Numbers the requests, and repeats each until it is answered. The firmware acts on it once."""

    def __init__(self, link: SerialConnection, clock: Clock) -> None:
        self._connection, self._clock = link, clock
        self._sequence = 0

    def request(self, command: int, payload: bytes = b"", patience_s: float = 1.0) -> Reply | None:
        # HELLO may reach a bootloader, so its bytes are fixed ones that mean nothing there.
        self._sequence = 0 if command == Command.HELLO else self._sequence % 255 + 1
        frame = encode(self._sequence, command, payload)
        for _ in range(round(patience_s / READ_TIMEOUT_S)):
            self._connection.send(frame)
            if reply := self._listen(command):
                return reply
        return None

    def _listen(self, command: int) -> Reply | None:
        repeat_s = self._clock.now_s() + READ_TIMEOUT_S
        while frame := self._connection.receive_until(END, _LONGEST_FRAME):
            reply = decode(frame)
            if reply and (reply.sequence, reply.command) == (self._sequence, command):
                return reply
            if self._clock.now_s() > repeat_s:
                break
        return None
