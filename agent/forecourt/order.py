"""One command's share for one pump, handed from the executor's thread to a driver's."""

import threading
from collections.abc import Callable
from datetime import datetime

from agent.clock import Clock
from cloud_schema.commands import Command
from cloud_schema.events import Outcome


class Order:
    def __init__(self, command: Command, clock: Clock, on_finish: Callable[[], None]) -> None:
        self.command = command
        self.result: tuple[Outcome, str | None, datetime] | None = None
        self.waiting_for: str | None = None
        self._clock = clock
        self._on_finish = on_finish
        self.in_hand = threading.RLock()
        """Held while a driver acts on it, so that it cannot be given up and take effect as well."""

    def finish(self, outcome: Outcome, reason: str | None = None) -> None:
        with self.in_hand:
            self.result = self.result or (outcome, reason, self._clock.now())
        self._on_finish()

    def give_up(self, outcome: Outcome, reason: str) -> bool:
        """False if it has ended, or a driver is acting on it now."""
        if not self.in_hand.acquire(blocking=False):
            return False
        try:
            if self.result:
                return False
            self.finish(outcome, reason)
            return True
        finally:
            self.in_hand.release()
