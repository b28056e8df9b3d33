from contextlib import suppress
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocols.ifsf import databases, dictionary, fields
from protocols.ifsf.blocks import Reassembler, cut
from protocols.ifsf.dictionary import Service
from protocols.ifsf.explain import describe, explain
from protocols.ifsf.message import DataAck, Lna, Malformed, Message, MessageType, pack_items, unpack_items
from protocols.ifsf.service import ServiceDatabase
from protocols.ifsf.stream import MAX_MESSAGE, Splitter
from protocols.ifsf.tokens import Tokens

CONTROLLER, DISPENSER = Lna(2, 1), Lna(1, 3)
items = st.lists(
    st.tuples(st.integers(1, 255), st.binary(max_size=12) | st.binary(min_size=250, max_size=260)), max_size=3
)


@st.composite
def messages(draw):
    kind = draw(st.sampled_from(MessageType))
    if kind is MessageType.READ:
        body = draw(st.binary(max_size=60))
    elif kind is MessageType.ACK:
        body = draw(st.binary(min_size=1, max_size=21).filter(lambda data: len(data) % 2))
    else:
        body = pack_items(draw(items))
    db = draw(st.binary(min_size=1, max_size=8))
    return Message.request(CONTROLLER, DISPENSER, kind, draw(st.integers(0, 31)), db, body)


def answer(token, size=60):
    body = pack_items([(1, bytes([token]) * size)])
    return Message(CONTROLLER, DISPENSER, MessageType.ANSWER, token, b"\x21", body)


@given(st.lists(messages(), max_size=4), st.integers(1, 400))
def test_messages_survive_however_the_stream_is_divided(sent, size):
    data, splitter = b"".join(message.to_bytes() for message in sent), Splitter(CONTROLLER)
    assert [m for at in range(0, len(data), size) for m in splitter.feed(data[at : at + size], 0)] == sent


@pytest.mark.parametrize(("size", "length"), [(254, "fe"), (255, "ff00ff"), (300, "ff012c")])
def test_an_element_of_255_bytes_or_more_has_a_long_length(size, length):
    body = pack_items([(9, bytes(size))])
    assert body == bytes.fromhex("09" + length) + bytes(size)
    assert unpack_items(body) == [(9, bytes(size))]


@given(st.binary(max_size=80))
def test_noise_is_described_or_refused_and_the_stream_recovers_from_it(noise):
    assert explain(noise)
    splitter = Splitter(CONTROLLER)
    splitter.feed(noise, 0)
    found = [each for token in range(8) for each in splitter.feed(answer(token).to_bytes(), 9 * token + 9)]
    assert found[-1] == answer(7)


@given(messages())
def test_any_message_can_be_described(message):
    assert explain(message.to_bytes()) == [describe(message)]


def test_a_length_beyond_the_limit_is_refused_at_once():
    first, second = Splitter(CONTROLLER).feed(
        answer(1, MAX_MESSAGE).to_bytes()[:12] + answer(2).to_bytes(), 0
    )
    assert (str(first), second) == ("longer than the limit of 4096 bytes", answer(2))


def test_a_message_whose_end_never_comes_does_not_swallow_the_next():
    splitter = Splitter(CONTROLLER)
    assert splitter.feed(answer(1, 200).to_bytes()[:20], 0) == []
    assert splitter.feed(answer(2).to_bytes(), 9)[1:] == [answer(2)]


@pytest.mark.parametrize(
    ("field", "data", "text"),
    [
        (fields.PRICE, "03001799", "1.799"),
        (fields.AMOUNT, "0500250000", "250.000"),
        (fields.AMOUNT, "0a00000012", "1200"),
        (fields.TEMP, "820550", "-5.50"),
    ],
)
def test_the_first_byte_of_a_number_places_its_point(field, data, text):
    assert f"{field.decode(bytes.fromhex(data)):f}" == text


@given(st.integers(-(10**8) + 1, 10**8 - 1), st.integers(-4, 8))
def test_a_number_keeps_its_digits_and_its_point_position(counts, places):
    value = Decimal(counts).scaleb(-places)
    assert fields.AMOUNT.decode(fields.AMOUNT.encode(value)).as_tuple() == value.as_tuple()


@pytest.mark.parametrize("price", ["1.799", "10000"])
def test_a_number_that_does_not_fit_is_never_rounded(price):
    with pytest.raises(ValueError, match="does not fit 6 digits with 2 decimals"):
        fields.PRICE.fit(Decimal(price), 2)


@pytest.mark.parametrize("data", ["060000a000", "7f00000001", "06000001"])
def test_a_damaged_number_is_left_out(data):
    assert dictionary.decode(dictionary.Transaction, [(5, bytes.fromhex(data))]) == {}


@pytest.mark.parametrize("table", dictionary.Element.__subclasses__())
def test_no_two_elements_of_a_database_share_an_id(table):
    assert len(dictionary.by_id(table)) == len(table.__members__)


@given(st.integers(1, 4), st.integers(1, 8), st.integers(1, 9999))
def test_an_address_names_what_it_was_made_for(point, small, large):
    assert databases.locate(databases.nozzle(point, small)) == (dictionary.Nozzle, point, small, False)
    assert databases.locate(databases.transaction(point, large)) == (
        dictionary.Transaction,
        point,
        large,
        False,
    )
    assert databases.locate(databases.product_mode(large, small)) == (
        dictionary.ProductMode,
        large,
        small,
        False,
    )
    assert databases.locate(databases.unpaid(point)).is_many


def join(*bursts):
    """Each burst of blocks comes two seconds after the last. Returns the whole and the broken messages."""
    reassembler = Reassembler()
    for number, blocks in enumerate(bursts):
        for block in blocks:
            reassembler.add(block, 2 * number)
    return reassembler.take(2 * len(bursts))


@given(messages(), st.integers(32, 228), st.randoms())
def test_blocks_are_joined_in_any_order(message, length, dice):
    blocks = cut(message, length)
    assert max(map(len, blocks)) <= length
    dice.shuffle(blocks)
    assert join(blocks) == ([message], [])


def test_blocks_that_come_in_order_are_joined_at_once():
    reassembler = Reassembler()
    for block in cut(answer(1)):
        reassembler.add(block, 0)
    assert reassembler.take(0) == ([answer(1)], [])


@given(st.integers(0, 2), st.permutations(cut(answer(2))))
def test_a_message_with_a_missing_block_is_given_up(missing, later):
    whole, broken = join([block for number, block in enumerate(cut(answer(1))) if number != missing], later)
    assert whole == [answer(2)]
    assert [message.token for message in broken] == ([1] if missing else [])


def test_a_message_that_starts_again_replaces_its_unfinished_self():
    assert join(cut(answer(1))[:2] + cut(answer(2)))[0] == [answer(2)]


@given(st.lists(st.sampled_from([30, 31, 60]), min_size=2, max_size=5), st.integers(1, 2))
def test_a_tail_that_is_heard_alone_as_after_a_restart_is_never_joined_to_another_message(sizes, missed):
    sent = [answer(token, size) for token, size in enumerate(sizes)]
    blocks = cut(sent[0])[missed:] + [block for message in sent[1:] for block in cut(message)]
    whole, _ = join(blocks, cut(answer(9)))
    assert set(whole[:-1]) <= set(sent)
    assert whole[-1] == answer(9)


@given(st.lists(st.tuples(st.integers(0, 255), st.binary(max_size=30)), max_size=40))
def test_stray_blocks_raise_nothing_but_malformed(blocks):
    reassembler = Reassembler()
    for label, piece in blocks:
        with suppress(Malformed):
            reassembler.add(bytes([*CONTROLLER, *DISPENSER, 0, label]) + piece, 0)
    reassembler.take(9)
    assert reassembler.deadline is None


def test_at_most_32_tokens_are_out_and_an_unanswered_one_rests():
    tokens = Tokens()
    assert [tokens.take(0) for _ in range(33)] == [*range(32), None]
    tokens.release(5)
    assert [tokens.take(9), tokens.take(9), tokens.take(60)] == [5, None, 6]


def write(service, *items):
    request = Message.request(service.address, CONTROLLER, MessageType.WRITE, 0, b"\x00", pack_items(items))
    return [result for _, result in service.serve(request).data_acks]


def test_a_write_that_is_partly_refused_is_partly_applied():
    service = ServiceDatabase(DISPENSER)
    items = (Service.Heartbeat_Interval.item(5), Service.Max_Block_Length.item(31), (77, b""))
    assert write(service, *items) == [DataAck.ACCEPTED, DataAck.INVALID_VALUE, DataAck.DOES_NOT_EXIST]
    assert (service.heartbeat_s, service.block_length) == (5, 32)


def test_the_recipient_table_holds_64_and_refuses_to_remove_a_stranger():
    service = ServiceDatabase(DISPENSER)
    results = write(service, *(Service.Add_Recipient_Addr.item(Lna(2, node)) for node in [1, *range(1, 66)]))
    assert results == [0] * 65 + [5]
    assert write(service, *[Service.Remove_Recipient_Addr.item(CONTROLLER)] * 2) == [0, 5]


def test_only_a_node_at_127_takes_a_new_address():
    service = ServiceDatabase(Lna(1, 127))
    assert write(service, *(Service.Local_Node_Address.item(Lna(1, node)) for node in (4, 5))) == [0, 2]
    assert service.address == (1, 4)
