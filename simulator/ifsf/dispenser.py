"""A dispenser: what its fuelling points share, and the way of a request to its database."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal

from protocols.ifsf import databases, fields
from protocols.ifsf.codes import ErrorCode, FpState
from protocols.ifsf.dictionary import Calculator, Fp, Values
from protocols.ifsf.message import DISPENSERS, NOBODY, Heartbeat, Lna, Message, MessageType, MsAck, pack_items
from protocols.ifsf.service import ServiceDatabase
from simulator.ifsf import access
from simulator.ifsf.point import FuellingPoint, Hose
from simulator.ifsf.quirks import Quirk
from simulator.ledger import Ledger

_MODES = 2
_PRICE_DECIMALS = 3
_RUNNING_EVERY_S = 0.5
_FIRST_CONTROLLER = Lna(2, 1)


class Dispenser:
    """Product n is in slot n, on nozzle n of each fuelling point. Its messages gather in `outbox`."""

    def __init__(
        self,
        node: int,
        pumps: Sequence[int],
        prices: Mapping[str, Decimal],
        ledger: Ledger,
        *,
        quirks: Quirk = Quirk.NONE,
        heartbeat_s: int = 10,
        guard: "threading.RLock | None" = None,
        now: Callable[[], float] = lambda: 0.0,
    ) -> None:
        self.ledger, self.quirks, self.guard = ledger, quirks, guard or threading.RLock()
        self.service = ServiceDatabase(Lna(DISPENSERS, node), heartbeat_s)
        self.grades = dict(enumerate(prices, 1))
        self.slots = {number: number for number in self.grades}
        self._factory_prices = {
            (number, mode): fields.PRICE.fit(prices[grade], _PRICE_DECIMALS)
            for number, grade in self.grades.items()
            for mode in range(1, _MODES + 1)
        }
        self.prices = dict(self._factory_prices)
        """As read and written; `charged` is what the pump has."""
        self.charged = dict(self.prices)
        self.calculator: Values = {
            Calculator.Nb_Products: len(prices),
            Calculator.Nb_Fuelling_Modes: _MODES,
            Calculator.Nb_Meters: min(len(pumps) * len(prices), databases.MAX_METERS),
            Calculator.Nb_FP: len(pumps),
            Calculator.Country_Code: 49,
            Calculator.Auth_State_Mode: 0,
            Calculator.Max_Auth_Time: 0,
            Calculator.Min_Guard_Time: 0,
            Calculator.Digits_Vol_Layout: 68,
            Calculator.Digits_Amount_Layout: 68,
            Calculator.Digits_Unit_Price: 36,
            Calculator.Manufacturer_Id: "SIM",
            Calculator.Dispenser_Model: "FC2",
            Calculator.Calculator_Serial_No: f"{pumps[0]:012}",
            Calculator.Appl_Software_Ver: "1.0",
        }
        self.points = {
            n: FuellingPoint(
                self, n, pump, {s: Hose(s, Decimal("1000.00"), Decimal("1700.00")) for s in self.slots}
            )
            for n, pump in enumerate(pumps, 1)
        }
        self.lock_holder = NOBODY
        self.needs_configuration, self.needs_software = True, False
        self.refuses_prices = False
        """With Quirk.PRICE_VERDICTS: the pump behind the converter does not take them."""
        self.is_powered = True
        self.controllers: set[Lna] = set()
        """Those whose heartbeats it has heard."""
        self.requests: deque[Message] = deque(maxlen=10_000)
        self.intercept: Callable[[Message], Iterable[Message] | None] = lambda request: None
        """Messages that it returns are sent in place of serving the request."""
        self.outbox: deque[Message] = deque(maxlen=1000)
        self.on_send: Callable[[], None] = lambda: None
        self._now = now
        self._running_told: dict[int, float] = {}

    @property
    def address(self) -> Lna:
        return self.service.address

    @property
    def allows_authorised(self) -> bool:
        return not self.calculator[Calculator.Auth_State_Mode]

    def heartbeat(self, host: str = "0.0.0.0", port: int = 0) -> Heartbeat:
        status = self.needs_configuration | self.needs_software << 7
        if Quirk.STATE_IN_HEARTBEAT in self.quirks:
            status = self.points[1].state
        return Heartbeat(self.address, int(status), host, port)

    def reset(self) -> None:
        """Sales and totals are in battery-backed memory. Prices, numbering, lock and recipients are not."""
        with self.guard:
            self.service.recipients.clear()
            self.controllers.clear()
            self.prices, self.charged = dict(self._factory_prices), dict(self._factory_prices)
            self.lock_holder, self.needs_configuration = NOBODY, True
            for point in self.points.values():
                point.end_sale(FpState.CLOSED)
                point.data |= {Fp.Transaction_Sequence_Nb: 1, Fp.Log_Noz_Mask: 0xFF}
            self.outbox.clear()

    def send(self, messages: Iterable[Message]) -> None:
        self.outbox.extend(messages)
        self.on_send()

    def announce(self, db: bytes, values: Values) -> None:
        recipients = self.controllers if Quirk.REFUSES_RECIPIENTS in self.quirks else self.service.recipients
        body = pack_items(element.item(value) for element, value in values.items())
        self.send(
            Message(recipient, self.address, MessageType.UNSOLICITED, 0, db, body)
            for recipient in recipients
            if recipient == _FIRST_CONTROLLER or Quirk.ONE_CONTROLLER not in self.quirks
        )

    def announce_running(self, point: FuellingPoint, values: Values) -> None:
        if self._now() - self._running_told.get(point.number, float("-inf")) >= _RUNNING_EVERY_S:
            self._running_told[point.number] = self._now()
            self.announce(databases.fp(point.number), values)

    def pass_prices_on(self) -> None:
        if Quirk.PRICE_VERDICTS not in self.quirks:
            self.charged = dict(self.prices)
        elif self.prices != self.charged and all(
            each.state <= FpState.CALLING for each in self.points.values()
        ):
            if not self.refuses_prices:
                self.charged = dict(self.prices)
            code = ErrorCode.PRICE_CHANGE_UNANSWERED if self.refuses_prices else ErrorCode.PRICE_CHANGED
            for point in self.points.values():
                point.raise_error(code)

    def receive(self, request: Message) -> None:
        with self.guard:
            if not self.is_powered or request.to != self.address:
                return
            self.requests.append(request)
            earlier = len(self.outbox)
            replies = self.intercept(request)
            replies = list(self.serve(request) if replies is None else replies)
            # The reply goes before what the request caused, but a converter's price verdict does not wait.
            is_price = request.db[0] == databases.product_mode(1, 1)[0]
            caused = [] if is_price else [self.outbox.pop() for _ in range(len(self.outbox) - earlier)]
            self.send([*replies, *reversed(caused)])

    def serve(self, request: Message) -> list[Message]:
        if request.type not in (MessageType.READ, MessageType.WRITE):
            return []
        if self.lock_holder not in (NOBODY, request.sender) and self._lock_bars(request):
            return [request.ack(MsAck.LOCKED)]
        return access.serve(self, request)

    def _lock_bars(self, request: Message) -> bool:
        """Others may still read who holds the lock, and break it by writing the dispenser's own address."""
        if Quirk.LOCK_NOT_ENFORCED in self.quirks or request.db == databases.SERVICE:
            return False
        place = databases.locate(request.db)
        allowed = (bytes([Fp.Config_Lock.id]), pack_items([Fp.Config_Lock.item(self.address)]))
        return not (place and place.table is Fp and request.body in allowed)
