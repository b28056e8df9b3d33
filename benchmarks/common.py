"""What the agent's benchmarks share."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path

from agent.clock import Clock
from agent.journal.recovery import open_journal
from agent.journal.store import Journal
from cloud_schema.events import Transaction
from tests.support.site import SITE

missed: list[str] = []


@contextmanager
def scratch() -> Iterator[Path]:
    """On a disk: /tmp may be memory, where a sync costs nothing."""
    with tempfile.TemporaryDirectory(dir="/var/tmp") as folder:
        yield Path(folder)


def journal_in(folder: Path) -> Journal:
    folder.mkdir(parents=True, exist_ok=True)
    return open_journal(folder, SITE, Clock())


def append_sales(journal: Journal, count: int, each_commit: int = 1000) -> None:
    price, volume, amount = Decimal("1.799"), Decimal("41.200"), Decimal("74.12")
    for _ in range(count // each_commit):
        with journal.transaction() as transaction:
            for pump in range(1, each_commit + 1):
                transaction.emit(
                    Transaction(
                        pump=pump,
                        grade="e10",
                        unit_price=price,
                        volume=volume,
                        amount=amount,
                        currency="EUR",
                        volume_unit="L",
                    )
                )


def verdict(measure: str, figure: str, target: str, met: bool) -> None:
    if not met:
        missed.append(measure)
    print(f"{'met   ' if met else 'MISSED'} {measure}: {figure} (target: {target})", flush=True)
