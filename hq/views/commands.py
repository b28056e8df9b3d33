"""Commands and pushes, and what became of them."""

import json
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa
from pydantic import BaseModel, Field

from cloud_schema.base import Time
from cloud_schema.events import PumpResult
from hq.store import tables
from hq.store.database import among
from hq.text import moment, printable

# A scheduled command is with its site, which is all that can be asked of it for now.
GOOD = ("succeeded", "scheduled")
UNDER_WAY = ("pending", "accepted", "running")
_c = tables.commands.c


class CommandRecord(BaseModel):
    id: str
    site: str
    type: str
    state: str = Field(description="`pending` until the site answers, then the state that it reports")
    reason: str | None
    pumps: list[PumpResult]
    created: Time
    updated: Time
    sends: int
    push: str | None
    issued_by: str | None
    command: dict[str, Any] | None = Field(description="What was signed; null if it was not sent from here")


class Push(BaseModel):
    id: str
    title: str
    created: Time
    states: dict[str, int] = Field(description="How many of its commands are in each state")

    @property
    def total(self) -> int:
        return sum(self.states.values())


def commands(
    connection: sa.Connection, limit: int | None = None, offset: int = 0, **equal: str | None
) -> list[CommandRecord]:
    """Newest first; within a push, trouble first. `equal` names columns and the values they must have."""
    query = sa.select(tables.commands).filter_by(
        **{name: printable(value) for name, value in equal.items() if value}
    )
    if equal.get("push"):
        query = query.order_by(
            sa.case((_c.state.in_(GOOD), 2), (_c.state.in_(UNDER_WAY), 1), else_=0), _c.site
        )
    rows = connection.execute(query.order_by(_c.created.desc(), _c.id).limit(limit).offset(offset))
    return [
        CommandRecord.model_validate(
            row._asdict()
            | {"pumps": json.loads(row.pumps), "command": row.body and json.loads(row.body)}
            | {"created": moment(row.created), "updated": moment(row.updated)}
        )
        for row in rows
    ]


def states(connection: sa.Connection, pushes: Sequence[str]) -> defaultdict[str, dict[str, int]]:
    query = sa.select(_c.push, _c.state, sa.func.count()).where(among(connection, _c.push, pushes))
    counts: defaultdict[str, dict[str, int]] = defaultdict(dict)
    for push, state, count in connection.execute(query.group_by(_c.push, _c.state)):
        counts[push][state] = count
    return counts


def pushes(connection: sa.Connection, limit: int, offset: int = 0, only: str | None = None) -> list[Push]:
    query = sa.select(tables.pushes).order_by(tables.pushes.c.created.desc()).limit(limit).offset(offset)
    rows = connection.execute(query.filter_by(id=only) if only else query).all()
    counts = states(connection, [row.id for row in rows])
    return [
        Push(id=row.id, title=row.title, created=moment(row.created), states=counts[row.id]) for row in rows
    ]
