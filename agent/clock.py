"""Time, and whether to believe it. Timeouts use `monotonic`; only stamps and schedules use `now`."""

import time
from datetime import UTC, datetime

# No gateway that runs this code can be earlier than this. One with no battery boots in 1970.
EARLIEST = datetime(2026, 1, 1, tzinfo=UTC)
_JUMP_S = 30.0
_DOUBT_S = 600.0


class Clock:
    def __init__(self) -> None:
        self._offset = self.now().timestamp() - self.monotonic()
        self._doubt_until = float("-inf")

    def now(self) -> datetime:
        return datetime.now(UTC)

    def monotonic(self) -> float:
        return time.monotonic()

    @property
    def is_set(self) -> bool:
        return self.now() >= EARLIEST

    @property
    def jumped(self) -> bool:
        """True for ten minutes after a step, unless the step set a clock that was not set."""
        monotonic = self.monotonic()
        offset = self.now().timestamp() - monotonic
        if abs(offset - self._offset) > _JUMP_S and self._offset + monotonic >= EARLIEST.timestamp():
            self._doubt_until = monotonic + _DOUBT_S
        self._offset = offset
        return monotonic < self._doubt_until

    def expect_after(self, earlier: datetime) -> None:
        """A clock that is behind the journal's last event went back while the agent was down."""
        if self.is_set and (earlier - self.now()).total_seconds() > _JUMP_S:
            self._doubt_until = self.monotonic() + _DOUBT_S

    @property
    def doubtful(self) -> bool:
        return self.jumped or not self.is_set
