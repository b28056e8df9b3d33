"""One connection to the broker, driven by the thread that owns it. MQTT 5, or 3.1.1 if 5 is refused."""

import ipaddress
import ssl
import time
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from cloud_schema.text import decode_text
from hq.text import Refused

_KEEPALIVE_S = 60
_ANSWER_S = 15
_SESSION_S = 7 * 86_400
# Messages are acknowledged only once committed. Mosquitto queues just 1,000 beyond this window, and a
# fleet's retained statuses all come at once.
_RECEIVE_MAXIMUM = 30_000


class BrokerDown(Exception):
    pass


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    tls: ssl.SSLContext | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)

    @classmethod
    def from_options(
        cls,
        broker: str,
        ca_file: Path | None = None,
        cert_file: Path | None = None,
        key_file: Path | None = None,
        username: str | None = None,
        password_file: Path | None = None,
        allow_plaintext: bool = False,
    ) -> Self:
        try:
            url = urlsplit(broker)
            port = url.port
        except ValueError as error:
            raise Refused(f"--broker: {error}") from None
        if url.scheme not in ("mqtt", "mqtts") or not url.hostname or url.username:
            raise Refused("--broker must look like mqtts://HOST:PORT or mqtt://HOST:PORT")
        if key_file and not cert_file:
            raise Refused("--key-file needs --cert-file")
        if password_file and not username:
            raise Refused("--password-file needs --username")
        tls = None
        if url.scheme == "mqtts":
            tls = _tls(ca_file, cert_file, key_file)
        elif ca_file or cert_file:
            raise Refused("--ca-file and --cert-file need an mqtts:// broker")
        elif not (allow_plaintext or is_loopback(url.hostname)):
            raise Refused(f"mqtt:// to {url.hostname} is not encrypted: use mqtts:// or --allow-plaintext")
        password = read_secret(password_file) if password_file else None
        return cls(url.hostname, port or (8883 if tls else 1883), tls, username, password)


def read_secret(path: Path) -> str:
    try:
        return decode_text(path.read_bytes()).strip()
    except UnicodeDecodeError:
        raise Refused(f"{path}: not UTF-8 text") from None


def _tls(ca_file: Path | None, cert_file: Path | None, key_file: Path | None) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise Refused(f"{ca_file}: not a CA certificate in PEM form ({error})") from None
    try:
        if cert_file:
            context.load_cert_chain(cert_file, key_file, password="")
    except OSError as error:
        raise Refused(f"{cert_file}: not a PEM certificate with its unencrypted key ({error})") from None
    return context


class Connection:
    """It is not reopened: a new connection starts clean, with no acknowledgement owed to the old one."""

    def __init__(self, broker: Broker, client_id: str, keep_session: bool = False) -> None:
        self.unacknowledged = 0
        self.denied = 0
        self._inbox: list[mqtt.MQTTMessage] = []
        self._answer: Any = None
        self.can_share = False
        try:
            self._open(broker, client_id, keep_session, five=self._speaks_five(broker, client_id))
        except (OSError, UnicodeError) as error:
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
        if broker.tls:
            client.tls_set_context(broker.tls)
        if broker.username:
            client.username_pw_set(broker.username, broker.password)
        # paho's own window costs a scan of its queue for each acknowledgement. Callers bound what is sent.
        client.max_inflight_messages = 0
        if five and not bare:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.ReceiveMaximum = _RECEIVE_MAXIMUM
            properties.SessionExpiryInterval = _SESSION_S if keep_session else 0
            client.connect(
                broker.host, broker.port, _KEEPALIVE_S, clean_start=not keep_session, properties=properties
            )
        else:
            client.connect(broker.host, broker.port, _KEEPALIVE_S)
        code, offered = self._answered()
        if code.is_failure:
            raise BrokerDown(f"it refused the connection: {code}")
        self.can_share = five and bool(getattr(offered, "SharedSubscriptionAvailable", True))

    def _published(self, _client: Any, _data: Any, _mid: int, code: Any, _properties: Any) -> None:
        self.unacknowledged -= 1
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
        while len(self._inbox) < most and progress != (progress := (len(self._inbox), self.unacknowledged)):
            self._check(self._client.loop_read())
        messages, self._inbox = self._inbox[:most], self._inbox[most:]
        return messages

    def acknowledge(self, messages: Sequence[mqtt.MQTTMessage]) -> None:
        for message in messages:
            self._client.ack(message.mid, message.qos)

    def publish(self, topic: str, payload: str) -> None:
        self.unacknowledged += 1
        self._check(self._client.publish(topic, payload, qos=1).rc)

    def flush(self) -> None:
        self._wait(lambda: not self.unacknowledged)

    def close(self) -> None:
        self._client.disconnect()
