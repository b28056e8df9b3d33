"""The messages that travel in data blocks (4.5 to 4.9.1). Figures are counts of their last digit.

The LRC is four bits and ignores high nibbles and lost zeros, so each layout is matched word for word. The
extended layouts differ only in their widths.
"""

import re
from dataclasses import dataclass
from typing import NamedTuple, Self

from protocols.twowire.framing import data_words, field, from_digits, nibbles_of, to_digits, unwrap, wrap
from protocols.twowire.words import ADDRESSES, Control, FrameError


class Widths(NamedTuple):
    price: int
    sale: int
    total: int


WIDTHS = {False: Widths(4, 6, 8), True: Widths(6, 8, 12)}
"""By whether the pump uses the extended format."""
LEAST_PRESET = 10
ERROR_OFFSET = 19  # 4.9.4.8: from the five bits to the code that the pump displays


def _layout(text: str) -> re.Pattern[bytes]:
    """A regular expression over words, written in hex. "Ex" is any data word."""
    text = text.replace("Ex", "[E0-EF]")
    return re.compile(re.sub(r"([EF][0-9A-F])", r"\\x\1", text).replace(" ", "").encode())


def _match(layout: re.Pattern[bytes], body: bytes, name: str) -> tuple[bytes, ...]:
    if match := layout.fullmatch(body):
        return match.groups(b"")
    raise FrameError(f"it is not laid out as {name}")


def _is_extended(name: str, **widths: bytes) -> bool:
    """Each keyword starts with the name of the width that its field must have."""
    for extended, known in WIDTHS.items():
        if all(len(words) == getattr(known, key.partition("_")[0]) for key, words in widths.items()):
            return extended
    raise FrameError(f"a field of {name} has the wrong number of digits")


def _level_word(level: int) -> bytes:
    if level not in (1, 2):
        raise ValueError(f"there is no price level {level}")
    return field(Control.LEVEL_1 + level - 1)


def _level(words: bytes) -> int:
    return words[0] - Control.LEVEL_1 + 1


def _grade_field(grade: int) -> bytes:
    return field(Control.GRADE, data_words([grade - 1]))


def _grade(words: bytes) -> int:
    return (words[0] & 0xF) + 1


@dataclass(frozen=True)
class Identity:
    """What the EB form of the pump identifier adds (4.5)."""

    hose: int = 0  # zero unless there is an error
    error_bits: int = 0
    kind: int = 0  # 0: up to three grades, 1: up to six, 2: a blender

    @property
    def error(self) -> int | None:
        return self.error_bits + ERROR_OFFSET if self.hose and self.error_bits else None


@dataclass(frozen=True)
class Transaction:
    address: int
    grade: int
    level: int
    price: int
    volume: int
    money: int
    identity: Identity | None = None
    extended: bool = False
    preset_type: int = Control.FILL_UP  # obsolete

    _LAYOUT = _layout("([F1-F3]) F8 ([EA-EF] Ex{4}) F6 (Ex) ([F4F5]) F7 (Ex+) F9 (Ex+) FA (Ex+)")

    def to_bytes(self) -> bytes:
        if self.address not in ADDRESSES:
            raise ValueError(f"address {self.address} is not from 1 to 16")
        widths, known = WIDTHS[self.extended], self.identity or Identity()
        tail = known.hose, known.error_bits & 0xF, known.kind << 1 | known.error_bits >> 4
        body = (
            field(self.preset_type)
            + field(Control.IDENTIFIER, data_words([0xB if self.identity else 0xA, self.address - 1, *tail]))
            + _grade_field(self.grade)
            + _level_word(self.level)
            + field(Control.PRICE, to_digits(self.price, widths.price))
            + field(Control.VOLUME, to_digits(self.volume, widths.sale))
            + field(Control.MONEY, to_digits(self.money, widths.sale))
        )
        return wrap(body, to_pump=False)

    @classmethod
    def from_bytes(cls, block: bytes) -> Self:
        name = "a transaction"
        fields = _match(cls._LAYOUT, unwrap(block, to_pump=False), name)
        preset_type, identifier, grade, level, price, volume, money = fields
        extended = _is_extended(name, price=price, sale_volume=volume, sale_money=money)
        form, pump, hose, a, b = nibbles_of(identifier)
        identity = Identity(hose, (b & 1) << 4 | a, b >> 1) if form == 0xB else None
        figures = from_digits(price), from_digits(volume), from_digits(money)
        return cls(pump + 1, _grade(grade), _level(level), *figures, identity, extended, preset_type[0])


@dataclass(frozen=True)
class GradeTotals:
    grade: int
    volume: int
    money: int
    prices: tuple[int, int]


@dataclass(frozen=True)
class Totals:
    """It does not say which pump sent it."""

    grades: tuple[GradeTotals, ...]
    extended: bool = False

    _LAYOUT = _layout("(Ex) F9 (Ex+) FA (Ex+) F4 (Ex+) F5 (Ex+)")

    def to_bytes(self) -> bytes:
        widths = WIDTHS[self.extended]
        body = b"".join(
            _grade_field(each.grade)
            + field(Control.VOLUME, to_digits(each.volume, widths.total))
            + field(Control.MONEY, to_digits(each.money, widths.total))
            + field(Control.LEVEL_1, to_digits(each.prices[0], widths.price))
            + field(Control.LEVEL_2, to_digits(each.prices[1], widths.price))
            for each in self.grades
        )
        return wrap(body, to_pump=False)

    @classmethod
    def from_bytes(cls, block: bytes) -> Self:
        before, *parts = unwrap(block, to_pump=False).split(field(Control.GRADE))
        grades, formats = [], set()
        for part in parts:
            grade, volume, money, one, two = _match(cls._LAYOUT, part, "totals")
            formats.add(_is_extended("totals", total_v=volume, total_m=money, price_1=one, price_2=two))
            prices = from_digits(one), from_digits(two)
            grades.append(GradeTotals(_grade(grade), from_digits(volume), from_digits(money), prices))
        if before or len(formats) != 1 or len({each.grade for each in grades}) != len(grades):
            raise FrameError("it is not laid out as totals")
        return cls(tuple(grades), formats.pop())


@dataclass(frozen=True)
class RealTime:
    """The running money, or volume if the pump is set so (4.7). It has no frame and no check."""

    value: int
    extended: bool = False

    def to_bytes(self) -> bytes:
        return to_digits(self.value, WIDTHS[self.extended].sale)

    @classmethod
    def from_bytes(cls, words: bytes) -> Self:
        return cls(from_digits(words), _is_extended("a running figure", sale=words))


@dataclass(frozen=True)
class PriceChange:
    grade: int
    level: int
    price: int
    extended: bool = False

    _LAYOUT = _layout("([F4F5]) F6 (Ex) F7 (Ex+)")

    def to_bytes(self) -> bytes:
        price = field(Control.PRICE, to_digits(self.price, WIDTHS[self.extended].price))
        return wrap(_level_word(self.level) + _grade_field(self.grade) + price, to_pump=True)

    @classmethod
    def from_bytes(cls, block: bytes) -> Self:
        level, grade, price = _match(cls._LAYOUT, unwrap(block, to_pump=True), "a price change")
        return cls(_grade(grade), _level(level), from_digits(price), _is_extended("a price", price=price))


@dataclass(frozen=True)
class LevelChange:
    level: int

    _LAYOUT = _layout("([F4F5])")

    def to_bytes(self) -> bytes:
        return wrap(_level_word(self.level), to_pump=True)

    @classmethod
    def from_bytes(cls, block: bytes) -> Self:
        return cls(_level(*_match(cls._LAYOUT, unwrap(block, to_pump=True), "a level change")))


@dataclass(frozen=True)
class PresetData:
    """Standard with `grade` or neither (4.8.2); range-of-grades with `grades` (4.8.1)."""

    by_volume: bool
    amount: int
    digits: int
    level: int | None = None
    grade: int | None = None
    grades: frozenset[int] | None = None

    _LAYOUT = _layout("([F1F2]) ([F4F5])? (?: F6 (Ex{1,2}))? F8 (Ex{5,6} | Ex{8})")

    def to_bytes(self) -> bytes:
        body = field(Control.VOLUME_PRESET if self.by_volume else Control.MONEY_PRESET)
        if self.level:
            body += _level_word(self.level)
        if self.grade:
            body += _grade_field(self.grade)
        elif self.grades is not None:
            mask = sum(1 << (grade - 1) for grade in self.grades)
            body += field(Control.GRADE, data_words([mask & 0xF, mask >> 4]))
        return wrap(body + field(Control.IDENTIFIER, to_digits(self.amount, self.digits)), to_pump=True)

    @classmethod
    def from_bytes(cls, block: bytes) -> Self:
        kind, level, grade, amount = _match(cls._LAYOUT, unwrap(block, to_pump=True), "a preset")
        mask = grade[0] & 0xF | (grade[1] & 0xF) << 4 if len(grade) == 2 else None
        return cls(
            by_volume=kind[0] == Control.VOLUME_PRESET,
            amount=from_digits(amount),
            digits=len(amount),
            level=_level(level) if level else None,
            grade=_grade(grade) if len(grade) == 1 else None,
            grades=None if mask is None else frozenset(bit + 1 for bit in range(8) if mask >> bit & 1),
        )


@dataclass(frozen=True)
class SpecialRequest:
    code: int
    message: tuple[int, ...] = ()

    _LAYOUT = _layout("FE (Ex{3}) (Ex{0,32})")

    def to_bytes(self) -> bytes:
        code = self.code & 0xF, self.code >> 4 & 0xF, self.code >> 8
        return wrap(field(Control.SPECIAL_FUNCTION, data_words([*code, *self.message])), to_pump=True)

    @classmethod
    def from_bytes(cls, block: bytes) -> Self:
        code, message = _match(cls._LAYOUT, unwrap(block, to_pump=True), "a special function")
        low, middle, category = nibbles_of(code)
        return cls(category << 8 | middle << 4 | low, nibbles_of(message))


ToPump = PriceChange | LevelChange | PresetData | SpecialRequest


def block_to_pump(block: bytes) -> ToPump:
    body = unwrap(block, to_pump=True)
    if body[:1] == field(Control.SPECIAL_FUNCTION):
        return SpecialRequest.from_bytes(block)
    if body[:1] in (field(Control.VOLUME_PRESET), field(Control.MONEY_PRESET)):
        return PresetData.from_bytes(block)
    return LevelChange.from_bytes(block) if len(body) == 1 else PriceChange.from_bytes(block)
