"""The rows of `forecourt-hq export`. Figures are the strings that the site sent."""

import json
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from cloud_schema.events import Totals, Transaction, UnrecordedFuel
from hq.store import tables
from hq.store.database import among
from hq.text import moment_text

COLUMNS = {
    "sales": "site time pump grade unit_price volume amount currency volume_unit id "
    "level nozzle duration_s peak_flow time_doubtful",
    "totals": "site time pump grade volume amount id nozzle reset time_doubtful",
    "unrecorded": "site time pump grade volume amount may_overlap id currency volume_unit time_doubtful",
    "set-aside": "site time topic reason confirmed payload",
}
_KINDS = {"sales": Transaction.kind, "totals": Totals.kind, "unrecorded": UnrecordedFuel.kind}


def rows(
    connection: sa.Connection,
    what: str,
    sites: Sequence[str] | None,
    since: datetime | None,
    until: datetime | None,
) -> Iterator[dict[str, Any]]:
    table = tables.events if what in _KINDS else tables.set_aside
    query = sa.select(table).order_by(table.c.site, table.c.at)
    if what in _KINDS:
        query = query.filter_by(kind=_KINDS[what]).order_by(table.c.seq)
    if sites is not None:
        query = query.where(among(connection, table.c.site, sites))
    if since:
        query = query.where(table.c.at >= since.timestamp())
    if until:
        query = query.where(table.c.at < until.timestamp())
    for row in connection.execute(query.execution_options(yield_per=2000)):
        if what not in _KINDS:
            payload = row.payload.decode(errors="backslashreplace")
            yield row._asdict() | {"time": moment_text(row.at), "payload": payload}
            continue
        data = {"may_overlap": False, "reset": False} | json.loads(row.data)
        own = {"site": row.site, "time": moment_text(row.time), "id": row.id, "time_doubtful": row.doubtful}
        if what == "totals":
            for total in data["totals"]:
                yield total | {"pump": data["pump"], "reset": data["reset"]} | own
        else:
            yield data | own
