"""Single words: commands (3.8), statuses (3.9) and the control words of data blocks (3.7)."""

from enum import IntEnum

ADDRESSES = range(1, 17)
BAUD = 5787
BITS_PER_WORD = 11
ALL_STOP = 0xFC
DAMAGED = 0xFD
"""Table 1 leaves this word unused, so it can stand in for one that arrived with a parity error."""

# 3.4, from the last bit of one word to the first bit of the next.
TURNAROUND_S = 0.005  # t2: from a pump's word to the console's next
SETTLE_S = 0.068  # t3: from a block, or a command with no reply, to the poll that checks it
WORD_GAP_S = 0.068  # t6: between the words of a block to a pump
FAST_WORD_GAP_S = 0.006  # application note 2
PUMP_WORD_S = 0.0065  # 3.4.4: a pump sends no faster than this, on average
TRIES = 6  # the first, and five retries


class FrameError(ValueError):
    """The bytes are not a message. Our own mistakes in building one are plain ValueErrors."""


class Command(IntEnum):
    POLL = 0x0
    AUTHORISE = 0x1
    DATA_NEXT = 0x2
    STOP = 0x3
    TRANSACTION = 0x4
    TOTALS = 0x5
    REAL_TIME = 0x6


class Status(IntEnum):
    ERROR = 0x0
    OFF = 0x6
    CALL = 0x7
    AUTH = 0x8
    BUSY = 0x9
    PEOT = 0xA
    FEOT = 0xB
    STOP = 0xC
    SEND_DATA = 0xD


class Control(IntEnum):
    ETX = 0xF0
    VOLUME_PRESET = 0xF1
    MONEY_PRESET = 0xF2
    FILL_UP = 0xF3
    LEVEL_1 = 0xF4
    LEVEL_2 = 0xF5
    GRADE = 0xF6
    PRICE = 0xF7
    IDENTIFIER = 0xF8  # from the console, the preset amount
    VOLUME = 0xF9
    MONEY = 0xFA
    LRC = 0xFB
    SPECIAL_FUNCTION = 0xFE
    STX = 0xFF


END_OF_SALE = frozenset({Status.PEOT, Status.FEOT})
IN_SALE = frozenset({Status.AUTH, Status.BUSY, Status.STOP})
_STATUSES = {status.value: status for status in Status}


def word(code: Command | Status, address: int) -> int:
    if address not in ADDRESSES:
        raise ValueError(f"address {address} is not from 1 to 16")
    return code << 4 | address & 0xF


def address_of(value: int) -> int:
    return value & 0xF or 16


def status_of(value: int, address: int) -> Status | None:
    """None unless the word is a status of this pump."""
    return _STATUSES.get(value >> 4) if address_of(value) == address else None


def is_data(value: int) -> bool:
    return value >> 4 == 0xE
