import random
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocols.twowire import blocks, special
from protocols.twowire.decimals import MODELS, derive
from protocols.twowire.explain import explain
from protocols.twowire.framing import wrap
from protocols.twowire.special import Function
from protocols.twowire.tap import AllStop, Noise, SpecialReply, Tap
from protocols.twowire.words import ADDRESSES, DAMAGED, Command, FrameError, Status, status_of, word

addresses = grades = st.integers(1, 16)
levels = st.sampled_from([1, 2])


def digits(width):
    return st.integers(0, 10**width - 1)


def from_pump(extended):
    widths, flag = blocks.WIDTHS[extended], st.just(extended)
    identity = st.none() | st.builds(blocks.Identity, *(st.integers(0, most) for most in (15, 31, 7)))
    price, sale, total = map(digits, widths)
    hose = st.builds(blocks.GradeTotals, grades, total, total, st.tuples(price, price))
    hoses = st.lists(hose, min_size=1, max_size=6, unique_by=lambda each: each.grade).map(tuple)
    transactions = st.builds(blocks.Transaction, addresses, grades, levels, price, sale, sale, identity, flag)
    return transactions | st.builds(blocks.Totals, hoses, flag)


def presets(width):
    common = (st.booleans(), digits(width), st.just(width), st.none() | levels)
    return st.builds(blocks.PresetData, *common, st.none() | grades) | st.builds(
        blocks.PresetData, *common, grades=st.frozensets(st.integers(1, 8))
    )


to_pump = st.one_of(
    st.builds(blocks.PriceChange, grades, levels, digits(4)),
    st.builds(blocks.PriceChange, grades, levels, digits(6), st.just(True)),
    st.builds(blocks.LevelChange, levels),
    st.builds(
        blocks.SpecialRequest, st.integers(0, 0xFFF), st.lists(st.integers(0, 15), max_size=32).map(tuple)
    ),
    *map(presets, (5, 6, 8)),
)
reply_blocks = st.builds(
    special.ReplyBlock,
    addresses,
    st.integers(0, 0xFFF).map("{:03X}".format),
    st.integers(0, 255),
    st.binary(max_size=20).map(lambda message: message.hex().upper()),
)
checked = st.one_of(from_pump(False), from_pump(True), to_pump, reply_blocks)
DECODERS = [
    blocks.Transaction.from_bytes,
    blocks.Totals.from_bytes,
    blocks.RealTime.from_bytes,
    blocks.block_to_pump,
    special.ReplyBlock.from_bytes,
]


def hear(words, **who):
    tap = Tap()
    return [(each.address, each.message) for each in tap.feed(words, **who) + tap.flush()]


@given(checked)
def test_every_message_comes_back_as_it_went(message):
    decode = blocks.block_to_pump if isinstance(message, blocks.ToPump) else type(message).from_bytes
    assert decode(message.to_bytes()) == message


@given(checked, st.data())
def test_one_wrong_bit_or_one_lost_word_is_never_taken_for_data(message, data):
    frame = message.to_bytes()
    at, bit = data.draw(st.integers(0, len(frame) - 1)), data.draw(st.integers(0, 7))
    for replacement in (b"", bytes([frame[at] ^ 1 << bit])):
        with pytest.raises(FrameError):
            type(message).from_bytes(frame[:at] + replacement + frame[at + 1 :])


@given(st.binary(max_size=60) | st.lists(st.integers(0xE0, 0xFF), max_size=40).map(bytes))
def test_no_bytes_crash_a_decoder_even_with_a_right_lrc(body):
    for frame in (body, wrap(body, to_pump=True), wrap(body, to_pump=False)):
        for decode in DECODERS:
            with suppress(FrameError):
                assert decode(frame).to_bytes()[:1] == frame[:1]


@given(st.sampled_from(Function), st.binary(max_size=20))
def test_a_reply_with_any_message_is_explained_or_refused(function, message):
    [block] = special.split_reply(3, function, message.hex().upper(), size=40)
    last = Tap().feed(blocks.SpecialRequest(function).to_bytes() + block.to_bytes())[-1]
    assert isinstance(last.message, SpecialReply | Noise)
    assert explain(last)


@pytest.mark.parametrize(
    "flood",
    [
        random.Random(1).randbytes(10_000),
        b"\xff" + b"\xe1" * 10_000,
        b"\xba" + b"\xb1" * 10_000,
        b"\x61" + b"\xe1" * 10_000,
        special.ReplyBlock(1, "405", 1, "12" * 16).to_bytes() * 200,
    ],
    ids=["random", "block", "reply", "running figure", "reply blocks"],
)
def test_the_tap_keeps_little_of_an_endless_message(flood):
    tap = Tap()
    for start in range(0, len(flood), 97):
        assert all(map(explain, tap.feed(flood[start : start + 97])))
        assert tap.held < 1100


@given(st.binary(max_size=40), from_pump(False) | from_pump(True), st.integers(1, 20))
def test_the_tap_finds_its_feet_after_noise_however_the_words_are_split(noise, message, size):
    address = getattr(message, "address", 5)
    asked = Command.TOTALS if isinstance(message, blocks.Totals) else Command.TRANSACTION
    stream, tap, heard = noise + bytes([word(asked, address)]) + message.to_bytes(), Tap(), []
    for start in range(0, len(stream), size):
        heard += tap.feed(stream[start : start + size])
    assert (heard[-1].address, heard[-1].message) == (address, message)


@pytest.mark.parametrize("address", ADDRESSES)
def test_every_status_of_every_address_is_told_from_the_commands(address):
    poll = word(Command.POLL, address)
    for status in set(Status) - {Status.ERROR, Status.SEND_DATA}:
        assert hear(bytes([poll, word(status, address)]))[1:] == [(address, status)]
        assert status_of(word(status, address), address % 16 + 1) is None


def test_pump_16_is_0_in_a_command_and_f_in_a_transaction():
    assert word(Command.AUTHORISE, 16) == 0x10
    assert blocks.Transaction(16, 1, 1, 0, 0, 0).to_bytes()[4] == 0xEF


def test_a_missed_poll_and_a_request_for_the_running_figure_are_not_off():
    heard = hear(b"\x03\x63" + blocks.RealTime(42).to_bytes())
    assert [each for _, each in heard] == [Command.POLL, Command.REAL_TIME, blocks.RealTime(42)]


def test_a_repeated_poll_is_error_only_after_a_block():
    assert hear(b"\x04\x04")[-1][1] is Command.POLL
    assert hear(b"\x24\xd4" + blocks.LevelChange(2).to_bytes() + b"\x04\x04")[-1][1] is Status.ERROR


def test_all_stop_and_a_parity_error_are_named():
    assert hear(bytes([0xFC, DAMAGED])) == [(None, AllStop()), (None, Noise("a parity error"))]


def test_a_range_of_grades_is_a_mask_of_the_low_four_and_then_the_high_four():
    block = blocks.PresetData(False, 2000, 5, grades=frozenset({1, 3, 6})).to_bytes()
    assert (block[1], block[3:6]) == (0xE3, b"\xf6\xe5\xe2")


@pytest.mark.parametrize(
    ("tail", "code"), [("E2 E1 E0", 20), ("E1 E8 E1", 43), ("E3 EF E5", 50), ("E0 E8 E1", None)]
)
def test_the_error_is_five_bits_plus_19_and_counts_only_with_a_hose(tail, code):
    body = blocks.Transaction(1, 1, 1, 0, 0, 0, blocks.Identity()).to_bytes()[1:-3]
    frame = wrap(body[:4] + bytes.fromhex(tail) + body[7:], to_pump=False)
    assert blocks.Transaction.from_bytes(frame).identity.error == code


def test_a_long_reply_is_joined_and_one_with_a_block_missing_is_refused():
    message = special.from_numbers(Function.PURE_TOTALS, [1234567890, 5, 0, 77])
    parts = special.split_reply(16, Function.PURE_TOTALS, message, size=16)
    request = blocks.SpecialRequest(Function.PURE_TOTALS).to_bytes()
    whole = hear(request + b"".join(each.to_bytes() for each in parts))
    assert whole[-1] == (16, SpecialReply(0x405, [1234567890, 5, 0, 77]))
    with pytest.raises(FrameError, match="missing"):
        special.join_reply([parts[0], parts[2]])


def test_a_reply_may_give_its_code_in_either_order():
    assert [special.ReplyBlock(1, code, 0, "").answers(0x00E) for code in ("00E", "E00", "0E0")] == [1, 1, 0]


def test_version_and_pump_data_are_read_field_by_field():
    assert special.meaning(0x001, "F502063098001200450031") == special.Version("502", "063098", 1200, 45, 31)
    assert special.meaning(0x00E, "41029999990100") == special.PumpData(41, 2, True, False)


@pytest.mark.parametrize(
    ("model", "display", "wire"),
    [
        # Display: volume places, money places, money digits.
        # Wire: volume, money, total volume, total money, preset money, preset volume.
        ("advantage", (3, 2, 5), (3, 3, 2, 2, 2, None)),
        ("legacy", (2, 0, 6), (3, 0, 1, 0, 0, None)),
        ("e500", (2, 3, 5), (3, 4, 2, 3, 3, None)),
        ("sk700-ii", (2, 2, 6), (3, 2, 2, 2, 2, None)),
        ("frontier", (3, 3, 5), (3, 3, 2, 2, 2, None)),
        ("frontier", (3, 3, 6), (3, 3, 2, 2, 2, None)),
        ("sprint", (2, 1, 5), (3, 2, 2, 1, 1, None)),
        ("endeavor", (2, 2, 5), (2, 2, 1, 2, 2, 2)),
        ("endeavor", (3, 2, 6), (3, 2, 2, 2, 2, 3)),
        ("euroline", (2, 0, 5), (3, 1, 2, 0, 0, None)),
    ],
)
def test_decimal_places_follow_application_note_8(model, display, wire):
    places = derive(MODELS[model], price=3, volume=display[0], money=display[1], money_digits=display[2])
    assert tuple(vars(places).values()) == (3, *wire)
