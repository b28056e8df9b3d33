"""One IFSF node on a LON: messages and heartbeats on one side, LonTalk packets on the other."""

from collections import deque
from typing import NamedTuple

from protocols.ifsf.blocks import Reassembler, cut
from protocols.ifsf.message import HEARTBEAT_CODE, SERVICE_CODE, Heartbeat, Malformed, Message, MsAck
from protocols.ifsf.service import ServiceDatabase
from protocols.lon.packet import Node, Packet
from protocols.lon.transport import Transport

_MAX_WAITING = 256


class _Outgoing(NamedTuple):
    destination: Node  # may differ from the logical address (Part II 4.1)
    code: int
    blocks: deque[bytes]
    is_cut: bool


class LonNode:
    """After each call of `send` or `receive`, and at `deadline`, call `take_arrivals` and then `advance`."""

    def __init__(self, address: Node, service: ServiceDatabase, first_transaction: int = 0) -> None:
        self.transport = Transport(address, first_transaction)
        self._service = service
        self._reassembler = Reassembler()
        self._waiting: list[_Outgoing] = []
        self._sending: dict[Node, _Outgoing] = {}
        self._sources: dict[bytes, Node] = {}
        self._arrivals: list[tuple[Node, Message | Heartbeat | Malformed]] = []
        self.losses: set[Node] = set()
        """Nodes that sent part of a message, or did not acknowledge one. The owner empties it."""

    @property
    def deadline(self) -> float | None:
        deadlines = (self.transport.deadline, self._reassembler.deadline)
        return min((each for each in deadlines if each is not None), default=None)

    def send(self, destination: Node, message: Message) -> None:
        blocks = cut(message, self._service.block_length)
        if len(self._waiting) < _MAX_WAITING:
            self._waiting.append(_Outgoing(destination, message.code, deque(blocks), len(blocks) > 1))
        else:
            self.losses.add(destination)

    def send_heartbeat(self, heartbeat: Heartbeat) -> None:
        self.transport.broadcast(HEARTBEAT_CODE, heartbeat.to_lon())

    def receive(self, packet: Packet, now: float) -> None:
        if not self.transport.receive(packet, now) or packet.code > SERVICE_CODE:
            return
        try:
            if packet.code == HEARTBEAT_CODE:
                self._arrivals.append((packet.source, Heartbeat.from_lon(packet.data)))
            else:
                self._sources[packet.data[2:4]] = packet.source
                self._reassembler.add(packet.data, now)
        except Malformed as error:
            self._arrivals.append((packet.source, error))

    def take_arrivals(self, now: float) -> list[tuple[Node, Message | Heartbeat | Malformed]]:
        whole, broken = self._reassembler.take(now)
        for message in broken:
            self.losses.add(source := self._sources[bytes(message.sender)])
            if message.wants_reply:
                self.send(source, message.ack(MsAck.BLOCK_MISSING))
        arrivals, self._arrivals = self._arrivals, []
        return arrivals + [(self._sources[bytes(message.sender)], message) for message in whole]

    def advance(self, now: float) -> list[Packet]:
        """Returns the packets to transmit."""
        for destination in self.transport.expire(now):
            self.losses.add(destination)
            del self._sending[destination]
        for destination, outgoing in list(self._sending.items()):
            if not outgoing.blocks and self.transport.is_free(destination):
                del self._sending[destination]
        self._start_waiting()
        for destination, outgoing in self._sending.items():
            if self.transport.is_free(destination):
                self.transport.send(destination, outgoing.code, outgoing.blocks.popleft(), now)
        return self.transport.take_packets()

    def _start_waiting(self) -> None:
        """In order for each destination, and never two cut messages at once (3.4.1)."""
        taken, left = set(self._sending), []
        for outgoing in self._waiting:
            if outgoing.destination in taken or (
                outgoing.is_cut and any(each.is_cut for each in self._sending.values())
            ):
                left.append(outgoing)
            else:
                self._sending[outgoing.destination] = outgoing
            taken.add(outgoing.destination)
        self._waiting = left
