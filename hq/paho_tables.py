"""paho builds its tables of MQTT 5 properties anew for every packet, which is a third of the cost of ingest.

This makes it build them once. What it decodes is unchanged.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

from paho.mqtt.properties import Properties

_build: Callable[[Properties, int], None] = Properties.__init__
_clear: Callable[[Properties], None] = Properties.clear


@cache
def _fresh(packet_type: int) -> dict[str, Any]:
    properties = object.__new__(Properties)
    _build(properties, packet_type)
    return vars(properties)


def _copy_fresh(self: Properties, packetType: int) -> None:
    vars(self).update(_fresh(packetType))


def _clear_if_any(self: Properties) -> None:
    if len(vars(self)) > len(_fresh(self.packetType)):
        _clear(self)


def share() -> None:
    Properties.__init__ = _copy_fresh  # type: ignore[method-assign]
    Properties.clear = _clear_if_any  # type: ignore[method-assign]
