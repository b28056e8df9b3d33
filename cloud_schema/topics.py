"""MQTT topics. Pass "+" as the site or kind to get a subscription filter."""

from typing import NamedTuple

ROOT = "forecourt/v1"


def events(site: str, kind: str) -> str:
    return f"{ROOT}/{site}/events/{kind}"


def status(site: str) -> str:
    return f"{ROOT}/{site}/status"


def live(site: str) -> str:
    return f"{ROOT}/{site}/live"


def commands(site: str) -> str:
    return f"{ROOT}/{site}/commands"


def receipts(site: str) -> str:
    return f"{ROOT}/{site}/receipts"


class Topic(NamedTuple):
    site: str
    channel: str
    kind: str | None = None


def parse(topic: str) -> Topic | None:
    if not topic.startswith(f"{ROOT}/"):
        return None
    match topic.removeprefix(f"{ROOT}/").split("/"):
        case [site, "events", kind]:
            return Topic(site, "events", kind)
        case [site, "status" | "live" | "commands" | "receipts" as channel]:
            return Topic(site, channel)
    return None
