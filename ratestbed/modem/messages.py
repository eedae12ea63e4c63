"""Cutting a message into packets, putting it together again, and counting the errors afterwards."""

from collections.abc import Iterable, Sequence

import numpy as np

from ratestbed.modem.frames import PAYLOAD, make_packet, open_packet, passes_crc


def count_pieces(message_bytes: int, payload_bytes: int) -> int:
    """How many frames a message needs."""
    return -(-message_bytes // payload_bytes)


def cut_message(message: bytes, payload_bytes: int, numbers: Iterable[int]) -> list[bytes]:
    """Make the packets with these numbers. After its last piece, the message starts again."""
    piece_count = count_pieces(len(message), payload_bytes)
    packets = []
    for number in numbers:
        start = number % piece_count * payload_bytes
        piece = message[start : start + payload_bytes]
        packets.append(make_packet(number, piece.ljust(payload_bytes, b"\0")))
    return packets


def join_message(packets: Iterable[bytes], message_bytes: int, payload_bytes: int) -> tuple[bytes, int]:
    """Put a message together from the packets that pass their CRC.

    Returns the message, with zeros in place of any missing piece, and the number of missing pieces.
    """
    piece_count = count_pieces(message_bytes, payload_bytes)
    pieces = {}
    for packet in filter(passes_crc, packets):
        number, payload = open_packet(packet)
        pieces[number % piece_count] = payload
    message = b"".join(pieces.get(index, bytes(payload_bytes)) for index in range(piece_count))
    return message[:message_bytes], piece_count - len(pieces)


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
