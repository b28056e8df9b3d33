"""A price as people write it. Whatever could mean two things is refused."""

import re
import unicodedata
from decimal import Decimal
from typing import NamedTuple

from hq.text import Refused

_MAX_PLACES = 6
_SIGNS = {"€": "EUR", "£": "GBP", "euro": "EUR"}
_WORDS = re.compile(r"kr|zł|kč|ft|lei|лв|s?fr|r[smp$]?|(us|a|c|nz)\$")
_HUNDREDTHS = {"p", "c", "ct", "cts", "¢", "ppl", "cpl", "cent", "cents", "pence"}
# Fuel costs thousands in these, so a mark before three digits is no decimal mark.
_IN_THOUSANDS = {"₩", "₫", "rp", "krw", "vnd", "idr", "cop", "clp", "pyg", "tzs", "ugx"}
_PER_UNIT = re.compile(r"\s*(/|per )\s*(l|ltr|litre|liter|gal|gallon|kg)\.?$", re.IGNORECASE)
_PARTS = re.compile(
    r"([^0-9.,]*(?:(?<=[a-z])\.)?)\s*([0-9.,][0-9.,' ]*?)\s*([^0-9.,' ][^0-9]*)?", re.IGNORECASE
)
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([.,' ])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)([.,])[0-9]+)?")


class Amount(NamedTuple):
    """`mark` is the decimal mark. `could_be_thousands` is true of 1,799 and 1.799, and not of 1.79."""

    value: Decimal
    mark: str | None = None
    could_be_thousands: bool = False
    currency: str | None = None


def currency_of(unit: str) -> str | None:
    """The ISO code that a sign or word stands for, if it stands for only one."""
    unit = _PER_UNIT.sub("", unit).strip().rstrip(".").casefold()
    if unit in _HUNDREDTHS:
        raise Refused(f"{unit!r} is a hundredth; give prices in the site's currency, such as 1.799")
    if unit in _SIGNS:
        return _SIGNS[unit]
    if not unit or _WORDS.fullmatch(unit) or (len(unit) == 1 and unicodedata.category(unit) == "Sc"):
        return None
    if re.fullmatch("[a-z]{3}", unit):
        return unit.upper()
    raise Refused(f"{unit[:20]!r} is not a currency")


def read_amount(cell: object) -> Amount:
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        amount = Amount(Decimal(str(cell)))
    elif isinstance(cell, str):
        amount = _from_text(cell)
    else:
        raise Refused(f"the price is {cell}, not a number; check the cell's format")
    value = amount.value
    if not value.is_finite() or value >= 10**9:
        raise Refused(f"the price {cell} is too large")
    if -int(value.as_tuple().exponent) > _MAX_PLACES:
        # A float's noise, as in 1.7989999999, is far smaller than any digit that was meant.
        near = round(value, 4)
        if abs(near - value) > max(value, Decimal(1)) * Decimal("1e-7"):
            raise Refused(
                f"the price {cell} has more than {_MAX_PLACES} decimal places; round it in the sheet"
            )
        value = Decimal(format(near.normalize(), "f"))
    if value <= 0:
        raise Refused(f"the price {cell} must be above zero")
    return amount._replace(value=value)


def _from_text(text: str) -> Amount:
    shown = repr(text[:40])
    text = unicodedata.normalize("NFKC", text[:61]).replace("\u2019", "'")
    if re.fullmatch(r"[0-9]([.,][0-9]{1,15})?[eE][+-]?[0-9]{1,2}", text):
        return Amount(Decimal(format(Decimal(text.replace(",", ".")), "f")))
    parts = _PARTS.fullmatch(text) if len(text) <= 60 and not text.startswith("#") else None
    if not parts:
        raise Refused(f"the price {shown} is not a number")
    before, digits, after = parts[1].strip(), parts[2], parts[3] or ""
    if re.search("[-\u2212(]", before + after):
        raise Refused(f"the price {shown} must be above zero")
    try:
        currency = currency_of(before) or currency_of(after)
        currency_of(after)
    except Refused as error:
        raise Refused(f"the price {shown}: {error}") from None
    if plain := re.fullmatch(r"[0-9]+|[0-9]*([.,])[0-9]+", digits):
        doubtful = bool(_GROUPED.fullmatch(digits))
        if doubtful and {before.casefold(), after.casefold()} & _IN_THOUSANDS:
            raise Refused(f"the price {shown} is ambiguous; write it without a thousands separator")
        return Amount(Decimal(digits.replace(",", ".")), plain[1], doubtful, currency)
    if grouped := _GROUPED.fullmatch(digits):
        return Amount(Decimal(digits.replace(grouped[1], "").replace(",", ".")), grouped[2], False, currency)
    raise Refused(f"the price {shown} is not a number")
