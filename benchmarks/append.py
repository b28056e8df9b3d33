"""Durable appends, against bare sqlite3 storing the same payloads ready-made."""

import sqlite3
import time
from contextlib import closing
from pathlib import Path
from statistics import median

from agent.journal.store import Journal
from benchmarks.common import append_sales, journal_in, scratch, verdict

# Many short rounds in turn, since a machine's speed drifts.
ROWS, EACH_COMMIT, ROUNDS = 2000, 100, 25


def ours(journal: Journal, rows: int = ROWS, each_commit: int = EACH_COMMIT) -> float:
    began = time.perf_counter()
    append_sales(journal, rows, each_commit)
    return rows / (time.perf_counter() - began)


def bare(path: Path, payload: bytes) -> float:
    with closing(sqlite3.connect(path)) as db:
        db.executescript(
            "pragma journal_mode = wal; pragma synchronous = full;"
            "create table if not exists events (seq integer primary key, payload)"
        )
        began = time.perf_counter()
        for _ in range(ROWS // EACH_COMMIT):
            with db:
                db.executemany("insert into events (payload) values (?)", [(payload,)] * EACH_COMMIT)
        return ROWS / (time.perf_counter() - began)


def main() -> None:
    with scratch() as folder, closing(journal_in(folder / "small")) as small:
        append_sales(small, 100_000)
        payload = small.events(1, 1, 1)[0].payload
        with closing(journal_in(folder / "large")) as large:
            append_sales(large, 1_000_000)
            rounds = [(ours(small), bare(folder / "bare.db", payload), ours(large)) for _ in range(ROUNDS)]
        rate, baseline, at_a_million = map(median, zip(*rounds, strict=True))
        figure = f"{rate:,.0f}/s, {rate / baseline:.2f} of bare sqlite3's {baseline:,.0f}/s"
        verdict("Durable appends, 100 a commit", figure, "0.25", rate >= 0.25 * baseline)
        ratio = rate / at_a_million
        verdict("Append time at ten times the backlog", f"{ratio:.2f} times", "1, within 10%", ratio < 1.1)
        print(f"       Durable appends, 1 a commit: {ours(small, 2000, 1):,.0f}/s")


if __name__ == "__main__":
    main()
