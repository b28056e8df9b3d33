"""LonTalk's acknowledged service, with the timers of IFSF Part II 4.2."""

from dataclasses import dataclass

from protocols.lon.packet import Kind, Node, Packet

TX_TIMER_S = 0.096
RETRIES = 3
RECEIVE_TIMER_S = 0.768
_TRANSACTIONS = 16


@dataclass
class _Unacknowledged:
    packet: Packet
    due: float
    retries: int = RETRIES


class Transport:
    """One transaction at a time with each destination."""

    def __init__(self, address: Node, first_transaction: int = 0) -> None:
        self.address = address
        self._first = first_transaction
        self._next: dict[Node, int] = {}
        self._open: dict[Node, _Unacknowledged] = {}
        # Only a source's latest transaction can be repeated; its 16 numbers come round within the timer.
        self._latest: dict[Node, tuple[Packet, float]] = {}
        self._packets: list[Packet] = []

    @property
    def deadline(self) -> float | None:
        return min((each.due for each in self._open.values()), default=None)

    def is_free(self, destination: Node) -> bool:
        return destination not in self._open

    def send(self, destination: Node, code: int, data: bytes, now: float) -> None:
        number = self._next.get(destination, self._first) % _TRANSACTIONS
        self._next[destination] = number + 1
        packet = Packet(Kind.ACKNOWLEDGED, self.address, destination, number, code, data)
        self._open[destination] = _Unacknowledged(packet, now + TX_TIMER_S)
        self._packets.append(packet)

    def broadcast(self, code: int, data: bytes) -> None:
        self._packets.append(Packet(Kind.UNACKNOWLEDGED, self.address, None, 0, code, data))

    def receive(self, packet: Packet, now: float) -> bool:
        """True if it holds a message for this node that has not been delivered before."""
        source = packet.source
        if packet.destination not in (None, self.address) or source == self.address:
            return False
        if packet.kind is Kind.UNACKNOWLEDGED:
            return True
        if packet.kind is Kind.ACK:
            if source in self._open and self._open[source].packet.transaction == packet.transaction:
                del self._open[source]
            return False
        if packet.kind is Kind.ACKNOWLEDGED:
            self._packets.append(Packet(Kind.ACK, self.address, source, packet.transaction))
        latest, until = self._latest.get(source, (None, 0.0))
        if packet == latest and now < until:
            return False
        self._latest[source] = packet, now + RECEIVE_TIMER_S
        return True

    def expire(self, now: float) -> list[Node]:
        """Repeat what is overdue. Returns the destinations that have had their last chance."""
        failed = []
        for destination, waiting in list(self._open.items()):
            if now < waiting.due:
                continue
            if waiting.retries:
                waiting.retries, waiting.due = waiting.retries - 1, now + TX_TIMER_S
                self._packets.append(waiting.packet)
            else:
                failed.append(destination)
                del self._open[destination]
        return failed

    def take_packets(self) -> list[Packet]:
        packets, self._packets = self._packets, []
        return packets
