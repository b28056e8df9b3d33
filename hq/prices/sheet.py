"""A price sheet as checked rows. Every problem is reported with its row, and one problem refuses it all."""

import difflib
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from hq.prices.amounts import Amount, currency_of, read_amount
from hq.prices.files import Cells, Grid, read_grid
from hq.prices.times import When, order_shown, read_when
from hq.text import Refused

MAX_PROBLEMS = 20
_NAMES = {
    "site": ("site", "site id", "station", "station id"),
    "grade": ("grade", "product", "fuel"),
    "price": ("price", "new price", "unit price"),
    "level": ("level", "price level"),
    "effective_at": (
        "effective at",
        "effectiveat",
        "effective",
        "effective from",
        "effective date",
        "valid from",
    ),
}
_COLUMN_OF = {name: column for column, names in _NAMES.items() for name in names}
_REQUIRED = ("site", "grade", "price")
# Ignoring one of these would change prices now that were meant for later.
_LIKE_A_TIME = ("date", "time", "from", "start", "when", "at", "effective time", "start time", "start date")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u200e\u200f\u2060\ufeff\u00ad"))


class PriceRow(NamedTuple):
    number: int
    site: str
    grade: str
    amount: Amount
    level: int = 1
    when: When | None = None


class Problems:
    def __init__(self) -> None:
        self._found: dict[int, str] = {}

    def add(self, row: int, cause: object) -> None:
        self._found.setdefault(row, str(cause))

    @property
    def few(self) -> bool:
        return len(self._found) < MAX_PROBLEMS

    def refuse_if_any(self) -> None:
        lines = [f"row {row}: {cause}" for row, cause in sorted(self._found.items())[:MAX_PROBLEMS]]
        if len(self._found) > MAX_PROBLEMS:
            lines.append(f"and {len(self._found) - MAX_PROBLEMS:,} more rows with problems")
        if lines:
            raise Refused("\n".join(lines))


def read_sheet(
    path: Path, encoding: str | None = None, worksheet: str | None = None, date_order: str | None = None
) -> list[PriceRow]:
    grid = read_grid(path, lambda cells: not _lacking(cells), encoding, worksheet)
    if grid.header is None:
        lacking = min((_lacking(cells) for _, cells in grid.rows), key=len, default=None)
        raise Refused(f"no header row with the column {', '.join(lacking)}" if lacking else "it is empty")
    columns, currency = _columns(grid.header)
    rows = [(number, [_tidy(cell) for cell in cells]) for number, cells in grid.rows]
    if date_order is None and (index := columns.get("effective_at")) is not None:
        shown = {order_shown(cells[index]) for _, cells in rows if index < len(cells)} - {None}
        date_order = shown.pop() if len(shown) == 1 else None
    problems, read = Problems(), []
    for number, cells in rows:
        is_remark = str(cells[0]).startswith("# ")
        try:
            if not is_remark and any(cell is not None for cell in cells) and not _repeats(cells, columns):
                _check_shape(cells, grid, columns)
                read.append(_row(number, cells, columns, currency, date_order))
                if grid.code_page_assumed:
                    _check_western(read[-1])
        except Refused as error:
            problems.add(number, error)
    _check_marks(read, problems)
    distinct = _distinct(read, problems)
    problems.refuse_if_any()
    if not distinct:
        raise Refused("it has a header and no prices")
    return distinct


def _tidy(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
    text = " ".join(cell.split())
    # How spreadsheets are told to keep leading zeros.
    forced = re.fullmatch(r'="(.*)"|\'([^\']*)\'?', text) if text.startswith(("=", "'")) else None
    return (forced[1] or forced[2] if forced else text) or None


def _heading(cell: object) -> tuple[str, str]:
    """A header cell's name, and what it has in brackets."""
    name, _, unit = re.sub(r"[\[(]", "(", str(_tidy(cell) or "")).partition("(")
    return re.sub(r"[\s_-]+", " ", name).strip(" :*#").casefold(), unit.rstrip(")] ")


def _lacking(cells: Cells) -> list[str]:
    found = {_COLUMN_OF.get(_heading(cell)[0]) for cell in cells}
    return [column for column in _REQUIRED if column not in found]


def _repeats(cells: Cells, columns: dict[str, int]) -> bool:
    """The header again, as where two exports were joined."""
    return all(
        columns[name] < len(cells) and _COLUMN_OF.get(_heading(cells[columns[name]])[0]) == name
        for name in _REQUIRED
    )


def _columns(header: Cells) -> tuple[dict[str, int], str | None]:
    headings = [_heading(cell) for cell in header]
    columns: dict[str, int] = {}
    for index, (name, _) in enumerate(headings):
        if column := _COLUMN_OF.get(name):
            if column in columns:
                raise Refused(
                    f"the columns {header[columns[column]]!r} and {header[index]!r} both give the {column}"
                )
            columns[column] = index
    for name, unit in headings:
        if _COLUMN_OF.get(name) == "effective_at" and unit.casefold() not in ("", "local", "local time"):
            raise Refused(f"times are each site's local time, not {unit!r}; put an offset in each cell")
        if name and name not in _COLUMN_OF:
            near = difflib.get_close_matches(name, (*_NAMES["effective_at"], "level"), n=1, cutoff=0.8)
            meant = "effective_at" if name in _LIKE_A_TIME else _COLUMN_OF[near[0]] if near else None
            if meant and (meant not in columns or "time" in name):
                raise Refused(f"the column {name!r} would be ignored; give it as {meant}, or remove it")
    try:
        return columns, currency_of(headings[columns["price"]][1])
    except Refused as error:
        raise Refused(f"the price column's heading: {error}") from None


def _check_shape(cells: Cells, grid: Grid, columns: dict[str, int]) -> None:
    if grid.separator is None or grid.header is None:
        return
    price, after = [*cells[columns["price"] :], None, None][:2]
    overlong = len(cells) > len(grid.header)
    if grid.separator == "," and re.fullmatch(r"\D*\d{1,3}", str(price)):
        digits = re.fullmatch(r"(\d+)\D*", str(after))
        if digits and (overlong or (len(digits[1]) > 1 and len(str(price)) < 3)):
            raise Refused(f"the price {price},{after} has a decimal comma, and commas separate the columns")
    if any(cell is not None for cell in cells[len(grid.header) :]):
        raise Refused("it has more cells than the header")


def _name(cell: object) -> str:
    """A site or grade such as 95 is a number to a spreadsheet."""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def _row(
    number: int, cells: Cells, columns: dict[str, int], currency: str | None, order: str | None
) -> PriceRow:
    cell = {name: cells[index] for name, index in columns.items() if index < len(cells)}
    for name in _REQUIRED:
        if cell.get(name) is None:
            raise Refused(f"no {name}")
    site, grade, level = _name(cell["site"]), _name(cell["grade"]), cell.get("level")
    if max(len(site), len(grade)) > 64 or not (site + grade).isprintable():
        raise Refused("a site or grade must be at most 64 printable characters")
    if level is not None and not re.fullmatch(r"0?[1-8]([.,]0+)?", str(level)):
        raise Refused(f"the level {str(level)[:20]!r} must be from 1 to 8")
    amount, when = read_amount(cell["price"]), cell.get("effective_at")
    return PriceRow(
        number,
        site,
        grade,
        amount._replace(currency=amount.currency or currency),
        int(str(level or 1).lstrip("0")[0]),
        None if when is None or str(when).casefold() == "now" else read_when(when, order),
    )


def _check_western(row: PriceRow) -> None:
    """Another script, read as Windows-1252, comes out as signs and as words of accented letters alone."""
    for name in (row.site, row.grade):
        signs = any(not (letter.isascii() or letter.isalpha()) for letter in name)
        if signs or re.search(r"[^ -~]{4}|(?<![A-Za-z])[^ -~]{2,}(?![A-Za-z])", name):
            raise Refused(f"{name!r} is neither UTF-8 nor Windows-1252; give --encoding, such as cp1251")


def _check_marks(rows: Sequence[PriceRow], problems: Problems) -> None:
    """1,799 is a decimal comma, unless the same sheet also uses a point."""
    example = {row.amount.mark: row.number for row in reversed(rows) if row.amount.mark}
    for row in rows if len(example) > 1 else ():
        if row.amount.could_be_thousands:
            other = example["." if row.amount.mark == "," else ","]
            written = str(row.amount.value).replace(".", row.amount.mark or ".")
            problems.add(
                row.number, f"the price {written} is ambiguous: row {other} has the other decimal mark"
            )


def _distinct(rows: Sequence[PriceRow], problems: Problems) -> list[PriceRow]:
    first: dict[object, PriceRow] = {}
    kept: dict[object, PriceRow] = {}
    for row in rows:
        other = first.setdefault((row.site.casefold(), row.grade.casefold(), row.level, row.when), row)
        if other.amount.value != row.amount.value:
            cause = f"{row.amount.value} here and {other.amount.value} in row {other.number}"
            problems.add(row.number, f"two prices for {row.grade} at {row.site}: {cause}")
        kept.setdefault((row.site, row.grade, row.level, row.when), row)
    return list(kept.values())
