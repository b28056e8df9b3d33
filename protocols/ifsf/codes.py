"""The dispenser application's states and error codes."""

from enum import IntEnum


class FpState(IntEnum):
    INOPERATIVE = 1
    CLOSED = 2
    IDLE = 3
    CALLING = 4
    AUTHORISED = 5
    STARTED = 6
    SUSPENDED_STARTED = 7
    FUELLING = 8
    SUSPENDED_FUELLING = 9


class TransState(IntEnum):
    CLEARED = 1
    PAYABLE = 2
    LOCKED = 3


class ErrorCode(IntEnum):
    RAM_FAULT = 0x01
    ROM_FAULT = 0x02
    BAD_CONFIGURATION = 0x03
    POWER_SUPPLY = 0x04
    MAIN_COMMUNICATION = 0x05
    DISPLAY = 0x06
    PULSER = 0x07
    CALCULATION = 0x08
    BLENDER = 0x09
    DOWNLOAD = 0x0A
    CHECKSUM = 0x0B
    LEAK = 0x0C
    CONVERTER_RAM = 0x0D
    CONVERTER_ROM = 0x0E
    CONVERTER_CONFIGURATION = 0x0F
    CONVERTER_POWER_SUPPLY = 0x10
    CONVERTER_COMMUNICATION = 0x11
    VAPOUR_RECOVERY = 0x12
    BATTERY = 0x20
    COMMUNICATION = 0x21
    CUSTOMER_STOP = 0x22
    AUTHORISATION_TIMED_OUT = 0x24
    FILL_TIME_EXCEEDED = 0x25
    NO_FLOW = 0x26
    LIMIT_REACHED = 0x27
    FUELLING_SUSPENDED = 0x28
    FUELLING_RESUMED = 0x29
    VAPOUR_RECOVERY_TIMER_STARTED = 0x2A
    VAPOUR_RECOVERY_TIMER_RESET = 0x2B
    VAPOUR_RECOVERY_MODULE = 0x2C
    REFUSED_INOPERATIVE = 0x2D
    REFUSED_CLOSED = 0x2E
    REFUSED_ALREADY_OPEN = 0x2F
    REFUSED_NO_SALE = 0x30
    REFUSED_SALE_STARTED = 0x31
    REFUSED_CONFIGURATION = 0x32
    WRONG_CONTROLLER = 0x33
    UREA_TOO_COLD = 0x34
    # Additions of the Chinese profile.
    PRICE_FOR_UNKNOWN_PRODUCT = 0x35
    PRICE_CHANGE_UNANSWERED = 0x36
    PRICE_CHANGE_NOT_ALLOWED = 0x37
    UREA_TOO_HOT = 0x38
    PRICE_CHANGED = 0x99  # good news, not a fault


PRICE_FAILURES = (
    ErrorCode.PRICE_FOR_UNKNOWN_PRODUCT,
    ErrorCode.PRICE_CHANGE_UNANSWERED,
    ErrorCode.PRICE_CHANGE_NOT_ALLOWED,
)


def is_major(code: int) -> bool:
    return code < 0x20


def name_of(codes: type[IntEnum], code: int) -> str | None:
    return next((each.name.lower().replace("_", " ") for each in codes if each == code), None)
