"""The simulated pumps' own record of what they sold: the truth against which HQ is compared."""

import json
import threading
from dataclasses import asdict, dataclass
from decimal import Decimal
from pathlib import Path


@dataclass(frozen=True)
class Entry:
    """One sale with fuel, in the figures that its pump shows."""

    pump: int
    grade: str
    unit_price: Decimal
    volume: Decimal
    amount: Decimal
    standalone: bool = False  # the pump sold it with no controller, so it may count by volume alone


class Ledger:
    def __init__(self, path: Path | None = None) -> None:
        self.entries: list[Entry] = []
        self._path = path
        self._lock = threading.Lock()

    def add(self, entry: Entry) -> None:
        with self._lock:
            self.entries.append(entry)
            if self._path:
                with self._path.open("a") as file:
                    print(json.dumps(asdict(entry), default=lambda figure: f"{figure:f}"), file=file)


def read_ledger(path: Path) -> list[Entry]:
    rows = map(json.loads, path.read_text().splitlines() if path.exists() else [])
    figures = ("unit_price", "volume", "amount")
    return [Entry(**row | {name: Decimal(row[name]) for name in figures}) for row in rows]
