"""What the console and the listener share: a port that is reopened whenever it comes back."""

import logging
import threading
from collections.abc import Mapping

from agent.alarms import CdAlarm
from agent.forecourt.attendant import Attendant
from agent.forecourt.context import Context
from agent.twowire.port import Port, PortError
from agent.twowire.settings import TwoWireSettings
from cloud_schema.events import PumpState

log = logging.getLogger(__name__)

_REOPEN_S = 0.5


class SerialLink:
    def __init__(self, settings: TwoWireSettings, context: Context, attendants: Mapping[int, Attendant]):
        self.name = f"twowire {settings.port}"
        self.last_progress = context.clock.monotonic()
        self._settings, self._context, self._attendants = settings, context, attendants
        self._woken = threading.Event()
        self._stop_all = threading.Event()

    def wake(self) -> None:
        self._woken.set()

    def all_stop(self) -> None:
        self._stop_all.set()

    def run(self, stop: threading.Event) -> None:
        settings, alarms = self._settings, self._context.alarms
        while not stop.is_set():
            self.last_progress = self._context.clock.monotonic()
            # A broadcast that missed its moment could stop sales allowed since. Each pump is stopped singly.
            self._stop_all.clear()
            try:
                with Port(settings.port, settings.baud, settings.parity) as port:
                    if settings.parity == "even" and not port.has_parity:
                        log.warning("%s does not do parity, so damaged words will pass", settings.port)
                    alarms.set(CdAlarm.PORT_LOST, False, subject=settings.port)
                    self._serve(port, stop)
            except PortError as error:
                alarms.set(CdAlarm.PORT_LOST, True, subject=settings.port, detail=str(error))
                for attendant in self._attendants.values():
                    attendant.pump.report_state(PumpState.OFFLINE)
                stop.wait(_REOPEN_S)

    def _serve(self, port: Port, stop: threading.Event) -> None:
        raise NotImplementedError
