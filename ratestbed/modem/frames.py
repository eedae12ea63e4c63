"""The frame: a preamble, pilots, and coded data that hold a number, a payload and a CRC."""

import hashlib
import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ratestbed.model.arrays import Complexes, Floats, Ints
from ratestbed.modem import code, qam
from ratestbed.modem.code import Bits
from ratestbed.modem.modes import Mode

FRAME_SYMBOLS = 512
PREAMBLE_SYMBOLS = 64
PILOT_SPACING = 16

_PLACES = np.arange(FRAME_SYMBOLS)
IS_PREAMBLE = _PLACES < PREAMBLE_SYMBOLS
IS_TRAINING = IS_PREAMBLE | (_PLACES % PILOT_SPACING == PILOT_SPACING // 2)
"""Which symbols of a frame the receiver knows beforehand: the preamble and the pilots."""
DATA_SYMBOLS = int(np.count_nonzero(~IS_TRAINING))

_NUMBER_BYTES = 2
_CRC_BYTES = 4
PAYLOAD = slice(_NUMBER_BYTES, -_CRC_BYTES)
"""Where the payload lies in a packet."""


def fixed_random_bytes(label: str, count: int) -> bytes:
    """Make bytes that look random and depend only on `label`.

    They come from a hash, because numpy may change its random streams, and a kept capture must always decode.
    """
    return hashlib.shake_128(label.encode()).digest(count)


def _fixed_random_bits(label: str, count: int) -> Bits:
    return np.frombuffer(fixed_random_bytes(label, count), np.uint8) % 2


def _scramble(payload: bytes, number: int) -> bytes:
    """Scramble or unscramble a payload, so that frames differ on the air even if their payloads are equal."""
    key = fixed_random_bytes(f"frame {number}", len(payload))
    return bytes(byte ^ key_byte for byte, key_byte in zip(payload, key, strict=True))


def make_packet(number: int, payload: bytes) -> bytes:
    """Join a frame's number, its scrambled payload and their CRC-32."""
    body = number.to_bytes(_NUMBER_BYTES) + _scramble(payload, number)
    return body + zlib.crc32(body).to_bytes(_CRC_BYTES)


def passes_crc(packet: bytes) -> bool:
    return zlib.crc32(packet[:-_CRC_BYTES]).to_bytes(_CRC_BYTES) == packet[-_CRC_BYTES:]


def open_packet(packet: bytes) -> tuple[int, bytes]:
    """Return a packet's number and its payload."""
    number = int.from_bytes(packet[:_NUMBER_BYTES])
    return number, _scramble(packet[PAYLOAD], number)


@dataclass(frozen=True)
class Framer:
    """Turns one user's packets into frames of symbols, and back."""

    user: int
    mode: Mode

    @property
    def packet_bytes(self) -> int:
        return int(DATA_SYMBOLS * self.mode.bits_per_symbol - code.TAIL_BITS) // 8

    @property
    def payload_bytes(self) -> int:
        return self.packet_bytes - _NUMBER_BYTES - _CRC_BYTES

    @cached_property
    def training(self) -> Complexes:
        """A frame that holds this user's own preamble and pilots, and zeros in place of the data."""
        bits = _fixed_random_bits(f"training {self.user}", 2 * FRAME_SYMBOLS)
        return np.where(IS_TRAINING, qam.modulate(bits, "qpsk"), 0)

    @property
    def _coded_bits(self) -> int:
        return DATA_SYMBOLS * qam.BITS_PER_SYMBOL[self.mode.modulation]

    @cached_property
    def _interleaver(self) -> Ints:
        """Which coded bit is sent in each place. Golden-ratio steps spread a burst evenly over the code."""
        step = round(self._coded_bits * (3 - math.sqrt(5)) / 2)
        while math.gcd(step, self._coded_bits) > 1:
            step += 1
        return np.arange(self._coded_bits) * step % self._coded_bits

    @cached_property
    def _signature(self) -> Bits:
        """The bits that this user flips, so that its frames never pass as another user's."""
        return _fixed_random_bits(f"signature {self.user}", self._coded_bits)

    def encode(self, packets: Sequence[bytes]) -> Complexes:
        """Return one row of FRAME_SYMBOLS symbols for each packet."""
        octets = np.frombuffer(b"".join(packets), np.uint8).reshape(len(packets), self.packet_bytes)
        coded = code.encode(np.unpackbits(octets, axis=1), self.mode.code_rate, self._coded_bits)
        sent_bits = coded[:, self._interleaver] ^ self._signature
        frames = np.tile(self.training, (len(packets), 1))
        frames[:, ~IS_TRAINING] = qam.modulate(sent_bits, self.mode.modulation)
        return frames

    def decode(self, frames: Complexes, noise_variance: Floats) -> list[bytes]:
        """Return the most likely packet for each row of equalised symbols, whether or not its CRC holds."""
        data = frames[:, ~IS_TRAINING]
        sent_llrs = qam.demodulate(data, noise_variance[:, ~IS_TRAINING], self.mode.modulation)
        llrs = np.empty_like(sent_llrs)
        llrs[:, self._interleaver] = np.where(self._signature, -sent_llrs, sent_llrs)
        bits = code.decode(llrs, self.mode.code_rate, 8 * self.packet_bytes)
        return [row.tobytes() for row in np.packbits(bits, axis=1)]
