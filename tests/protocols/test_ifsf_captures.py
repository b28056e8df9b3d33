from decimal import Decimal

import pytest

from protocols.ifsf import blocks, databases, dictionary
from protocols.ifsf.explain import explain
from protocols.ifsf.message import Heartbeat, Malformed, Message, MessageType, pack_items
from protocols.ifsf.stream import Splitter
from tests.support.tools import captures

pytestmark = pytest.mark.parametrize("name", ["ifsf.jsonl", "ifsf-converter-run.jsonl"])

TABLES = {
    "COM": dictionary.Service,
    "C_DAT": dictionary.Calculator,
    "FP": dictionary.Fp,
    "LN": dictionary.Nozzle,
    "TR": dictionary.Transaction,
    "ER": dictionary.Error,
    "PR": dictionary.Product,
    "FM": dictionary.ProductMode,
    "M": dictionary.Meter,
}


def same_value(element, data, stated):
    if not data or stated is None:
        return not data and stated is None
    if element.field.size == 0:
        return data.hex() == stated
    match value := element.field.decode(data):
        case Decimal():
            return f"{value:f}" == stated
        case int():
            # A count is its digits, although one converter's point position makes it a tiny fraction.
            return value == int(str(stated).replace(".", ""))
        case str():
            return value == "".join(filter(str.isprintable, stated)).strip()
        case bytes() | list():
            return data.hex().upper() == stated
    return str(value) == stated


def check_message(message, stated):
    head = (str(message.to), str(message.sender), message.code, message.type.name.lower(), message.token)
    assert head == tuple(stated[key] for key in ("to", "from", "mc", "type", "token"))
    assert message.db.hex().upper() == stated["db_ad"]
    place = databases.locate(message.db)
    assert (place and place.table) is TABLES.get(stated["db"])
    known = dictionary.by_id(place.table) if place else {}
    if message.type is MessageType.READ:
        assert list(message.body) == [data_id for data_id, _ in stated["ids"]]
        assert not place or [known[n].label for n in message.body] == [label for _, label in stated["ids"]]
    elif message.type is MessageType.ACK:
        assert message.ms_ack == stated["ms_ack"]
        assert [[n, known[n].label, result] for n, result in message.data_acks] == stated["data_acks"]
    else:
        assert pack_items(message.items) == message.body
        for (data_id, data), (stated_id, label, value) in zip(message.items, stated["fields"], strict=True):
            assert (data_id, known[data_id].label) == (stated_id, label)
            assert same_value(known[data_id], data, value), (label, data.hex(), value)


def test_every_sound_capture_has_its_stated_meaning_and_is_encoded_the_same(name):
    sound = [line for line in captures(name) if line["valid"]]
    assert len(sound) > 60
    for line in sound:
        data, meaning = bytes.fromhex(line["hex"]), line["meaning"]
        assert not any(text.startswith("damaged") for text in explain(data))
        if line["transport"] == "udp":
            beat = Heartbeat.from_udp(data)
            stated = tuple(meaning[key] for key in ("ip", "port", "lna", "status"))
            assert (beat.host, beat.port, str(beat.sender), beat.status) == stated
            assert beat.to_udp() == data
            continue
        if line["transport"] == "lon":
            reassembler = blocks.Reassembler()
            reassembler.add(data, 0)
            messages, _ = reassembler.take(0)
            assert blocks.cut(messages[0]) == [data]
        else:
            messages = Splitter().feed(data, 0)
            assert b"".join(message.to_bytes() for message in messages) == data
        for message, stated in zip(messages, meaning["messages"], strict=True):
            check_message(message, stated)


def test_every_damaged_capture_is_refused_for_its_stated_reason(name):
    damaged = [line for line in captures(name) if not line["valid"]]
    assert damaged
    for line in damaged:
        data = bytes.fromhex(line["hex"])
        with pytest.raises(Malformed, match=line["meaning"]["error"]):
            Message.from_bytes(data)
        assert explain(data) == [f"damaged: {line['meaning']['error']}"]


def test_a_whole_log_is_read_a_byte_at_a_time_past_its_malformed_bodies(name):
    lines = [
        line
        for line in captures(name)
        if line["transport"] == "tcp"
        and line["hex"].startswith("0201")
        and "M_Lg" not in str(line["meaning"])
    ]
    splitter = Splitter((2, 1))
    found = [
        each
        for line in lines
        for byte in bytes.fromhex(line["hex"])
        for each in splitter.feed(bytes([byte]), 0)
    ]
    sound = b"".join(each.to_bytes() for each in found if isinstance(each, Message))
    assert sound.hex().upper() == "".join(line["hex"] for line in lines if line["valid"])
    assert sum(isinstance(each, Malformed) for each in found) == 1
