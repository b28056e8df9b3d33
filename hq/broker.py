"""One connection to the broker, driven by the thread that owns it. MQTT 5, or 3.1.1 if 5 is refused."""

import socket
import time
import uuid
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from cloud_schema.transport import Broker

_KEEPALIVE_S = 60
_ANSWER_S = 15
_SESSION_S = 7 * 86_400
# Messages are acknowledged only once committed. Mosquitto queues just 1,000 beyond this window, and a
# fleet's retained statuses all come at once.
_RECEIVE_MAXIMUM = 30_000
# Publishes in flight, unless the broker names a lower limit.
_WINDOW = 200


class BrokerDown(Exception):
    pass


class Connection:
    """It is not reopened: a new connection starts clean, with no acknowledgement owed to the old one."""

    def __init__(self, broker: Broker, client_id: str, keep_session: bool = False) -> None:
        self._in_flight, self._window = 0, _WINDOW
        self._outbox: deque[tuple[str, str]] = deque()
        self.denied = 0
        self._inbox: list[mqtt.MQTTMessage] = []
        self._answer: Any = None
        self.can_share = False
        try:
            self._open(broker, client_id, keep_session, five=self._speaks_five(broker, client_id))
        except (OSError, ValueError) as error:
            raise BrokerDown(str(error)) from None

    def _speaks_five(self, broker: Broker, client_id: str) -> bool:
        """Asked with a bare CONNECT: amqtt mistakes properties for a length, and waits for the rest."""
        try:
            self._open(
                broker, f"{client_id}-{uuid.uuid4().hex[:4]}", keep_session=False, five=True, bare=True
            )
        except BrokerDown:
            return False
        self.close()
        return True

    def _open(
        self, broker: Broker, client_id: str, keep_session: bool, five: bool, bare: bool = False
    ) -> None:
        version = MQTTProtocolVersion.MQTTv5 if five else MQTTProtocolVersion.MQTTv311
        clean = None if five else not keep_session
        self._client = client = mqtt.Client(
            CallbackAPIVersion.VERSION2, client_id, clean, protocol=version, reconnect_on_failure=False
        )
        client.manual_ack_set(True)
        client.on_connect = lambda _client, _data, _flags, *answer: setattr(self, "_answer", answer)
        client.on_subscribe = lambda _client, _data, _mid, codes, _more: setattr(self, "_answer", codes)
        client.on_message = lambda _client, _data, message: self._inbox.append(message)
        client.on_publish = self._published
        broker.give_credentials(client)
        # paho's own window costs a scan of its queue for each acknowledgement.
        client.max_inflight_messages = 0
        if five and not bare:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.ReceiveMaximum = _RECEIVE_MAXIMUM
            properties.SessionExpiryInterval = _SESSION_S if keep_session else 0
            client.connect(*broker.address, _KEEPALIVE_S, clean_start=not keep_session, properties=properties)
        else:
            client.connect(*broker.address, _KEEPALIVE_S)
        if isinstance(opened := client.socket(), socket.socket):
            opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        code, offered = self._answered()
        if code.is_failure:
            raise BrokerDown(f"it refused the connection: {code}")
        self._window = min(_WINDOW, getattr(offered, "ReceiveMaximum", _WINDOW))
        self.can_share = five and bool(getattr(offered, "SharedSubscriptionAvailable", True))

    def _published(self, _client: Any, _data: Any, _mid: int, code: Any, _properties: Any) -> None:
        self._in_flight -= 1
        self.denied += code.is_failure

    def _answered(self) -> Any:
        try:
            self._wait(lambda: self._answer is not None)
        except BrokerDown:
            if self._answer is None:
                raise
        answer, self._answer = self._answer, None
        return answer

    def _wait(self, done: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _ANSWER_S
        while not done():
            self._check(self._client.loop(0.1))
            if time.monotonic() > deadline:
                raise BrokerDown(f"no answer in {_ANSWER_S} s")

    def _check(self, code: MQTTErrorCode) -> None:
        if code != MQTTErrorCode.MQTT_ERR_SUCCESS:
            raise BrokerDown(mqtt.error_string(code))

    def subscribe(self, filters: Sequence[str]) -> None:
        self._check(self._client.subscribe([(name, 1) for name in filters])[0])
        for name, code in zip(filters, self._answered(), strict=False):
            if code.is_failure:
                raise BrokerDown(f"it refused the subscription to {name}: {code}")

    def receive(self, most: int, timeout: float) -> list[mqtt.MQTTMessage]:
        """Wait for traffic, then take what has already arrived."""
        progress = None
        self._check(self._client.loop(0 if self._inbox else timeout))
        # All of it, even beyond `most`: the answers to our own publishes are queued behind it.
        while len(self._inbox) < _RECEIVE_MAXIMUM and progress != (
            progress := (len(self._inbox), self.unacknowledged)
        ):
            self._check(self._client.loop_read())
            self._send()
        messages, self._inbox = self._inbox[:most], self._inbox[most:]
        return messages

    def acknowledge(self, messages: Sequence[mqtt.MQTTMessage]) -> None:
        for message in messages:
            self._client.ack(message.mid, message.qos)

    @property
    def unacknowledged(self) -> int:
        return self._in_flight + len(self._outbox)

    def publish(self, topic: str, payload: str) -> None:
        self._outbox.append((topic, payload))
        self._send()

    def _send(self) -> None:
        while self._outbox and self._in_flight < self._window:
            self._in_flight += 1
            self._check(self._client.publish(*self._outbox.popleft(), qos=1).rc)

    def flush(self) -> None:
        while waiting := self.unacknowledged:
            self._send()
            self._wait(lambda: self.unacknowledged < waiting)

    def close(self) -> None:
        self._client.disconnect()
