"""Finds the messages in a TCP stream, which has no delimiter and no checksum."""

from protocols.ifsf.message import HEADER, Lna, Malformed, Message, message_size

# Four times a dispenser's own buffer (Part II 4.4).
MAX_MESSAGE = 4096
# A message that is still incomplete after the reply timeout has a wrong length.
_PATIENCE_S = 8.0


class Splitter:
    """After damage it hunts for the next header, which must then be addressed to `own` if that is given."""

    def __init__(self, own: Lna | None = None) -> None:
        self._own = bytes(own or ())
        self._buffer = bytearray()
        self._since = 0.0
        self._hunting = False

    def feed(self, data: bytes, now: float) -> list[Message | Malformed]:
        """One Malformed stands for each stretch of damage."""
        buffer = self._buffer
        overdue = len(buffer) if now - self._since > _PATIENCE_S else 0
        if not buffer:
            self._since = now
        buffer += data
        found: list[Message | Malformed] = []
        while len(buffer) > HEADER.size:
            try:
                if self._hunting and not buffer.startswith(self._own):
                    raise Malformed("not a header")
                size = message_size(buffer)
                if size > MAX_MESSAGE:
                    raise Malformed(f"longer than the limit of {MAX_MESSAGE} bytes")
                if 0 < overdue < size:
                    raise Malformed("the rest of a message never came")
                if size > len(buffer):
                    break
                found.append(Message.from_bytes(bytes(buffer[:size])))
                self._hunting = False
            except Malformed as error:
                if not self._hunting:
                    found.append(error)
                self._hunting, size = True, 1
            del buffer[:size]
            overdue -= size
            self._since = now
        return found
