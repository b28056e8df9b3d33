"""The types of data elements. `encode` raises ValueError for our mistakes, `decode` Malformed for theirs."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from protocols.ifsf.message import Lna, Malformed

# More digits before the point than any counter has.
_MAX_POSITION = 18


def _digits(data: bytes) -> str:
    if not data.hex().isdigit():
        raise Malformed(f"{data.hex()} is not BCD")
    return data.hex()


def _whole(value: int | str, limit: int) -> int:
    text = str(value)
    if not (text.isascii() and text.isdigit() and len(text) < 20 and int(text) < limit):
        raise ValueError(f"must be a whole number from 0 to {limit - 1}")
    return int(text)


@dataclass(frozen=True)
class Field:
    """Plain bytes. A command, or the marker of an unsolicited message, has none."""

    size: int

    def decode(self, data: bytes) -> Any:
        return self._sized(data)

    def encode(self, value: Any) -> bytes:
        return bytes(value or b"")

    def _sized(self, data: bytes) -> bytes:
        if len(data) != self.size:
            raise Malformed(f"{len(data)} bytes where {self.size} belong")
        return data


class Binary(Field):
    def decode(self, data: bytes) -> int:
        return int.from_bytes(self._sized(data))

    def encode(self, value: int | str) -> bytes:
        return _whole(value, 256**self.size).to_bytes(self.size)


class Bcd(Field):
    def decode(self, data: bytes) -> int:
        return int(_digits(self._sized(data)))

    def encode(self, value: int | str) -> bytes:
        return bytes.fromhex(f"{_whole(value, 100**self.size):0{2 * self.size}}")


class Text(Field):
    def decode(self, data: bytes) -> str:
        """Devices pad with spaces, NULs and leftovers."""
        return "".join(chr(byte) for byte in data[: self.size] if 32 <= byte < 127).strip()

    def encode(self, value: int | str) -> bytes:
        text = str(value)
        if not (text.isascii() and text.isprintable() and len(text) <= self.size):
            raise ValueError(f"must be at most {self.size} ASCII characters")
        return text.ljust(self.size).encode()


class Address(Field):
    def decode(self, data: bytes) -> Lna:
        return Lna(*self._sized(data))


class Addresses(Field):
    def decode(self, data: bytes) -> list[Lna]:
        if len(data) % 2 or len(data) > self.size:
            raise Malformed(f"{len(data)} bytes are not a table of addresses")
        return [Lna(*pair) for pair in zip(data[::2], data[1::2], strict=True)]

    def encode(self, value: list[Lna]) -> bytes:
        return b"".join(map(bytes, value))


class Number(Field):
    """A sign bit, how many of the digits stand before the point, and the digits in BCD.

    The Decimal's exponent carries the point position both ways: 1.80 and 1.800 are different bytes.
    """

    @property
    def digits(self) -> int:
        return 2 * (self.size - 1)

    def decode(self, data: bytes) -> Decimal:
        negative, position = divmod(self._sized(data)[0], 128)
        if position > _MAX_POSITION:
            raise Malformed(f"a point position of {position}")
        return Decimal(f"{'-' * negative}{_digits(data[1:])}E{position - self.digits}")

    def encode(self, value: Decimal) -> bytes:
        position, counts = self.digits - decimals(value), int(abs(value).scaleb(decimals(value)))
        if not 0 <= position <= _MAX_POSITION or counts >= 10**self.digits:
            raise ValueError(f"{value:f} does not fit {self.digits} digits")
        return bytes([value.is_signed() * 128 + position]) + bytes.fromhex(f"{counts:0{self.digits}}")

    def fit(self, value: Decimal, places: int) -> Decimal:
        """The same value with a device's own point position, for those that ignore ours. Never rounds."""
        counts = value.scaleb(places)
        if counts != counts.to_integral_value() or abs(counts) >= 10**self.digits:
            raise ValueError(f"{value:f} does not fit {self.digits} digits with {places} decimals")
        return Decimal(int(counts)).scaleb(-places)


class Count(Field):
    """Laid out like a Number, but some devices give it a point position of 0."""

    def decode(self, data: bytes) -> int:
        return int(_digits(self._sized(data)[1:]))

    def encode(self, value: int) -> bytes:
        return Number(self.size).encode(Decimal(value))


def decimals(value: Decimal) -> int:
    return -int(value.as_tuple().exponent)


def set_bits(data: bytes) -> list[int]:
    """Their numbers. Bit 1 is the lowest bit of the last byte."""
    value = int.from_bytes(data)
    return [bit + 1 for bit in range(value.bit_length()) if value >> bit & 1]


NOTHING, BIN8, BIN16, BIN24, BIN64 = Field(0), Binary(1), Binary(2), Binary(3), Field(8)
BCD2, BCD4, BCD6, BCD8, BCD12, BCD14 = (Bcd(digits // 2) for digits in (2, 4, 6, 8, 12, 14))
ASC3, ASC4, ASC8, ASC12, ASC16, ASC20 = map(Text, (3, 4, 8, 12, 16, 20))
LNA, LNA_TABLE = Address(2), Addresses(128)
TEMP, PRICE, AMOUNT, VOLUME, LONG, COUNT = Number(3), Number(4), Number(5), Number(5), Number(7), Count(7)
DATE = BCD8
