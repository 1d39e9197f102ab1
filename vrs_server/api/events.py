"""Recent events, found by looking at the service once a second. None names a rover."""

import datetime as dt
import enum
import logging
from collections import deque

from pydantic import BaseModel, Field

from vrs_server.api import reports
from vrs_server.service.isolation import isolated
from vrs_server.service.service import Service

log = logging.getLogger(__name__)

KEPT = 200
_KEPT_OF_STRANGERS = 5  # anyone can cause these, and they must not push out the others


class Kind(enum.StrEnum):
    """What an event reports."""

    STATION_ONLINE = "station_online"
    STATION_OFFLINE = "station_offline"
    STATION_EXCLUDED = "station_excluded"
    STATION_ISOLATED = "station_isolated"
    IONOSPHERE_CHANGED = "ionosphere_changed"
    PRODUCT_UPDATED = "product_updated"
    PRODUCT_FAILED = "product_failed"
    ACCOUNTS_UNREADABLE = "accounts_unreadable"
    UNKNOWN_MOUNTPOINT = "unknown_mountpoint"
    RELOADED = "reloaded"
    RELOAD_FAILED = "reload_failed"


class Event(BaseModel):
    """A change in the state of a station, a product, a model or the accounts."""

    time: dt.datetime
    kind: Kind
    subject: str = Field(description="A station, a product, a model, a mountpoint or a file")
    detail: str | None


class EventLog:
    """The most recent events, kept in memory."""

    def __init__(self, service: Service) -> None:
        self.events: deque[Event] = deque(maxlen=KEPT)
        """Newest first."""
        self._service = service
        self._last: dict[tuple[str, str], object] = {}

    def look(self) -> None:
        """Add an event for each state that has changed since the last call."""
        service = self._service
        online = set(reports.online(service))
        causes = isolated(service.core, service.clock())
        for station in reports.public(service):
            topic = "station", station.code
            if station in online and station.exclusion:
                self._note(topic, Kind.STATION_EXCLUDED, Kind.STATION_EXCLUDED, station.exclusion)
            elif cause := causes.get(station.code):
                if self._note(topic, Kind.STATION_ISOLATED, Kind.STATION_ISOLATED, cause):
                    log.warning("%s: %s", station.code, cause)
            elif station in online:
                self._note(topic, Kind.STATION_ONLINE, Kind.STATION_ONLINE, None)
            elif station.latest:
                why = reports.problem_of(station, service.sources.upstream_of(station))
                self._note(topic, Kind.STATION_OFFLINE, Kind.STATION_OFFLINE, why)
        if names := ", ".join(sorted({station.ionosphere.name for station in online})):
            self._note(("model", "ionosphere"), names, Kind.IONOSPHERE_CHANGED, names)
        for report in service.scheduler.reports() if service.scheduler else ():
            topic = "product", report.product
            if report.error:
                self._note(topic, Kind.PRODUCT_FAILED, Kind.PRODUCT_FAILED, report.error)
            elif report.updated_s:
                self._note(topic, report.updated_s, Kind.PRODUCT_UPDATED, report.source)
        if problem := service.accounts_problem:
            self._note(("access", "accounts"), problem, Kind.ACCOUNTS_UNREADABLE, problem)
        else:
            self._last.pop(("access", "accounts"), None)
        if (reloader := service.reloader).attempts:
            kind = Kind.RELOAD_FAILED if reloader.problem else Kind.RELOADED
            detail = reloader.problem or "; ".join(reloader.last.changed) or None
            self._note(("service", "configuration"), reloader.attempts, kind, detail)
        if name := service.listener.unknown_mountpoints.latest:
            self._note_unknown(name)

    def _note_unknown(self, name: str) -> None:
        own = [event for event in self.events if event.kind is Kind.UNKNOWN_MOUNTPOINT]
        if self._last.get(("mountpoint", "")) != name:
            for event in own[_KEPT_OF_STRANGERS - 1 :]:
                self.events.remove(event)
            self._note(("mountpoint", ""), name, Kind.UNKNOWN_MOUNTPOINT, None, subject=name)

    def _note(
        self,
        topic: tuple[str, str],
        state: object,
        kind: Kind,
        detail: str | None,
        subject: str = "",
    ) -> bool:
        """Add an event if the topic's state is new, and say whether it was."""
        if is_new := self._last.get(topic) != state:
            self._last[topic], now = state, dt.datetime.now(dt.UTC)
            subject = subject or topic[1]
            self.events.appendleft(Event(time=now, kind=kind, subject=subject, detail=detail))
        return is_new
