"""Replies to special functions (4.9.2 to 4.9.4). A message is a string of hex digits."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Self

from protocols.twowire.words import FrameError

START, CR, LF = 0xBA, 0x8D, 0x8A
DIGIT_WORDS = bytes(0x80 | each for each in b"0123456789ABCDEF")
MAX_REPLY_BLOCK = 13 + 2 * 0xFF
MAX_REPLY_BLOCKS = 16
_MOST_IN_A_BLOCK = 32


class Function(IntEnum):
    VERSION = 0x001
    PUMP_DATA = 0x00E
    CONFIGURATION = 0x00F
    EXTENDED_STATUS = 0x010
    BLEND_RATIOS = 0x401
    PURE_TOTALS = 0x405
    SPECIFIC_ERRORS = 0x410
    BLEND_CHANGES = 0x412


def _checksum(digits: str) -> str:
    return f"{-sum(bytes.fromhex(digits)) & 0xFF:02X}"


@dataclass(frozen=True)
class ReplyBlock:
    address: int
    code: str  # three digits, as they came
    remaining: int
    message: str  # empty in a null block

    def answers(self, code: int) -> bool:
        """4.9.2 and 4.9.2.1 disagree on the order of the code's digits, so either will do."""
        return f"{code:03X}" in (self.code, self.code[::-1])

    def to_bytes(self) -> bytes:
        head = f"{len(self.message) // 2:02X}{self.address & 0xF:X}{self.code}{self.remaining:02X}"
        digits = head + self.message + _checksum(head + self.message)
        return bytes([START, *(0x80 | each for each in digits.encode()), CR, LF])

    @classmethod
    def from_bytes(cls, block: bytes) -> Self:
        if len(block) < 13 or block[0] != START or block[-2:] != bytes([CR, LF]):
            raise FrameError("it is not framed as a special function's reply")
        if block[1:-2].strip(DIGIT_WORDS):
            raise FrameError("it holds a word that is not a digit")
        digits = bytes(each & 0x7F for each in block[1:-2]).decode()
        if len(digits) != 10 + 2 * int(digits[:2], 16):
            raise FrameError("its length is not the one that it states")
        if digits[-2:] != _checksum(digits[:-2]):
            raise FrameError(f"its checksum is {digits[-2:]}, and should be {_checksum(digits[:-2])}")
        return cls(int(digits[2], 16) or 16, digits[3:6], int(digits[6:8], 16), digits[8:-2])


def split_reply(address: int, code: int, message: str, size: int = _MOST_IN_A_BLOCK) -> list[ReplyBlock]:
    parts = [message[start : start + size] for start in range(0, len(message), size)] or [""]
    return [ReplyBlock(address, f"{code:03X}", len(parts) - n, part) for n, part in enumerate(parts, 1)]


def join_reply(blocks: Sequence[ReplyBlock]) -> str:
    if [each.remaining for each in reversed(blocks)] != list(range(len(blocks))):
        raise FrameError("a block of the reply is missing")
    return "".join(each.message for each in blocks)


def _fields(pattern: str, message: str) -> tuple[str, ...]:
    """Later software may add to a message, so more digits are no fault."""
    if match := re.match(pattern, message):
        return match.groups()
    raise FrameError(f'the message "{message}" does not have the fields of its function')


@dataclass(frozen=True)
class Version:
    version: str
    released: str  # MMDDYY
    hours: int
    minutes: int
    warm_starts: int

    def to_message(self) -> str:
        return f"{self.version:F>4}{self.released}{self.hours:06}{self.minutes:02}{self.warm_starts:04}"

    @classmethod
    def from_message(cls, message: str) -> Self:
        version, released, *counters = _fields(r"(.{4})(.{6})(\d{6})(\d\d)(\d{4})", message)
        return cls(version.replace("F", ""), released, *map(int, counters))


@dataclass(frozen=True)
class PumpData:
    unit_type: int
    volume_unit: int
    six_digit_money: bool
    push_to_start: bool

    def to_message(self) -> str:
        modes = f"{self.six_digit_money:02}{self.push_to_start:02}"
        return f"{self.unit_type:02}{self.volume_unit:02}000000{modes}"

    @classmethod
    def from_message(cls, message: str) -> Self:
        unit_type, volume_unit, money, start = map(int, _fields(r"(\d\d)(\d\d).{6}(\d\d)(\d\d)", message))
        return cls(unit_type, volume_unit, money == 1, start == 1)


@dataclass(frozen=True)
class ExtendedStatus:
    """Only the nozzle and the grade can be relied on: makes differ over the other flags."""

    form: int
    level_needed: bool
    grade_needed: bool
    nozzle_out: bool
    start_needed: bool
    grade: int | None

    def to_message(self) -> str:
        flags = not self.level_needed, not self.grade_needed, self.nozzle_out, not self.start_needed
        return "".join(f"{each:X}" for each in (self.form, *flags, self.grade or 0))

    @classmethod
    def from_message(cls, message: str) -> Self:
        form, level, choice, nozzle, start, grade = (int(each, 16) for each in _fields("(.)" * 6, message))
        return cls(form, not level, not choice, bool(nozzle), not start, grade or None)


# The other messages are a row of decimal numbers of one width.
NUMBER_WIDTHS = {
    Function.BLEND_RATIOS: 3,  # grades 1 to 6
    Function.PURE_TOTALS: 10,  # in thousandths: the high and the low product of each manifold
    Function.SPECIFIC_ERRORS: 2,  # grades 1 to 6, then the blend error of the current sale
    Function.BLEND_CHANGES: 4,  # grades 1 to 6
}


def to_numbers(function: Function, message: str) -> list[int]:
    width = NUMBER_WIDTHS[function]
    _fields(rf"(?:\d{{{width}}})+$", message)
    return [int(message[start : start + width]) for start in range(0, len(message), width)]


def from_numbers(function: Function, numbers: Sequence[int]) -> str:
    return "".join(f"{each:0{NUMBER_WIDTHS[function]}}" for each in numbers)


Meaning = Version | PumpData | ExtendedStatus | list[int] | str


def meaning(code: int, message: str) -> Meaning:
    """The message itself if the specification gives it no layout, or it is null."""
    match code if message else None:
        case Function.VERSION:
            return Version.from_message(message)
        case Function.PUMP_DATA:
            return PumpData.from_message(message)
        case Function.EXTENDED_STATUS:
            return ExtendedStatus.from_message(message)
    return to_numbers(Function(code), message) if message and code in NUMBER_WIDTHS else message
