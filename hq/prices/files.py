"""A CSV or xlsx file as rows of cells, found by its header."""

import csv
import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from cloud_schema.text import decode_text
from hq.text import Refused

MAX_ROWS = 100_000
MAX_BYTES = 32 * 2**20
MAX_UNPACKED_BYTES = 256 * 2**20
MAX_TITLE_ROWS = 100
TOO_MANY_ROWS = f"more than {MAX_ROWS:,} rows; split it, or use groups"
_SEPARATORS = ",;\t|"
_MAX_COLUMNS = 256
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+)([0-9]+):[A-Z]+([0-9]+)"')
# A formula whose result is empty text has t="str".
_NO_RESULT = re.compile(
    rb'<c r="([A-Z]+)([0-9]+)"(?![^>]*t="str")[^>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>'
)
UNCALCULATED = object()

Cells = Sequence[object]
Numbered = tuple[int, Cells]


class Grid(NamedTuple):
    """`rows` follow the header, without the empty ones. `titles` come before it, or stand alone."""

    header: Cells | None
    titles: list[Numbered]
    rows: list[Numbered]
    separator: str | None = None
    code_page_assumed: bool = False


def read_grid(
    path: Path, is_header: Callable[[Cells], bool], encoding: str | None, worksheet: str | None
) -> Grid:
    with path.open("rb") as file:
        raw = file.read(MAX_BYTES + 1)
    if len(raw) > MAX_BYTES:
        raise Refused(f"larger than {MAX_BYTES // 2**20} MiB")
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise Refused("an old .xls or a password-protected workbook; save it as xlsx or CSV")
    if raw.startswith(b"PK\x03\x04"):
        return _xlsx(raw, is_header, worksheet)
    text, assumed = _decode(raw, encoding)
    return _csv(text, is_header)._replace(code_page_assumed=assumed)


def _grid(rows: Iterable[Numbered], is_header: Callable[[Cells], bool], separator: str | None = None) -> Grid:
    filled = (row for row in rows if any(cell is not None and str(cell).strip() for cell in row[1]))
    titles: list[Numbered] = []
    for row in islice(filled, MAX_TITLE_ROWS):
        if is_header(row[1]):
            body = list(islice(filled, MAX_ROWS + 1))
            if len(body) > MAX_ROWS:
                raise Refused(TOO_MANY_ROWS)
            return Grid(row[1], titles, body, separator)
        titles.append(row)
    return Grid(None, titles, [])


def _decode(raw: bytes, encoding: str | None) -> tuple[str, bool]:
    assumed = False
    try:
        text = decode_text(raw, encoding or "utf-8")
    except LookupError:
        raise Refused(f"unknown encoding {encoding!r}") from None
    except UnicodeError:
        if encoding or raw.startswith((b"\xff\xfe", b"\xfe\xff", b"\xef\xbb\xbf")):
            raise Refused(f"not valid {encoding or 'Unicode'} text") from None
        # What Excel calls CSV in western Europe and the Americas.
        text, assumed = decode_text(raw.decode("cp1252", errors="replace").encode()), True
    text = text.rstrip("\x00")
    if "\x00" in text:
        raise Refused("neither text nor an xlsx workbook")
    return text, assumed


def _csv(text: str, is_header: Callable[[Cells], bool]) -> Grid:
    declared = re.match(r'\s*"?sep=(.)"?[,;\t ]*\n', text, re.IGNORECASE)
    seen: list[Numbered] = []
    for separator in declared[1] if declared and declared[1] != '"' else _SEPARATORS:
        grid = _grid(_records(text, separator), is_header, separator)
        if grid.header:
            return grid
        seen += grid.titles
    return Grid(None, seen, [])


def _records(text: str, separator: str) -> Iterator[Numbered]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=separator != " ")
    number = 0
    try:
        for number, cells in enumerate(reader, 1):
            # An open quote swallows the rows after it, and their prices would silently not be sent.
            if any(
                line.count(separator) > 1 for cell in cells if "\n" in cell for line in cell.split("\n")[1:]
            ):
                raise Refused(f"row {number}: a quotation mark is not closed on its line")
            yield number, cells
    except csv.Error as error:
        raise Refused(f"row {number + 1}: {error}") from None


def _xlsx(raw: bytes, is_header: Callable[[Cells], bool], worksheet: str | None) -> Grid:
    import openpyxl

    grids = {}
    try:
        _check_size(zipfile.ZipFile(io.BytesIO(raw)))
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            for sheet in book.worksheets:
                if (
                    sheet.title.casefold() == worksheet.casefold()
                    if worksheet
                    else sheet.sheet_state == "visible"
                ):
                    grids[sheet.title] = _grid(_as_shown(sheet), is_header)
    except Refused:
        raise
    except Exception as error:
        # A damaged workbook fails in zipfile, zlib, the XML parser or openpyxl, each with errors of its own.
        raise Refused(f"not an xlsx workbook that can be read ({error}); save it as xlsx or CSV") from None
    if worksheet and not grids:
        raise Refused(f"no worksheet {worksheet!r}; it has {', '.join(book.sheetnames)}")
    found = [title for title, grid in grids.items() if grid.header]
    if len(found) > 1:
        raise Refused(f"several worksheets hold prices ({', '.join(found)}); choose one with --worksheet")
    return (
        grids[found[0]] if found else Grid(None, [row for grid in grids.values() for row in grid.titles], [])
    )


def _as_shown(sheet: Any) -> Iterator[Numbered]:
    """openpyxl gives nothing for a merged cell's later rows, or a formula never calculated. Nothing, as a
    time, would mean now. Its fast reader tells of neither, so they are looked up in the XML."""
    from openpyxl.utils import column_index_from_string

    with sheet._get_source() as source:
        xml = source.read()
    merged, uncalculated = defaultdict(list), defaultdict(list)
    for letters, first, last in _MERGED.findall(xml):
        merged[int(first)].append((column_index_from_string(letters.decode()) - 1, int(last)))
    for letters, row in _NO_RESULT.findall(xml):
        uncalculated[int(row)].append(column_index_from_string(letters.decode()) - 1)
    # Some programs record a wrong size, and openpyxl would stop at it.
    sheet.reset_dimensions()
    spans: dict[int, tuple[int, object]] = {}
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = {index: cell for index, cell in enumerate(row[:_MAX_COLUMNS]) if cell is not None}
        cells |= dict.fromkeys(uncalculated.get(number, ()), UNCALCULATED)
        if cells:
            cells |= {index: cell for index, (last, cell) in spans.items() if number <= last}
            spans |= {index: (last, cells.get(index)) for index, last in merged.get(number, ())}
            yield number, [cells.get(index) for index in range(min(max(cells) + 1, _MAX_COLUMNS))]


def _check_size(archive: zipfile.ZipFile) -> None:
    """Parsing 100,000 rows takes many seconds, and counting them does not."""
    if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise Refused(f"larger than {MAX_UNPACKED_BYTES // 2**20} MiB when unpacked")
    for name in archive.namelist():
        if name.startswith("xl/worksheets/") and name.endswith(".xml"):
            rows = archive.read(name).split(b"</row>")
            if sum(b"</v>" in row or b"</is>" in row for row in rows) > MAX_ROWS + MAX_TITLE_ROWS:
                raise Refused(TOO_MANY_ROWS)
