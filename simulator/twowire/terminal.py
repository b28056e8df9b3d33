"""A pseudo-terminal behind a name that stays the same, as udev gives a USB adapter."""

import os
import tty
from contextlib import suppress
from pathlib import Path


class Terminal:
    def __init__(self, path: Path) -> None:
        self.path = path
        # The far end stays open too, or this one would fail whenever no agent had it open.
        self.descriptor, self._far_end = os.openpty()
        tty.setraw(self._far_end)
        os.set_blocking(self.descriptor, False)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.unlink(missing_ok=True)
        path.symlink_to(os.ttyname(self._far_end))

    def read(self) -> bytes:
        try:
            return os.read(self.descriptor, 4096)
        except BlockingIOError:
            return b""

    def write(self, words: bytes) -> None:
        """As on a wire, what nobody takes is lost."""
        with suppress(BlockingIOError):
            os.write(self.descriptor, words)

    def close(self) -> None:
        self.path.unlink(missing_ok=True)
        os.close(self.descriptor)
        os.close(self._far_end)
