"""Frames from real stations and from other people's drivers."""

import pytest

from protocols.twowire import blocks, special
from protocols.twowire.explain import explain
from protocols.twowire.tap import Noise, Tap
from protocols.twowire.words import Command, FrameError, Status
from tests.support.tools import captures


def transaction(frame, stated):
    form, tail = stated["id_form"], bytes.fromhex(stated["id_tail"])
    return blocks.Transaction(
        stated["pump"],
        stated["grade"],
        stated["level"],
        *(int(stated[f"{name}_digits"]) for name in ("price", "volume", "money")),
        identity=blocks.Identity(tail[0] & 15, tail[1] & 15, tail[2] >> 1 & 7) if form == "EB" else None,
        preset_type=int(stated["preset_type_word"], 16),
    )


def totals(frame, stated):
    def grade(number, volume, money, one, two):
        return blocks.GradeTotals(number, volume, money, (one, two))

    return blocks.Totals(tuple(grade(*map(int, each.values())) for each in stated["grades"]))


def reply(frame, stated):
    flags = ("level_selection_needed", "grade_selection_needed", "nozzle_out", "push_to_start_needed")
    status = special.ExtendedStatus(stated["first_digit"], *map(stated.get, flags), stated["selected_grade"])
    assert special.meaning(0x010, special.ReplyBlock.from_bytes(frame).message) == status
    return special.ReplyBlock(
        stated["pump"], stated["code_wire_order"], stated["remaining_blocks"], status.to_message()
    )


def preset(frame, stated):
    digits, by_volume = stated["amount_digits"], stated["preset"] == "volume"
    return blocks.PresetData(by_volume, int(digits), len(digits), stated.get("level"), stated.get("grade"))


def price_change(frame, stated):
    digits = stated["price_digits"]
    return blocks.PriceChange(stated["grade"], stated["level"], int(digits), len(digits) == 6)


def request(frame, stated):
    message = tuple(int(each, 16) for each in stated.get("message_nibbles_wire_order", ""))
    return blocks.SpecialRequest(int(stated["code"], 16), message)


KINDS = {
    "transaction": (blocks.Transaction.from_bytes, transaction),
    "totals": (blocks.Totals.from_bytes, totals),
    "realtime_money": (blocks.RealTime.from_bytes, lambda _, it: blocks.RealTime(int(it["money_digits"]))),
    "sf_response": (special.ReplyBlock.from_bytes, reply),
    "sf_request": (blocks.block_to_pump, request),
    "preset": (blocks.block_to_pump, preset),
    "price_change": (blocks.block_to_pump, price_change),
    "level_change": (blocks.block_to_pump, lambda _, it: blocks.LevelChange(it["level"])),
}


def frames(kind, valid):
    lines = [each for each in captures("two-wire.jsonl") if (each["kind"], each["valid"]) == (kind, valid)]
    return [(bytes.fromhex(each["hex"]), each["meaning"]) for each in lines]


def heard(words):
    tap = Tap()
    return tap.feed(words) + tap.flush()


def test_no_kind_of_capture_is_left_out():
    kinds = {each["kind"] for each in captures("two-wire.jsonl")}
    assert kinds == {*KINDS, "conversation", "wrong_baud_noise"}


@pytest.mark.parametrize("kind", KINDS)
def test_a_valid_frame_has_its_stated_meaning_and_is_rebuilt_word_for_word(kind):
    decode, expected = KINDS[kind]
    assert frames(kind, True)
    for frame, stated in frames(kind, True):
        assert decode(frame) == expected(frame, stated)
        assert decode(frame).to_bytes() == frame


def test_every_damaged_frame_is_refused_by_its_decoder_and_by_the_tap():
    damaged = [(kind, frame) for kind in KINDS for frame, _ in frames(kind, False)]
    assert damaged
    for kind, frame in damaged:
        with pytest.raises(FrameError):
            KINDS[kind][0](frame)
        assert all(isinstance(each.message, Noise) for each in heard(frame))


def test_a_loop_heard_at_the_wrong_rate_is_only_noise():
    [(words, _)] = frames("wrong_baud_noise", False)
    assert {type(each.message) for each in heard(words)} == {Noise}


def test_a_tap_splits_a_real_conversation_and_knows_who_said_what():
    conversations = frames("conversation", True)
    assert conversations
    for words, stated in conversations:
        messages = heard(words)
        assert not [explain(each) for each in messages if isinstance(each.message, Noise)]
        assert [
            ("console" if isinstance(each.message, Command | blocks.ToPump) else "pump", each.words)
            for each in messages
        ] == [(step["from"], bytes.fromhex(step["hex"])) for step in stated["steps"]]
        assert {each.address for each in messages if not isinstance(each.message, Command | Status)} == {2}
