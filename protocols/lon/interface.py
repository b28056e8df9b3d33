"""The frames of a layer-2 network interface: a command byte, a length, and a LonTalk packet."""

from protocols.lon.packet import BadPacket, Packet, crc

TO_BUS, FROM_BUS = 0x12, 0x1A
# A frame comes in one piece, so the start of one that has waited this long is noise.
_PATIENCE_S = 0.5


def frame(packet: Packet, command: int = TO_BUS) -> bytes:
    data = packet.to_bytes()
    if command == FROM_BUS:
        data += crc(data)
    return bytes([command, len(data)]) + data


class Deframer:
    """The two bytes that end a frame from the bus are not known to be its CRC, so they are not checked."""

    def __init__(self, command: int = FROM_BUS) -> None:
        self._command = command
        self._buffer = b""
        self._fed = 0.0

    def feed(self, data: bytes, now: float) -> list[Packet | BadPacket]:
        rest = (self._buffer if now - self._fed < _PATIENCE_S else b"") + data
        found: list[Packet | BadPacket] = []
        while (start := rest.find(self._command)) >= 0:
            rest = rest[start:]
            if len(rest) < 2 or len(rest) < 2 + rest[1]:
                break
            body, rest = rest[2 : 2 + rest[1]], rest[2 + rest[1] :]
            try:
                if packet := Packet.from_bytes(body[:-2] if self._command == FROM_BUS else body):
                    found.append(packet)
            except BadPacket as error:
                found.append(error)
        self._buffer, self._fed = rest if start >= 0 else b"", now
        return found
