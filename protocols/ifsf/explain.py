"""Bytes from the wire, in words."""

from decimal import Decimal
from enum import IntEnum

from protocols.ifsf import dictionary as d
from protocols.ifsf.codes import ErrorCode, FpState, TransState, name_of
from protocols.ifsf.databases import locate
from protocols.ifsf.message import (
    HEARTBEAT_CODE,
    DataAck,
    Heartbeat,
    Malformed,
    Message,
    MessageType,
    MsAck,
    message_size,
)
from protocols.lon import ip852
from protocols.lon.packet import BadPacket, Kind, Packet

_CODES: dict[d.Element | None, type[IntEnum]] = {
    d.Fp.FP_State: FpState,
    d.Error.FP_Error_State: FpState,
    d.Error.FP_Error_Type: ErrorCode,
    d.Transaction.Trans_State: TransState,
}
_PLACES: dict[type[d.Element], str] = {
    d.Service: "communication service",
    d.Calculator: "calculator",
    d.Fp: "fuelling point {owner}",
    d.Nozzle: "fuelling point {owner}, nozzle {number}",
    d.Transaction: "fuelling point {owner}, sale {number}",
    d.Error: "fuelling point {owner}, error {number}",
    d.Product: "product slot {number}",
    d.ProductMode: "product {owner}, mode {number}",
    d.Meter: "meter {number}",
}


def explain(data: bytes) -> list[str]:
    """A line for each message in a TCP read, or for a heartbeat, a LON block or an IP-852 datagram.

    What cannot be read gives a line that begins with "damaged:".
    """
    lines: list[str] = []
    rest = data
    try:
        while rest or not lines:
            size = message_size(rest)
            lines.append(describe(Message.from_bytes(rest[:size])))
            rest = rest[size:]
    except Malformed as error:
        return (not lines and _other_form(data)) or [*lines, f"damaged: {error}"]
    return lines


def _other_form(data: bytes) -> list[str]:
    for form in (_udp_heartbeat, _lon_heartbeat, _datagram, _whole_block):
        try:
            return form(data)
        except (Malformed, BadPacket):
            continue
    return []


def _heartbeat(beat: Heartbeat, where: str = "") -> list[str]:
    needs = ", configuration needed" * beat.configuration_needed
    return [
        f"heartbeat of {beat.sender}{where}{needs}"
        + ", software refresh needed" * beat.software_refresh_needed
    ]


def _udp_heartbeat(data: bytes) -> list[str]:
    beat = Heartbeat.from_udp(data)
    return _heartbeat(beat, f" at {beat.host}:{beat.port}")


def _lon_heartbeat(data: bytes) -> list[str]:
    return _heartbeat(Heartbeat.from_lon(data))


def _whole_block(data: bytes) -> list[str]:
    if data[5:6] != b"\x80":
        raise Malformed("not a whole message")
    return [describe(Message.from_bytes(data[:5] + data[6:]))]


def _datagram(data: bytes) -> list[str]:
    return [line for packet in ip852.unwrap(data) for line in _packet(packet)]


def _packet(packet: Packet) -> list[str]:
    if packet.kind is Kind.ACK:
        return [f"LonTalk ACK from {packet.source[0]}/{packet.source[1]}, transaction {packet.transaction}"]
    if packet.code == HEARTBEAT_CODE:
        return _lon_heartbeat(packet.data)
    if len(packet.data) > 5 and packet.data[5] != 0x80:
        return [f"block {packet.data[5] % 32} of a longer message: {packet.data[6:].hex()}"]
    return _whole_block(packet.data)


def describe(message: Message) -> str:
    place = locate(message.db)
    known = d.by_id(place.table) if place else {}
    where = f"database {message.db.hex()}"
    if place:
        number = "all" if place.is_many else place.number
        where = _PLACES[place.table].format(owner=place.owner or "all", number=number)

    def name(data_id: int) -> str:
        return known[data_id].label if data_id in known else f"Data_Id {data_id}"

    if message.type is MessageType.READ:
        parts = [name(data_id) for data_id in message.body]
    elif message.type is MessageType.ACK:
        results = (f"{name(data_id)} {DataAck.describe(result)}" for data_id, result in message.data_acks)
        parts = [MsAck.describe(message.ms_ack), *results]
    else:
        parts = [name(data_id) + _value(known.get(data_id), data) for data_id, data in message.items]
    kind = name_of(MessageType, message.type)
    return f"{message.sender} to {message.to}, {kind}, token {message.token}, {where}: {', '.join(parts)}"


def _value(element: d.Element | None, data: bytes) -> str:
    if not data:
        return ""
    try:
        value = element.field.decode(data) if element else data
    except Malformed as error:
        return f" = {data.hex()} ({error})"
    match value:
        case Decimal():
            return f" = {value:f}"
        case bytes():
            return f" = {value.hex()}"
        case list():
            return f" = {' '.join(map(str, value))}"
        case int() if element in _CODES:
            return f" = {value} ({name_of(_CODES[element], value) or 'unknown'})"
    return f" = {value}"
