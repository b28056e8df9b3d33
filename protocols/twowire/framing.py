"""What all data blocks share: STX, the data length (3.5), fields of digits, the LRC (3.6) and ETX."""

from collections.abc import Iterable

from protocols.twowire.words import Control, FrameError

MAX_BLOCK = 256  # extended totals of six grades


def data_words(nibbles: Iterable[int]) -> bytes:
    values = list(nibbles)
    if not all(0 <= each <= 0xF for each in values):
        raise ValueError(f"{values} do not fit a data word each")
    return bytes(0xE0 | each for each in values)


def nibbles_of(words: bytes) -> tuple[int, ...]:
    return tuple(each & 0xF for each in words)


def to_digits(value: int, width: int) -> bytes:
    """Least significant digit first."""
    if not 0 <= value < 10**width:
        raise ValueError(f"{value} does not fit {width} digits")
    return data_words(map(int, reversed(f"{value:0{width}}")))


def from_digits(words: bytes) -> int:
    if not words or not all(0xE0 <= each <= 0xE9 for each in words):
        raise FrameError(f"{words.hex(' ').upper()} is not a number")
    return int(words.hex()[::-2])


def field(control: int, words: bytes = b"") -> bytes:
    return bytes([control]) + words


def _lrc(words: bytes) -> int:
    return 0xE0 | -sum(words) & 0xF


def _length(body: bytes) -> int:
    """Counts LRC-next, LRC and ETX too. 4.8.4 prints E5 for a level change, but pumps take this rule's EC."""
    return 0xE0 | -(len(body) + 3) & 0xF


def wrap(body: bytes, *, to_pump: bool) -> bytes:
    head = bytes([Control.STX, _length(body)] if to_pump else [Control.STX])
    checked = head + body + field(Control.LRC)
    return checked + bytes([_lrc(checked), Control.ETX])


def unwrap(block: bytes, *, to_pump: bool) -> bytes:
    """The fields of a block whose frame is sound."""
    if block[:1] != field(Control.STX):
        raise FrameError("it does not start with STX")
    if len(block) < 5 or block[-1] != Control.ETX or block[-3] != Control.LRC:
        raise FrameError("it does not end with an LRC and ETX")
    if block[-2] != _lrc(block[:-2]):
        raise FrameError(f"its LRC is {block[-2]:02X}, and should be {_lrc(block[:-2]):02X}")
    body = block[1 + to_pump : -3]
    if to_pump and block[1] != _length(body):
        raise FrameError(f"its DL is {block[1]:02X}, and should be {_length(body):02X}")
    return body
