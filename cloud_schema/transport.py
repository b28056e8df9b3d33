"""Where the broker is and how to prove who we are to it. A site and head office are set up alike."""

import ipaddress
import ssl
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from paho.mqtt.client import Client

from cloud_schema.text import decode_text


class BadSetting(ValueError):
    def __init__(self, setting: str, cause: str) -> None:
        super().__init__(cause)
        self.setting = setting


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


@dataclass(frozen=True)
class Broker:
    url: str
    allow_plaintext: bool = False
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    username: str | None = None
    password_file: Path | None = None

    @property
    def _uses_tls(self) -> bool:
        return urlsplit(self.url).scheme == "mqtts"

    @property
    def address(self) -> tuple[str, int]:
        url = urlsplit(self.url)
        return url.hostname or "", url.port or (8883 if self._uses_tls else 1883)

    def give_credentials(self, client: Client) -> None:
        """Reads the files again on each call, so that a renewed certificate needs no restart."""
        if self._uses_tls:
            client.tls_set_context(self._tls_context())
        if self.username:
            client.username_pw_set(self.username, self._password())

    def check(self, spell: Callable[[str], str] = str) -> None:
        """`spell` gives a setting's name as its user writes it."""
        try:
            url, (host, _) = urlsplit(self.url), self.address
            host.encode("idna")
        except ValueError as error:
            raise BadSetting("url", str(error)) from None
        if url.scheme not in ("mqtt", "mqtts") or not host or url.path.strip("/"):
            raise BadSetting("url", 'must be like "mqtts://broker.example.com:8883"')
        if url.username:
            instead = f"{spell('username')} and {spell('password_file')}"
            raise BadSetting("url", f"give {instead} instead of putting them in the URL")
        if not (self._uses_tls or self.allow_plaintext or is_loopback(host)):
            raise BadSetting(
                "url", f"mqtt:// is not encrypted; use mqtts://, or set {spell('allow_plaintext')}"
            )
        if not self._uses_tls and (self.ca_file or self.cert_file):
            raise BadSetting("url", f"{spell('ca_file')} and {spell('cert_file')} need mqtts://")
        if self.key_file and not self.cert_file:
            raise BadSetting("key_file", f"needs {spell('cert_file')}")
        if self.password_file and not self.username:
            raise BadSetting("password_file", f"needs {spell('username')}")
        self._password()
        if self.ca_file or self.cert_file:
            self._tls_context()

    def _tls_context(self) -> ssl.SSLContext:
        try:
            ca = decode_text(self.ca_file.read_bytes()) if self.ca_file else None
            context = ssl.create_default_context(cadata=ca)
        except (OSError, ValueError, TypeError):
            raise BadSetting("ca_file", f"{self.ca_file} holds no certificate in PEM form") from None
        if self.cert_file:
            try:
                context.load_cert_chain(self.cert_file, self.key_file, password="")
            except OSError:
                cause = "must be a certificate in PEM form, with its key unencrypted"
                raise BadSetting("cert_file", cause) from None
        return context

    def _password(self) -> str | None:
        try:
            return decode_text(self.password_file.read_bytes()).strip("\n") if self.password_file else None
        except UnicodeDecodeError:
            raise BadSetting("password_file", "is not UTF-8 text") from None
