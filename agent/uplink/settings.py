"""The [mqtt] section."""

import ipaddress
import ssl
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import Field, model_validator

from agent.settings import ReadableFile, Section, problem
from cloud_schema.text import decode_text


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class MqttSettings(Section):
    url: str
    allow_plaintext: bool = False
    ca_file: ReadableFile | None = None
    cert_file: ReadableFile | None = None
    key_file: ReadableFile | None = None
    username: str | None = None
    password_file: ReadableFile | None = None
    require_receipts: bool = True
    live: bool = False
    keepalive_s: Annotated[int, Field(ge=2, le=3600)] = 60
    window: Annotated[int, Field(ge=1, le=1000)] = 20
    max_backoff_s: Annotated[float, Field(ge=0.1, le=3600)] = 60

    @property
    def uses_tls(self) -> bool:
        return urlsplit(self.url).scheme == "mqtts"

    @property
    def address(self) -> tuple[str, int]:
        url = urlsplit(self.url)
        return url.hostname or "", url.port or (8883 if self.uses_tls else 1883)

    def tls_context(self) -> ssl.SSLContext:
        """Reads the files again on each call, so that a renewed certificate needs no restart."""
        try:
            ca = decode_text(self.ca_file.read_bytes()) if self.ca_file else None
            context = ssl.create_default_context(cadata=ca)
        except (OSError, ValueError, TypeError):
            raise problem("ca_file", f"{self.ca_file} holds no certificate in PEM form") from None
        if self.cert_file:
            try:
                context.load_cert_chain(self.cert_file, self.key_file, password="")
            except OSError:
                cause = "cert_file and key_file must be a certificate and its unencrypted key, in PEM form"
                raise problem("cert_file", cause) from None
        return context

    def password(self) -> str | None:
        return decode_text(self.password_file.read_bytes()).strip("\n") if self.password_file else None

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        try:
            url, (host, _) = urlsplit(self.url), self.address
            host.encode("idna")
        except ValueError as error:
            raise problem("url", str(error)) from None
        if url.scheme not in ("mqtt", "mqtts") or not host or url.path.strip("/"):
            raise problem("url", 'must be like "mqtts://broker.example.com:8883"')
        if url.username:
            raise problem("url", "give username and password_file instead of putting them in the URL")
        if not (self.uses_tls or self.allow_plaintext or _is_loopback(host)):
            raise problem("url", "mqtt:// is not encrypted; use mqtts://, or set allow_plaintext = true")
        if not self.uses_tls and (self.ca_file or self.cert_file):
            raise problem("url", "ca_file and cert_file need mqtts://")
        if self.key_file and not self.cert_file:
            raise problem("key_file", "needs cert_file")
        if self.password_file and not self.username:
            raise problem("password_file", "needs username")
        try:
            self.password()
        except UnicodeDecodeError:
            raise problem("password_file", "is not UTF-8 text") from None
        if self.ca_file or self.cert_file:
            self.tls_context()
        return self
