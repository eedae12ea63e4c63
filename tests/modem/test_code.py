import math
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ratestbed.errors import InputError
from ratestbed.modem import code, qam
from ratestbed.modem.frames import DATA_SYMBOLS, IS_TRAINING, Framer, make_packet, open_packet, passes_crc
from ratestbed.modem.messages import Transfer, count_bit_errors
from ratestbed.modem.modes import LOWEST_MODE, THRESHOLDS_DB, Mode, choose_mode, parse_mode
from sim.link_samples import add_noise, coded_errors, random_packets
from sim.link_theory import qam_bit_error_rate, union_bound

modes = st.builds(Mode, st.sampled_from(list(qam.BITS_PER_SYMBOL)), st.sampled_from(code.CODE_RATES))
quick = settings(max_examples=15, deadline=None, derandomize=True)


def test_a_single_one_spells_the_two_generators():
    coded = code.encode(np.array([[1]], np.uint8), "1/2", 14)[0]
    assert ["".join(map(str, coded[output::2])) for output in (0, 1)] == ["1011011", "1111001"]


@pytest.mark.parametrize(("rate", "coded_bits"), [("1/4", 60), ("1/2", 30), ("3/4", 20), ("5/6", 18)])
def test_viterbi_finds_what_a_search_of_all_messages_finds(rate, coded_bits):
    messages = np.array(list(product((0, 1), repeat=9)), np.uint8)
    signs = 1 - 2.0 * code.encode(messages, rate, coded_bits)
    llrs = np.random.default_rng(0).normal(size=(50, coded_bits))
    assert np.array_equal(code.decode(llrs, rate, 9), messages[(llrs @ signs.T).argmax(1)])


@pytest.mark.parametrize(
    ("modulation", "snr_db"), [("qpsk", 4), ("16qam", 10), ("64qam", 16), ("256qam", 22)]
)
def test_uncoded_errors_match_the_closed_form(modulation, snr_db):
    rng = np.random.default_rng(0)
    bits = rng.integers(2, size=240_000, dtype=np.uint8)
    symbols = add_noise(rng, qam.modulate(bits, modulation), snr_db)
    decided = qam.demodulate(symbols, np.ones(len(symbols)), modulation) < 0
    exact = qam_bit_error_rate(qam.BITS_PER_SYMBOL[modulation], snr_db)
    assert np.mean(decided != bits) == pytest.approx(exact, rel=0.04)


@pytest.mark.parametrize(("rate", "snr_db"), [("1/2", 2.5), ("2/3", 4.25), ("3/4", 5.25), ("5/6", 6.2)])
def test_coded_errors_lie_near_the_published_bound(rate, snr_db):
    bit_error_rate, _ = coded_errors(np.random.default_rng(0), Mode("qpsk", rate), snr_db, 500)
    assert 0.4 < bit_error_rate / union_bound(rate, snr_db) < 1.4


@quick
@given(modes, st.integers(0, 63), st.integers(0, 2**16 - 1), st.data())
def test_a_payload_comes_back_in_every_mode(mode, user, number, data):
    framer = Framer(user, mode)
    payload = data.draw(st.binary(min_size=framer.payload_bytes, max_size=framer.payload_bytes))
    frames = framer.encode([make_packet(number, payload)])
    (packet,) = framer.decode(frames, np.ones(frames.shape))
    assert passes_crc(packet)
    assert open_packet(packet) == (number, payload)
    assert np.mean(np.abs(frames) ** 2) == pytest.approx(1, abs=0.15)


def test_one_wrong_bit_anywhere_fails_the_crc():
    packet = make_packet(3, b"uplink")
    for bit in range(8 * len(packet)):
        assert not passes_crc((int.from_bytes(packet) ^ 1 << bit).to_bytes(len(packet)))


def test_another_users_frame_fails_the_crc():
    mode = Mode("qpsk", "1/2")
    frames = Framer(0, mode).encode(random_packets(np.random.default_rng(0), 0, mode, 1))
    assert not passes_crc(Framer(1, mode).decode(frames, np.ones(frames.shape))[0])


def test_a_marked_burst_over_a_fifth_of_a_frame_is_survived():
    framer = Framer(0, Mode("16qam", "1/2"))
    sent = random_packets(np.random.default_rng(0), 0, framer.mode, 1)
    frames = framer.encode(sent)
    hit = np.flatnonzero(~IS_TRAINING)[100 : 100 + DATA_SYMBOLS // 5]
    frames[:, hit] = 5 + 5j
    variance = np.ones(frames.shape)
    assert framer.decode(frames, variance) != sent
    variance[:, hit] = 1e4
    assert framer.decode(frames, variance) == sent


@quick
@given(st.binary(min_size=1, max_size=500), st.integers(1, 60))
def test_a_message_comes_through_a_link_that_loses_every_other_packet(message, payload_bytes):
    transfer = Transfer(message, payload_bytes)
    for _ in range(math.ceil(len(message) / payload_bytes / 5) + 2):
        transfer.receive(transfer.next_packets(10)[::2])
    assert not transfer.missing
    assert transfer.received() == message


def test_a_failed_packet_leaves_a_gap_and_is_sent_again():
    transfer = Transfer(b"aaabbbcc", 3)
    packets = transfer.next_packets(3)
    packets[1] = packets[1][:-1] + bytes([packets[1][-1] ^ 1])
    transfer.receive(packets)
    assert transfer.received() == b"aaa\0\0\0cc"
    assert [open_packet(packet) for packet in transfer.next_packets(2)] == [(1, b"bbb"), (4, b"bbb")]


def test_bit_errors_are_counted_wherever_the_capture_began():
    sent = Transfer(bytes(40), 10).next_packets(4)
    received = sent[3:] + sent[:3]
    received[1] = received[1][:4] + bytes([received[1][4] ^ 0b1011]) + received[1][5:]
    assert count_bit_errors(sent, received) == 3


def test_modes_are_chosen_with_a_margin_and_grow_with_the_sinr():
    rates = [choose_mode(sinr_db).bits_per_symbol for sinr_db in range(-10, 40)]
    assert rates == sorted(rates)
    assert choose_mode(-20) == LOWEST_MODE
    threshold_db = THRESHOLDS_DB[Mode("16qam", "3/4")]
    assert choose_mode(threshold_db + 3.01) == Mode("16qam", "3/4")
    assert choose_mode(threshold_db + 2.99) == Mode("16qam", "1/2")


def test_a_mode_is_read_as_people_write_it():
    assert parse_mode(" 16-QAM-3/4") == Mode("16qam", "3/4")
    with pytest.raises(InputError, match=r"'8psk-1/2' is not a mode.*qpsk, 16qam"):
        parse_mode("8psk-1/2")
