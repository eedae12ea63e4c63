"""The convolutional code of IEEE 802.11 (constraint length 7), with a soft Viterbi decoder."""

import numpy as np
from numpy.typing import NDArray

from ratestbed.model.arrays import Floats, Ints

Bits = NDArray[np.uint8]

GENERATORS = (0o133, 0o171)
TAIL_BITS = 6
"""The zeros after each message, which bring the encoder back to state 0."""

_STATES = 2**TAIL_BITS

# Which of the encoder's output bits are sent. Rates under 1/2 send every bit several times.
_PUNCTURING = {
    "1/8": (1, 1),
    "1/4": (1, 1),
    "1/2": (1, 1),
    "2/3": (1, 1, 1, 0),
    "3/4": (1, 1, 1, 0, 0, 1),
    "5/6": (1, 1, 1, 0, 0, 1, 1, 0, 0, 1),
}
CODE_RATES = tuple(_PUNCTURING)


def _output_table() -> Bits:
    """Tabulate the two output bits for each content of the shift register, whose top bit is the newest."""
    registers = np.arange(2 * _STATES)
    return np.asarray(np.bitwise_count(registers[:, None] & np.array(GENERATORS)) % 2)


def _sent_positions(message_bits: int, rate: str, coded_bits: int) -> Ints:
    """List which output of the encoder each coded bit is: punctured, then repeated to fill the frame."""
    is_sent = np.resize(_PUNCTURING[rate], 2 * (message_bits + TAIL_BITS))
    return np.resize(np.flatnonzero(is_sent), coded_bits)


def encode(messages: Bits, rate: str, coded_bits: int) -> Bits:
    """Encode each row of `messages` into `coded_bits` bits."""
    padded = np.pad(messages, ((0, 0), (TAIL_BITS, TAIL_BITS)))
    windows = np.lib.stride_tricks.sliding_window_view(padded, TAIL_BITS + 1, axis=1)
    registers = windows @ 2 ** np.arange(TAIL_BITS + 1)
    outputs = _output_table()[registers].reshape(len(messages), -1)
    return np.asarray(outputs[:, _sent_positions(messages.shape[1], rate, coded_bits)])


def decode(llrs: Floats, rate: str, message_bits: int) -> Bits:
    """Find the most likely message for each row of log-likelihood ratios, which are positive for a 0."""
    count = len(llrs)
    steps = message_bits + TAIL_BITS
    # A punctured bit keeps a ratio of zero, and the copies of a repeated bit add up.
    combined = np.zeros((2 * steps, count), dtype=np.float32)
    np.add.at(combined, _sent_positions(message_bits, rate, llrs.shape[1]), llrs.T)
    pairs = combined.reshape(steps, 2, count)

    # A register's low six bits are the state that it leaves, and its high six the state that it enters.
    signs = 1 - 2 * _output_table().astype(np.float32)
    scores = np.full((_STATES, count), -np.inf, dtype=np.float32)
    scores[0] = 0
    came_from_odd = np.empty((steps, _STATES, count), dtype=bool)
    for step in range(steps):
        branches = (signs @ pairs[step]).reshape(2, _STATES, count)
        candidates = (branches + scores).reshape(_STATES, 2, count)
        came_from_odd[step] = candidates[:, 1] > candidates[:, 0]
        scores = np.maximum(candidates[:, 0], candidates[:, 1])

    rows = np.arange(count)
    states = np.zeros((steps + 1, count), dtype=np.int64)
    for step in reversed(range(steps)):
        entered = states[step + 1]
        states[step] = 2 * entered % _STATES + came_from_odd[step, entered, rows]
    newest_bits = states[1 : message_bits + 1] >> (TAIL_BITS - 1)
    return newest_bits.T.astype(np.uint8)
