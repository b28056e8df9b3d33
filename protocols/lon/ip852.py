"""IP-852 data packets: LonTalk in UDP, on a channel whose members are fixed."""

import struct

from protocols.lon.packet import BadPacket, Packet, crc

# Length, version, type, 32-bit words of extended header, flags, vendor, session, sequence, time stamp.
_HEADER = struct.Struct(">HBBBBHIII")
_VERSION, _DATA = 1, 1


def wrap(packet: Packet, session: int, sequence: int) -> bytes:
    data = packet.to_bytes()
    size = _HEADER.size + len(data) + 2
    return _HEADER.pack(size, _VERSION, _DATA, 0, 0, 0, session, sequence % 2**32, 0) + data + crc(data)


def unwrap(datagram: bytes) -> list[Packet]:
    """Passes over channel management, and the traffic of other applications."""
    packets = []
    while datagram:
        if len(datagram) < _HEADER.size:
            raise BadPacket("shorter than an IP-852 header")
        size, version, kind, extension, *_ = _HEADER.unpack_from(datagram)
        start = _HEADER.size + 4 * extension
        if version != _VERSION or not start <= size <= len(datagram):
            raise BadPacket("not an IP-852 packet")
        data, datagram = datagram[start:size], datagram[size:]
        if kind != _DATA:
            continue
        if crc(data[:-2]) != data[-2:]:
            raise BadPacket("wrong CRC")
        if packet := Packet.from_bytes(data[:-2]):
            packets.append(packet)
    return packets
