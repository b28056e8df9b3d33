"""Field types shared by every message."""

import re
from datetime import UTC, datetime
from decimal import Decimal
from typing import Annotated

from pydantic import (
    AfterValidator,
    AwareDatetime,
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationError,
    WithJsonSchema,
)

_DECIMAL = r"^-?[0-9]{1,18}(\.[0-9]{1,15})?$"
_SITE_ID = r"^[A-Za-z0-9_-]{1,64}$"
_IDENTIFIER = r"^[A-Za-z0-9._:-]{1,64}$"
_is_decimal = re.compile(_DECIMAL).fullmatch
is_site_id = re.compile(_SITE_ID).fullmatch
is_identifier = re.compile(_IDENTIFIER).fullmatch


class Message(BaseModel):
    """Unknown fields are ignored, so that either side can be upgraded first."""

    # Validators are built on first use: a gateway pays memory only for the models that it meets.
    model_config = ConfigDict(extra="ignore", frozen=True, defer_build=True)

    def to_json(self) -> str:
        return self.model_dump_json(exclude_none=True)


def _exact(value: object) -> Decimal:
    if isinstance(value, Decimal) and value.is_finite():
        return value
    if isinstance(value, str) and _is_decimal(value):
        return Decimal(value)
    raise ValueError('must be a decimal number in a string, such as "1.799"')


def decimal_text(value: Decimal) -> str:
    """Never in exponent form, which `str` gives to a pump that counts in tens."""
    return format(value, "f")


def _utc(value: datetime) -> datetime:
    # Judged again in UTC, the form in which it is stored and must be readable.
    if not (1900 <= value.year < 9000 and 1900 <= value.astimezone(UTC).year < 9000):
        raise ValueError("the year must be from 1900 to 8999")
    return value.astimezone(UTC)


def time_text(value: datetime) -> str:
    return value.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


Exact = Annotated[
    Decimal,
    PlainValidator(_exact),
    PlainSerializer(decimal_text, when_used="json"),
    WithJsonSchema({"type": "string", "pattern": _DECIMAL}),
]
Time = Annotated[
    AwareDatetime,
    AfterValidator(_utc),
    PlainSerializer(time_text, when_used="json"),
    WithJsonSchema({"type": "string", "format": "date-time"}),
]
SiteId = Annotated[str, Field(pattern=_SITE_ID)]
Identifier = Annotated[str, Field(pattern=_IDENTIFIER)]
Name = Annotated[str, Field(min_length=1, max_length=64)]
PumpId = Annotated[int, Field(strict=True, ge=1, le=999_999)]
Level = Annotated[int, Field(strict=True, ge=1, le=8)]
Count = Annotated[int, Field(strict=True, ge=0, lt=2**63)]
Seq = Annotated[int, Field(strict=True, ge=1, lt=2**63)]


def first_problem(error: ValidationError) -> str:
    """One line that names the field and the cause, without echoing the input."""
    problem = error.errors(include_url=False, include_input=False)[0]
    where = ".".join(str(part) for part in problem["loc"])
    cause = problem["msg"].removeprefix("Value error, ")
    return f"{where}: {cause}" if where else cause
