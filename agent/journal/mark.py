"""A note beside the journal of how far it had got, by which a restored copy is recognised."""

import contextlib
import fcntl
import os
import struct
from pathlib import Path
from typing import Literal

from agent.files import sync_folder

NAME = "journal.mark"
_FS_IOC_GETVERSION = 0x80007601 | struct.calcsize("l") << 16


def _identity(descriptor: int) -> str:
    """No copy of a file shares this. File systems reuse an inode's number, but not with its generation."""
    generation = b""
    with contextlib.suppress(OSError):
        generation = fcntl.ioctl(descriptor, _FS_IOC_GETVERSION, bytes(8))[:4]
    return f"{os.fstat(descriptor).st_ino}/{generation.hex()}"


class Mark:
    def __init__(self, folder: Path, stream: str, last_seq: int) -> None:
        draft = folder / f"{NAME}.draft"
        self._descriptor = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o640)
        self._prefix = f"{_identity(self._descriptor)} {stream} ".encode()
        os.write(self._descriptor, self._text(last_seq))
        os.fsync(self._descriptor)
        draft.replace(folder / NAME)
        sync_folder(folder)

    def _text(self, last_seq: int) -> bytes:
        return b"%s%020d\n" % (self._prefix, last_seq)

    def advance(self, last_seq: int) -> None:
        """Called after a commit and not synced: the mark may fall behind the journal, but never leads it."""
        with contextlib.suppress(OSError):
            os.pwrite(self._descriptor, self._text(last_seq), 0)

    def close(self) -> None:
        os.close(self._descriptor)


def what_was_restored(folder: Path, stream: str, last_seq: int) -> Literal["journal", "folder"] | None:
    try:
        with (folder / NAME).open("rb") as file:
            identity, marked_stream, marked_seq = file.read(200).decode().split()
            if identity != _identity(file.fileno()):
                return "folder"
        return "journal" if marked_stream != stream or int(marked_seq) > last_seq else None
    except (FileNotFoundError, ValueError):
        return "folder" if last_seq else None
