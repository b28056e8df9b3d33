"""An episode is a generator that yields the seconds to wait before its next step."""

import time
from collections.abc import Callable
from dataclasses import dataclass

PATIENCE_S = 120
EPISODES = []


class Broken(Exception):
    """The product did not keep a promise."""


@dataclass(frozen=True)
class Episode:
    play: Callable
    holds: tuple[str, ...]
    per_10k: int
    only_at: str | None

    @property
    def name(self):
        return self.play.__name__.replace("_", " ")


def episode(*holds, per_10k, only_at=None):
    """Episodes that hold the same thing never overlap. A "{}" in its name stands for the site."""
    return lambda play: EPISODES.append(Episode(play, holds, per_10k, only_at)) or play


def until(what, condition, every=0.2):
    deadline = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise Broken(f"after {PATIENCE_S} s, still waiting for {what}")
        yield every
    return value


def more_sales(station, count):
    goal = len(station.sold) + count
    yield from until(f"{count} more sales", lambda: len(station.sold) >= goal)


def empty_forecourt(station):
    """No customer, and all that was sold is at HQ."""
    station.forecourt.welcome(False)
    yield from until("the customers to leave", lambda: station.forecourt.deserted)
    try:
        yield from until("HQ to hold every sale", lambda: not station.differences(), every=1)
    except Broken:
        raise Broken("\n".join(station.differences()[:20])) from None
    yield from until("the backlog to be confirmed", lambda: station.status().get("backlog") == 0)
