"""Cutting a message into packets, putting it together again, and counting the errors afterwards."""

from collections.abc import Iterable, Sequence

import numpy as np

from ratestbed.modem.frames import PAYLOAD, make_packet, open_packet, passes_crc


class Transfer:
    """One user's message on its way: which pieces to send next, and what has arrived so far."""

    def __init__(self, message: bytes, payload_bytes: int) -> None:
        starts = range(0, len(message), payload_bytes)
        self._pieces = [
            message[start : start + payload_bytes].ljust(payload_bytes, b"\0") for start in starts
        ]
        self._payload_bytes = payload_bytes
        self._size = len(message)
        self._arrived: dict[int, bytes] = {}

    @property
    def missing(self) -> list[int]:
        """The pieces that the receiver has not acknowledged."""
        return [piece for piece in range(len(self._pieces)) if piece not in self._arrived]

    def next_packets(self, count: int) -> list[bytes]:
        """Make packets of the first missing pieces. If too few are left, they go round again."""
        wanted = self.missing or range(len(self._pieces))
        packets = []
        for place in range(count):
            lap, index = divmod(place, len(wanted))
            piece = wanted[index]
            packets.append(make_packet(piece + lap * len(self._pieces), self._pieces[piece]))
        return packets

    def receive(self, packets: Iterable[bytes]) -> None:
        """Keep the payloads of the packets that pass their CRC."""
        for packet in filter(passes_crc, packets):
            number, payload = open_packet(packet)
            self._arrived[number % len(self._pieces)] = payload

    def received(self) -> bytes:
        """Put the message together from what has arrived, with zeros in place of any missing piece."""
        gap = bytes(self._payload_bytes)
        return b"".join(self._arrived.get(piece, gap) for piece in range(len(self._pieces)))[: self._size]


def count_bit_errors(sent: Sequence[bytes], received: Sequence[bytes]) -> int:
    """Count the wrong payload bits in one capture's packets, whether or not they passed their CRC.

    The sender repeats its packets, and a capture may begin at any of them. The best-matching start is taken.
    """
    sent_bytes = np.array([list(packet[PAYLOAD]) for packet in sent], dtype=np.uint8)
    received_bytes = np.array([list(packet[PAYLOAD]) for packet in received], dtype=np.uint8)
    return min(
        int(np.bitwise_count(np.roll(sent_bytes, -start, axis=0) ^ received_bytes).sum())
        for start in range(len(sent))
    )
