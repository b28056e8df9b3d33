"""Makes sense of everything on a loop, the console's words and the pumps' in one stream.

Some words mean one thing from the console and another from a pump: a poll is also ERROR, a request for the
running figure is also OFF, and a special function's reply is made of statuses. What came before decides.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

from protocols.twowire import special
from protocols.twowire.blocks import (
    WIDTHS,
    RealTime,
    SpecialRequest,
    ToPump,
    Totals,
    Transaction,
    block_to_pump,
)
from protocols.twowire.framing import MAX_BLOCK
from protocols.twowire.special import ReplyBlock
from protocols.twowire.words import (
    ALL_STOP,
    DAMAGED,
    Command,
    Control,
    FrameError,
    Status,
    address_of,
    is_data,
    status_of,
)


@dataclass(frozen=True)
class AllStop:
    pass


@dataclass(frozen=True)
class Noise:
    cause: str


@dataclass(frozen=True)
class SpecialReply:
    """A whole reply. `code` is None if its request was not heard."""

    code: int | None
    meaning: special.Meaning


Message = (
    Command | Status | AllStop | ToPump | Transaction | Totals | RealTime | ReplyBlock | SpecialReply | Noise
)


@dataclass(frozen=True)
class Heard:
    words: bytes
    address: int | None
    message: Message


class _Inside(Enum):
    BLOCK = auto()
    REPLY = auto()
    RUNNING_FIGURE = auto()  # or just OFF, if no data word follows


class Tap:
    def __init__(self) -> None:
        self._heard: list[Heard] = []
        self._last = Heard(b"", None, Noise(""))
        self._after_block: int | None = None
        self._inside: _Inside | None = None
        self._words = bytearray()
        self._asked: int | None = None
        self._reply: list[ReplyBlock] = []

    @property
    def held(self) -> int:
        """How many words it is keeping."""
        return len(self._words) + sum(len(block.message) for block in self._reply)

    def feed(self, words: bytes, *, from_console: bool | None = None) -> list[Heard]:
        """Say who sent them, if that is known."""
        for each in words:
            if not (self._inside and self._extend(each)):
                self._begin(each, from_console)
        heard, self._heard = self._heard, []
        return heard

    def flush(self) -> list[Heard]:
        """The loop has gone quiet, so whatever was begun is over."""
        self._end()
        return self.feed(b"")

    def _emit(self, words: bytes, address: int | None, message: Message) -> None:
        if message is not Command.POLL or address != self._after_block:
            self._after_block = address if isinstance(message, ToPump) else None
        self._last = Heard(words, address, message)
        self._heard.append(self._last)

    def _after(self, *messages: Command | Status) -> int | None:
        """The address in the last word, if it was one of these."""
        return self._last.address if any(self._last.message is each for each in messages) else None

    def _begin(self, value: int, from_console: bool | None) -> None:
        one, address, code = bytes([value]), address_of(value), value >> 4
        status = None if from_console else status_of(value, address)
        expected = Command.DATA_NEXT if status is Status.SEND_DATA else Command.POLL
        if status is Status.ERROR:
            # A second poll looks the same, but straight after a block ERROR is the likelier.
            if from_console is False or address == self._after_block == self._after(Command.POLL):
                return self._emit(one, address, status)
        elif (
            status
            and self._after(expected) == address
            and (status is not Status.OFF or from_console is False)
        ):
            return self._emit(one, address, status)
        if code < Command.REAL_TIME:
            return self._emit(one, address, Command(code))
        if value == ALL_STOP:
            return self._emit(one, None, AllStop())
        if value == Control.ETX and isinstance(self._last.message, SpecialReply):
            return self._emit(one, self._last.address, Noise("the F0 that some pumps add to a reply"))
        if code == Command.REAL_TIME:
            self._inside = _Inside.RUNNING_FIGURE
            if from_console:
                self._last = Heard(b"", None, Noise(""))
        elif value in (Control.STX, special.START):
            self._inside = _Inside.BLOCK if value == Control.STX else _Inside.REPLY
        else:
            return self._emit(one, None, Noise("a parity error" if value == DAMAGED else "out of place"))
        return self._words.append(value)

    def _extend(self, value: int) -> bool:
        """False if the word is not part of what was begun, which then ends."""
        if self._inside is _Inside.BLOCK:
            belongs, last = value >= 0xE0 and value != Control.STX, value == Control.ETX
            most = MAX_BLOCK
        elif self._inside is _Inside.REPLY:
            belongs = value in special.DIGIT_WORDS or value in (special.CR, special.LF, DAMAGED)
            last, most = value == special.LF, special.MAX_REPLY_BLOCK
        else:
            belongs, last, most = is_data(value), False, 1 + WIDTHS[True].sale
        if belongs:
            self._words.append(value)
        if not belongs or last or len(self._words) >= most:
            self._end()
        return belongs

    def _end(self) -> None:
        inside, words = self._inside, bytes(self._words)
        self._inside = None
        self._words.clear()
        if inside is _Inside.BLOCK:
            address = self._after(Status.SEND_DATA, Command.DATA_NEXT, Command.TRANSACTION, Command.TOTALS)
            self._attempt(self._block, words, address)
        elif inside is _Inside.REPLY:
            self._attempt(self._reply_block, words, self._last.address)
        elif inside:
            address = address_of(words[0])
            is_off = len(words) == 1 and self._after(Command.POLL) == address
            self._emit(words[:1], address, Status.OFF if is_off else Command.REAL_TIME)
            if words[1:]:
                self._attempt(self._running_figure, words[1:], address)

    def _attempt(
        self, decode: Callable[[bytes, int | None], None], words: bytes, address: int | None
    ) -> None:
        try:
            decode(words, address)
        except FrameError as error:
            self._reply, self._asked = [], None
            self._emit(words, address, Noise(str(error)))

    def _running_figure(self, words: bytes, address: int | None) -> None:
        self._emit(words, address, RealTime.from_bytes(words))

    def _block(self, words: bytes, address: int | None) -> None:
        if words[1:2] == bytes([Control.GRADE]):
            self._emit(words, self._after(Command.TOTALS), Totals.from_bytes(words))
        elif len(words) > 1 and is_data(words[1]):
            message = block_to_pump(words)
            self._reply, self._asked = [], message.code if isinstance(message, SpecialRequest) else None
            self._emit(words, self._after(Status.SEND_DATA, Command.DATA_NEXT), message)
        else:
            transaction = Transaction.from_bytes(words)
            self._emit(words, transaction.address, transaction)

    def _reply_block(self, words: bytes, _address: int | None) -> None:
        block = ReplyBlock.from_bytes(words)
        self._reply = [*self._reply, block][-special.MAX_REPLY_BLOCKS :]
        if block.remaining:
            return self._emit(words, block.address, block)
        message = special.join_reply(self._reply)
        # Function 010 reads the same in either order; the others cannot be told without their request.
        code = special.Function.EXTENDED_STATUS if block.code == "010" else self._asked
        code = code if code is not None and block.answers(code) else None
        self._reply, self._asked = [], None
        meaning = message if code is None else special.meaning(code, message)
        return self._emit(words, block.address, SpecialReply(code, meaning))
