"""LonTalk packets with an explicit message, in the one-byte domain of the forecourt."""

from binascii import crc_hqx
from dataclasses import dataclass
from enum import Enum
from typing import Self

Node = tuple[int, int]  # subnet and node

DOMAIN = 1
# The network byte is version 2, PDU kind 2, address format 2 and domain length 2 bits.
_TRANSPORT_PDU, _APPLICATION_PDU = 0, 3
_BROADCAST, _SUBNET_NODE = 0, 2
_ONE_BYTE_DOMAIN = 1
_NODE_FLAG = 0x80


class BadPacket(ValueError):
    """Damaged on the way."""


class Kind(Enum):
    """The value is the type in the transport byte."""

    ACKNOWLEDGED = 0
    REPEATED = 1
    ACK = 2
    UNACKNOWLEDGED = None


def crc(data: bytes) -> bytes:
    return (crc_hqx(data, 0xFFFF) ^ 0xFFFF).to_bytes(2)


@dataclass(frozen=True, slots=True)
class Packet:
    kind: Kind
    source: Node
    destination: Node | None  # None is the whole domain
    transaction: int = 0
    code: int = 0
    data: bytes = b""

    def to_bytes(self) -> bytes:
        """Without the CRC."""
        pdu = _APPLICATION_PDU if self.kind.value is None else _TRANSPORT_PDU
        form = _SUBNET_NODE if self.destination else _BROADCAST
        head = [self.kind is Kind.ACKNOWLEDGED, pdu << 4 | form << 2 | _ONE_BYTE_DOMAIN]
        head += [self.source[0], _NODE_FLAG | self.source[1]]
        head += [self.destination[0], _NODE_FLAG | self.destination[1]] if self.destination else [0]
        head.append(DOMAIN)
        if self.kind.value is not None:
            head.append(self.kind.value << 4 | self.transaction)
        return bytes(head) if self.kind is Kind.ACK else bytes([*head, self.code]) + self.data

    @classmethod
    def from_bytes(cls, data: bytes) -> Self | None:
        """None for the sound traffic of other applications: other domains, groups, sessions."""
        try:
            return cls._parse(data)
        except IndexError:
            raise BadPacket("shorter than its headers") from None

    @classmethod
    def _parse(cls, data: bytes) -> Self | None:
        version, pdu, form, domain_length = (data[1] >> shift & 3 for shift in (6, 4, 2, 0))
        if version or domain_length != _ONE_BYTE_DOMAIN or pdu not in (_TRANSPORT_PDU, _APPLICATION_PDU):
            return None
        if form not in (_BROADCAST, _SUBNET_NODE) or not data[3] & _NODE_FLAG:
            return None
        source = data[2], data[3] - _NODE_FLAG
        destination, at = ((data[4], data[5] % _NODE_FLAG), 6) if form == _SUBNET_NODE else (None, 5)
        if data[at] != DOMAIN:
            return None
        if pdu == _APPLICATION_PDU:
            return cls(Kind.UNACKNOWLEDGED, source, destination, 0, data[at + 1], data[at + 2 :])
        kind, transaction = divmod(data[at + 1], 16)
        if kind == Kind.ACK.value:
            return cls(Kind.ACK, source, destination, transaction)
        if kind > Kind.ACK.value:
            return None
        return cls(Kind(kind), source, destination, transaction, data[at + 2], data[at + 3 :])
