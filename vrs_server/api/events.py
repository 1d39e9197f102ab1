"""Recent events, found by looking at the service once a second. None names a rover."""

import contextlib
import datetime as dt
import enum
import logging
import time
from collections import deque
from collections.abc import Callable, Iterable
from itertools import islice

from pydantic import AwareDatetime, BaseModel, Field

from vrs_server.api import reports
from vrs_server.history.store import KEPT_EVENTS
from vrs_server.history.tally import StoredEvent
from vrs_server.service.health import LONGEST_START_S, StationState
from vrs_server.service.isolation import isolated
from vrs_server.service.service import Service

log = logging.getLogger(__name__)

KEPT_OF_STRANGERS = 5  # anyone can cause these, and they must not push out the others
_LONGEST_TEXT_BYTES = 1000


class Kind(enum.StrEnum):
    """What an event reports."""

    STATION_ONLINE = "station_online"
    STATION_OFFLINE = "station_offline"
    STATION_IDLE = "station_idle"
    """Its stream was closed because no rover needs it. That is no fault."""
    STATION_EXCLUDED = "station_excluded"
    """Its neighbours contradict its coordinates, so it serves no rovers."""
    STATION_ISOLATED = "station_isolated"
    """Unlike antennas cost it its baselines."""
    IONOSPHERE_CHANGED = "ionosphere_changed"
    """The ionosphere models in use are now those in `detail`."""
    PRODUCT_UPDATED = "product_updated"
    PRODUCT_FAILED = "product_failed"
    ACCOUNTS_UNREADABLE = "accounts_unreadable"
    UNKNOWN_MOUNTPOINT = "unknown_mountpoint"
    """A rover asked for it. Only the last five are kept."""
    RELOADED = "reloaded"
    RELOAD_FAILED = "reload_failed"
    SERVICE_STARTED = "service_started"
    SERVICE_STOPPED = "service_stopped"
    """A crash leaves no such event."""


class Event(BaseModel):
    """A change in the state of a station, a product, a model, the accounts or the service."""

    time: dt.datetime = Field(description="When it was noticed")
    kind: Kind = Field(description="What happened")
    subject: str = Field(description="A station, a product, a model, a mountpoint or a file")
    detail: str | None = Field(description="The cause or the new state, in English")


class EventQuery(BaseModel):
    """Which events are wanted."""

    subject: str | None = Field(default=None, max_length=100, description="Only this one's")
    before: AwareDatetime | None = Field(default=None, description="Only those before this time")
    limit: int = Field(default=200, ge=1, le=1000, description="The most to give")


class EventLog:
    """The most recent events. `keep` is given each new one, to store it."""

    def __init__(
        self, service: Service, keep: Callable[[StoredEvent], None] = lambda event: None
    ) -> None:
        self.events: deque[Event] = deque(maxlen=KEPT_EVENTS)
        """Newest first."""
        self._service, self._keep = service, keep
        self._last: dict[tuple[str, str], object] = {}

    def find(self, query: EventQuery) -> list[Event]:
        subject, before = query.subject, query.before
        found = (
            event
            for event in self.events
            if subject in (None, event.subject) and (before is None or event.time < before)
        )
        return list(islice(found, query.limit))

    def add(self, kind: Kind, subject: str, detail: str | None) -> None:
        stored = StoredEvent(time.time(), kind, _storable(subject), detail and _storable(detail))
        self.events.extendleft(events_of([stored]))
        self._keep(stored)

    def look(self) -> None:
        """Add an event for each state that has changed since the last call."""
        service = self._service
        online = set(reports.online(service))
        causes = isolated(service.core, service.clock())
        is_starting = service.uptime_s < LONGEST_START_S
        for station in reports.public(service):
            topic = "station", station.code
            if station in online and station.exclusion:
                self._note(topic, Kind.STATION_EXCLUDED, Kind.STATION_EXCLUDED, station.exclusion)
            elif cause := causes.get(station.code):
                if self._note(topic, Kind.STATION_ISOLATED, Kind.STATION_ISOLATED, cause):
                    log.warning("%s: %s", station.code, cause)
            elif station in online:
                self._note(topic, Kind.STATION_ONLINE, Kind.STATION_ONLINE, None)
            elif (state := service.health.state_of(station)) is StationState.IDLE:
                if topic in self._last:
                    self._note(topic, Kind.STATION_IDLE, Kind.STATION_IDLE, None)
            elif is_starting and topic not in self._last:
                continue  # its last epoch is from before a restart, which is no outage of its own
            elif station.latest and state is StationState.OFFLINE:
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
        if self._last.get(("mountpoint", "")) != name:
            own = [event for event in self.events if event.kind is Kind.UNKNOWN_MOUNTPOINT]
            for event in own[KEPT_OF_STRANGERS - 1 :]:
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
            self._last[topic] = state
            self.add(kind, subject or topic[1], detail)
        return is_new


def _storable(text: str) -> str:
    """Of a bounded size, and without the lone surrogates of a file name that is not UTF-8."""
    return text.encode(errors="replace")[:_LONGEST_TEXT_BYTES].decode(errors="ignore")


def events_of(stored: Iterable[StoredEvent]) -> list[Event]:
    """Without those of a kind that only a later release knows."""
    events = []
    for time_s, kind, subject, detail in stored:
        with contextlib.suppress(ValueError):
            moment = dt.datetime.fromtimestamp(time_s, dt.UTC)
            events.append(Event(time=moment, kind=Kind(kind), subject=subject, detail=detail))
    return events
