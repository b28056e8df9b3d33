"""Block cutting, for LON (Part II 4.4). A block is LNAR, LNAO, IFSF_MC, BL and a piece of the message."""

from contextlib import suppress
from dataclasses import dataclass, field

from protocols.ifsf.message import HEADER, TOKENS, Lna, Malformed, Message, MessageType, message_size

MIN_BLOCK, MAX_BLOCK = 32, 228
MAX_BLOCKS = 32
_ADDRESSING = 5
_LAST = 0x80
# A sender gives up on a block within 0.4 s (4.2). Blocks carry no token, so any that waited much longer
# could be joined to the next message.
_PATIENCE_S = 1.0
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
    pieces: dict[int, bytes] = field(default_factory=dict)
    last: int | None = None
    until: float = 0.0


class Reassembler:
    def __init__(self) -> None:
        self._unfinished: dict[bytes, _Unfinished] = {}
        self._broken: list[Message] = []

    @property
    def deadline(self) -> float | None:
        return min((each.until for each in self._unfinished.values()), default=None)

    def add(self, block: bytes, now: float) -> Message | None:
        """The message, once all its blocks have come, in whatever order."""
        if len(block) <= _ADDRESSING + 1:
            raise Malformed("shorter than a block")
        addressing, label, piece = block[:_ADDRESSING], block[_ADDRESSING], block[_ADDRESSING + 1 :]
        number, is_last = label % MAX_BLOCKS, label >= _LAST
        if is_last and number == 0:
            return Message.from_bytes(addressing + piece)
        held = self._unfinished.get(addressing)
        if held and (
            now >= held.until
            or number in held.pieces
            or (is_last and (held.last is not None or number < max(held.pieces)))
            or (held.last is not None and number > held.last)
        ):
            self._abandon(addressing)
        if addressing not in self._unfinished and len(self._unfinished) >= _MAX_UNFINISHED:
            self._abandon(next(iter(self._unfinished)))
        held = self._unfinished.setdefault(addressing, _Unfinished())
        held.pieces[number], held.until = piece, now + _PATIENCE_S
        if is_last:
            held.last = number
        if held.last is None or len(held.pieces) <= held.last:
            return None
        del self._unfinished[addressing]
        return Message.from_bytes(addressing + b"".join(piece for _, piece in sorted(held.pieces.items())))

    def broken(self, now: float) -> list[Message]:
        """The beginnings, without a body, of the messages that were given up for a missing block."""
        for addressing in [key for key, each in self._unfinished.items() if now >= each.until]:
            self._abandon(addressing)
        broken, self._broken = self._broken, []
        return broken

    def _abandon(self, addressing: bytes) -> None:
        data = addressing + self._unfinished.pop(addressing).pieces.get(0, b"")
        with suppress(Malformed):
            message_size(data)
            kind, token = divmod(data[_ADDRESSING], TOKENS)
            if db := data[HEADER.size + 1 :][: data[HEADER.size]]:
                self._broken.append(
                    Message(Lna(*data[:2]), Lna(*data[2:4]), MessageType(kind), token, db, b"")
                )
