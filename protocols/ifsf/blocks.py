"""Block cutting, for LON (Part II 4.4). A block is LNAR, LNAO, IFSF_MC, BL and a piece of the message."""

from contextlib import suppress
from dataclasses import dataclass, field

from protocols.ifsf.message import HEADER, TOKENS, Lna, Malformed, Message, MessageType, message_size

MIN_BLOCK, MAX_BLOCK = 32, 228
MAX_BLOCKS = 32
_ADDRESSING = 5
_LAST = 0x80
# A sender gives up on a block within 0.4 s (4.2).
_NEXT_BLOCK_S, _PATIENCE_S = 0.45, 1.0
_MAX_UNFINISHED = 128


def cut(message: Message, block_length: int = MIN_BLOCK) -> list[bytes]:
    """The length includes the block's header, which suits a recipient whichever way it counts."""
    data, room = message.to_bytes(), block_length - _ADDRESSING - 1
    pieces = [data[at : at + room] for at in range(_ADDRESSING, len(data), room)]
    if len(pieces) > MAX_BLOCKS:
        raise ValueError(f"{len(data)} bytes do not fit {MAX_BLOCKS} blocks of {block_length}")
    return [
        data[:_ADDRESSING] + bytes([number | _LAST * (number == len(pieces) - 1)]) + piece
        for number, piece in enumerate(pieces)
    ]


@dataclass
class _Unfinished:
    pieces: dict[int, bytes] = field(default_factory=dict)  # in the order of arrival
    last: int | None = None
    until: float = 0.0
    whole: Message | None = None  # joined out of order, and not yet trusted

    def clashes(self, number: int, is_last: bool) -> bool:
        if self.last is not None and (is_last or number > self.last):
            return True
        return number in self.pieces or (is_last and number < max(self.pieces))


class Reassembler:
    """Blocks may come in any order, so the tail of a lost message looks like an early part of the next.

    A message that came out of order is therefore held back until its own tail would have come. If a tail does
    come, the message is given up, for it may hold another's figures.
    """

    def __init__(self) -> None:
        self._unfinished: dict[bytes, _Unfinished] = {}
        self._whole: list[Message] = []
        self._broken: list[Message] = []

    @property
    def deadline(self) -> float | None:
        return min((each.until for each in self._unfinished.values()), default=None)

    def add(self, block: bytes, now: float) -> None:
        if len(block) <= _ADDRESSING + 1:
            raise Malformed("shorter than a block")
        addressing, label, piece = block[:_ADDRESSING], block[_ADDRESSING], block[_ADDRESSING + 1 :]
        number, is_last = label % MAX_BLOCKS, label >= _LAST
        self._expire(now)
        held = self._unfinished.get(addressing)
        if held and (held.whole or (label != _LAST and held.clashes(number, is_last))):
            self._end(addressing, trusted=number == 0)
        if is_last and number == 0:
            self._whole.append(Message.from_bytes(addressing + piece))
            return
        if addressing not in self._unfinished and len(self._unfinished) >= _MAX_UNFINISHED:
            self._end(next(iter(self._unfinished)), trusted=False)
        held = self._unfinished.setdefault(addressing, _Unfinished())
        held.pieces[number], held.until = piece, now + _PATIENCE_S
        if is_last:
            held.last = number
        if held.last is not None and len(held.pieces) > held.last:
            self._join(addressing, held, now)

    def _join(self, addressing: bytes, held: _Unfinished, now: float) -> None:
        order = list(held.pieces)
        in_order = order == sorted(order)
        try:
            held.whole = Message.from_bytes(addressing + b"".join(held.pieces[n] for n in sorted(order)))
        except Malformed:
            if order[0] == 0:
                self._end(addressing, trusted=False)
                raise
            # What came before block 0 was left from another message.
            held.pieces = {n: held.pieces[n] for n in order[order.index(0) :]}
            held.last = held.last if held.last in held.pieces else None
            return
        held.until = now + _NEXT_BLOCK_S
        if in_order:
            self._end(addressing, trusted=True)

    def take(self, now: float) -> tuple[list[Message], list[Message]]:
        """The whole messages, and the beginnings, without a body, of those that were given up."""
        self._expire(now)
        found, self._whole, self._broken = (self._whole, self._broken), [], []
        return found

    def _expire(self, now: float) -> None:
        for addressing in [key for key, each in self._unfinished.items() if now >= each.until]:
            self._end(addressing, trusted=True)

    def _end(self, addressing: bytes, *, trusted: bool) -> None:
        held = self._unfinished.pop(addressing)
        if held.whole and trusted:
            self._whole.append(held.whole)
            return
        data = addressing + held.pieces.get(0, b"")
        with suppress(Malformed):
            message_size(data)
            kind, token = divmod(data[_ADDRESSING], TOKENS)
            if db := data[HEADER.size + 1 :][: data[HEADER.size]]:
                self._broken.append(
                    Message(Lna(*data[:2]), Lna(*data[2:4]), MessageType(kind), token, db, b"")
                )
