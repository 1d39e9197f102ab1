"""Looks at the service once a second, for its events and its baselines' recent shares."""

import asyncio
import logging
import math
from typing import NoReturn

from vrs_server.api.events import EventLog
from vrs_server.history.shares import RecentShares
from vrs_server.service.service import Service

log = logging.getLogger(__name__)

_COUNT_EVERY_S = 30.0


class Watcher:
    """What the API knows of the service's past."""

    def __init__(self, service: Service) -> None:
        self.event_log, self.shares = EventLog(service), RecentShares()
        self._service, self._counted_s = service, -math.inf

    async def run(self) -> NoReturn:
        while True:
            try:
                self.look()
            except Exception:  # one failure must not end the polling
                log.exception("could not look at the service")
            await asyncio.sleep(1.0)

    def look(self) -> None:
        self.event_log.look()
        if (now_s := self._service.clock()) - self._counted_s >= _COUNT_EVERY_S:
            self._counted_s = now_s
            self.shares.note(self._service.core.network.baselines.values(), now_s)
