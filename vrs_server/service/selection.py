"""Opening and closing an account's streams as the rovers need them.

- A failed stream keeps retrying until another needs its connection, so that it recovers early.
- A failure is held against a station only if the caster is known to be up, and to take our login.
  Otherwise an outage of the caster would send us through all its stations.

The sourcetable is read every 10 minutes. A rover's new master is opened before the old one closes,
if a connection can be had; otherwise the rover gets nothing during the change. A master is not
closed in its first 60 s. It stays open for 30 s after its last rover leaves, unless a rover with no
station needs the connection, and any unneeded stream closes after 5 minutes. A stream that gives
nothing usable for 20 s is passed over for 10 minutes, doubling up to 6 hours.
"""

import asyncio
import contextlib
import logging
import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import NamedTuple, NoReturn

import numpy as np

from models.coordinates import from_degrees, offset, to_degrees
from models.observations import Vector
from ntrip.backoff import Backoff
from ntrip.client import NtripError, fetch_sourcetable
from ntrip.rtcm.legacy import LEGACY_LAYOUTS
from ntrip.rtcm.msm import MSM_MESSAGES
from ntrip.sourcetable import StreamEntry
from vrs_server.config.sources import SourceConfig, WorkArea
from vrs_server.engine.station import NO_ANTENNA, NO_ORBITS
from vrs_server.service.accounts import Account
from vrs_server.service.offers import Offer, offers_of
from vrs_server.service.runner import Runner
from vrs_server.service.stream_choice import Choice, choose
from vrs_server.service.tasks import Supervisor
from vrs_server.service.upstream import Upstream

log = logging.getLogger(__name__)

LOOK_EVERY_S = 0.5
TABLE_EVERY_S, TABLE_GAP_S = 600.0, 20.0
YOUNG_S = 60.0
AWAIT_ROVERS_S = 30.0
IDLE_S = 300.0
PATIENCE_S = 20.0
AVOID_S, LONGEST_AVOID_S = 600.0, 6 * 3600.0
_REST_S_PER_ROVER, _LONGEST_REST_S = 0.005, 5.0


@dataclass(eq=False, slots=True)
class _Candidate:
    """A station that the table has listed at some time. Times are on the steady clock."""

    offer: Offer
    listed: bool = True
    upstream: Upstream | None = None
    opened_s: float = -math.inf
    delivered_s: float = -math.inf
    needed_s: float = -math.inf
    master_s: float = -math.inf
    avoid_s: float = AVOID_S
    avoided_until_s: dict[str, float] = field(default_factory=dict)

    @property
    def task(self) -> asyncio.Task[None] | None:
        return self.upstream.task if self.upstream else None

    def mountpoint(self, now_s: float) -> str | None:
        """The stream to use: the open one unless it has failed, or else the best that has not."""
        own = [self.upstream.endpoint.mountpoint] if self.task and self.upstream else []
        names = own + (self.offer.mountpoints if self.listed else [])
        return next((n for n in names if self.avoided_until_s.get(n, now_s) <= now_s), None)

    def is_legacy(self, name: str | None) -> bool:
        """Whether that stream declares no MSM, or has delivered epochs without any."""
        if (own := self.upstream) and own.station.latest and own.endpoint.mountpoint == name:
            numbers = own.stream.feed.decoder.counts.messages.keys()
            if numbers & LEGACY_LAYOUTS.keys() and numbers.isdisjoint(MSM_MESSAGES):
                return True
        return name in self.offer.legacy


class _Streams(NamedTuple):
    """The arguments of `choose` that say how the streams stand."""

    candidates_m: list[Vector | None]
    others_m: list[Vector]
    held: list[int]
    young: set[int]
    awaited: set[int]
    legacy: set[int]


class _Decision(NamedTuple):
    streams: _Streams
    rovers_m: list[Vector]
    time_s: float
    choice: Choice


def _spots_m(area: WorkArea) -> list[Vector]:
    """The ECEF positions that stand for a work area: its centre, and six on its edge."""
    centre_m, radius_m = from_degrees(area.lat_deg, area.lon_deg, 0.0), 1000 * area.radius_km
    angles_rad = [math.tau * k / 6 for k in range(6 if radius_m else 0)]
    edge_m = (
        offset(centre_m, radius_m * math.sin(a), radius_m * math.cos(a), 0.0) for a in angles_rad
    )
    return [centre_m, *(from_degrees(*to_degrees(each)[:2], 0.0) for each in edge_m)]


def _close(upstream: Upstream) -> asyncio.Task[None] | None:
    """Release a selected stream. Gives its cancelled task, if it was open."""
    if task := upstream.close():
        log.info("released %s", upstream.endpoint.mountpoint)
        upstream.promised_m, upstream.last_error = None, "not selected at present"
    return task


class Selector:
    """Opens the streams of one account's sourcetable that the rovers need, and closes the rest."""

    def __init__(
        self,
        account: Account,
        runner: Runner,
        supervisor: Supervisor,
        demand: Callable[[], list[Vector]],
        upstreams: Collection[Upstream],
        add: Callable[[SourceConfig, str], Upstream],
        turn: asyncio.Lock,
    ) -> None:
        """`upstreams` is a live view of all the service's streams, and `add` makes another.

        `demand` gives the rovers' ECEF positions. All selectors share the lock `turn`, so that two
        accounts do not open one station.
        """
        self._turn = turn
        self._upstreams, self._add = upstreams, add
        self._runner, self._stations, self._clock = runner, runner.core.stations, runner.clock
        self._supervisor, self._demand = supervisor, demand
        self._entries: list[StreamEntry] | None = None
        self._candidates: list[_Candidate] = []
        self._places_m = np.empty((0, 3))
        self._table_s = -math.inf
        self._table_problem: str | None = "no sourcetable yet"
        self._in_doubt = asyncio.Event()
        self.configure(account)

    def configure(self, account: Account) -> None:
        """Take the account's present settings. Once its pinned streams stand, `review_table`."""
        self._account, self.source = account, next(each for each in account.sources if each.select)
        self._unchecked_areas = [area for each in account.sources for area in each.work_areas]
        self.areas_m = [place_m for area in self._unchecked_areas for place_m in _spots_m(area)]
        self._last: _Decision | None = None

    @property
    def upstreams(self) -> list[Upstream]:
        """The streams that it has selected so far, open or not."""
        return [each.upstream for each in self._candidates if each.upstream]

    def forget(self, upstream: Upstream) -> None:
        """Give up a stream without closing it."""
        for candidate in self._candidates:
            if candidate.upstream is upstream:
                candidate.upstream = None

    def take_over(self, upstream: Upstream) -> bool:
        """Keep a stream that was pinned for as long as it is needed, if it could be selected."""
        name, now_s = upstream.endpoint.mountpoint, self._clock()
        if self._entries is None and (place_m := upstream.station.info.position_m):
            self._candidates.append(_Candidate(Offer(place_m, [name])))
        for each in self._candidates:
            if each.listed and name in each.offer.mountpoints and not each.upstream:
                each.upstream, each.delivered_s = upstream, now_s
                upstream.promised_m = each.offer.position_m
                return True
        return False

    def keep_to_limit(self) -> None:
        """Close the streams that the account has no place for any more, masters last."""
        masters = {rover.master for rover in self._runner.core.rovers.values()}
        held = [(each, each.upstream) for each in self._candidates if each.upstream and each.task]
        held.sort(
            key=lambda p: (p[1].station in masters, p[0].master_s, p[0].needed_s), reverse=True
        )
        for _, upstream in held[self._account.spare :] if self._account.spare is not None else ():
            _close(upstream)

    @property
    def problem(self) -> str | None:
        """Why no stream could be opened for a rover at present."""
        own = [
            u for u in self._upstreams if u.source.account == self.source.account and u.is_wanted
        ]
        cause = self._table_problem
        if any(each.login_refused for each in own) and not any(each.connected for each in own):
            cause = "it refuses the login"
        return cause and f"{self._account.name}: {cause}"

    def nearest_m(self, position_m: Vector) -> float:
        """The distance to the nearest station of the sourcetable; infinite until one is listed."""
        return float(np.linalg.norm(self._places_m - position_m, axis=1).min(initial=math.inf))

    def covers(self, position_m: Vector) -> bool:
        """Whether a station that the sourcetable has listed is within reach of an ECEF position."""
        squares_m2 = ((self._places_m - position_m) ** 2).sum(axis=1)
        return bool((squares_m2 <= self._stations.reach_m**2).any())

    async def run(self) -> NoReturn:
        table = asyncio.create_task(self._supervisor.keep("sourcetable", self._keep_table))
        try:
            while True:
                await asyncio.sleep(LOOK_EVERY_S)
                try:
                    async with self._turn:
                        await self.look()
                except Exception:  # the streams that are open must go on
                    log.exception("%s: could not choose its streams", self._account.name)
        finally:
            table.cancel()
            await asyncio.gather(table, self.close(), return_exceptions=True)

    async def close(self) -> None:
        for candidate in self._candidates:
            await self._release(candidate)

    def reopen(self, mountpoint: str, position_m: Vector) -> Upstream | None:
        """Open a stream that was in use before a restart, if the account has a place for it.

        It counts as a master whose rovers have just left, since they are about to come back.
        """
        offer, spare = Offer(position_m, [mountpoint]), self._account.spare
        streams = (Offer(position_m, [each.endpoint.mountpoint]) for each in self._upstreams)
        is_full = spare is not None and sum(bool(each.task) for each in self._candidates) >= spare
        if is_full or any(map(offer.is_station_of, streams)):
            return None
        now_s = self._clock()
        self._candidates.append(candidate := _Candidate(offer, needed_s=now_s, master_s=now_s))
        self._start(candidate, mountpoint, now_s)
        return candidate.upstream

    def take_table(self, entries: list[StreamEntry]) -> None:
        self._entries, self._table_s = entries, self._clock()
        self.review_table()
        is_empty = not len(self._places_m)
        self._table_problem = "its sourcetable has no station to select" if is_empty else None

    def review_table(self) -> None:
        """Update the candidates, and the pinned streams' positions, from the last sourcetable."""
        if (entries := self._entries) is None:
            return
        known = {name: each for each in self._candidates for name in each.offer.mountpoints}
        pinned = {upstream.endpoint.mountpoint: upstream for upstream in self._account.pinned}
        for candidate in self._candidates:
            candidate.listed = False
        for offer in offers_of(entries):
            same = next((known[name] for name in offer.mountpoints if name in known), None)
            if names := pinned.keys() & offer.mountpoints:
                for upstream in (pinned[name] for name in names if not pinned[name].promised_m):
                    upstream.promised_m, upstream.promised_s = offer.position_m, self._clock()
            elif same := same or next(
                (c for c in self._candidates if offer.is_station_of(c.offer)), None
            ):
                same.offer, same.listed = offer, True
            else:
                self._candidates.append(_Candidate(offer))
        places_m = [each.offer.position_m for each in self._candidates]
        places_m += filter(None, (upstream.promised_m for upstream in pinned.values()))
        self._places_m = np.array(places_m).reshape(-1, 3)
        areas, self._unchecked_areas = self._unchecked_areas, []
        for area in areas:
            if not self.covers(from_degrees(area.lat_deg, area.lon_deg, 0.0)):
                log.warning(
                    "%s: no station is within reach of the work area at %g, %g; "
                    "south and west are negative",
                    *(self._account.name, area.lat_deg, area.lon_deg),
                )

    async def look(self) -> None:
        """Choose the streams for the rovers' present positions, and open and close to match."""
        now_s, candidates = self._clock(), list(self._candidates)
        held = sorted(
            (i for i, c in enumerate(candidates) if c.task), key=lambda i: candidates[i].needed_s
        )
        for index in held:
            self._judge(candidates[index], now_s)
        pinned = self._account.pinned
        if pinned and all(not u.connected and u.failed_s >= self._table_s for u in pinned):
            self._in_doubt.set()  # the table tells whether the whole caster is down
        names = [each.mountpoint(now_s) for each in candidates]
        choice = await self._choose(
            _Streams(
                [c.offer.position_m if n else None for c, n in zip(candidates, names, strict=True)],
                self._others_m(now_s),
                held,
                young={i for i in held if now_s - candidates[i].opened_s < YOUNG_S},
                awaited={
                    i for i in held if names[i] and now_s - candidates[i].master_s < AWAIT_ROVERS_S
                },
                legacy={i for i, each in enumerate(candidates) if each.is_legacy(names[i])},
            ),
            now_s,
        )
        for index, (each, name) in enumerate(zip(candidates, names, strict=True)):
            each.needed_s = now_s if index in choice.needed else each.needed_s
            each.master_s = now_s if index in choice.masters else each.master_s
            # A failed stream may recover, so it stays open while no other needs its connection.
            is_idle = now_s - each.needed_s > (IDLE_S if name else LONGEST_AVOID_S)
            if index not in choice.held or is_idle:
                await self._release(each)
            elif name and index in choice.needed:
                await self._open(each, name, now_s)

    async def _choose(self, streams: _Streams, now_s: float) -> Choice:
        """The last choice holds while nothing changes, and for a while among many rovers."""
        rovers_m, last = self._demand(), self._last
        rest_s = min(_REST_S_PER_ROVER * len(rovers_m), _LONGEST_REST_S)
        if last and last.streams == streams:
            is_resting = now_s - last.time_s < rest_s and rest_s > LOOK_EVERY_S
            if is_resting or last.rovers_m == rovers_m:
                return last.choice
        choice = await asyncio.to_thread(
            choose,
            rovers_m,
            **streams._asdict(),
            limit=self._account.spare,
            reach_m=self._stations.reach_m,
            areas_m=self.areas_m,
        )
        self._last = _Decision(streams, rovers_m, now_s, choice)
        return choice

    def _others_m(self, now_s: float) -> list[Vector]:
        """The ECEF positions of stations that stream without this selector, or are starting to."""
        own, places_m = {each.upstream for each in self._candidates}, []
        for upstream in self._upstreams:
            station = upstream.station
            # An own base cannot stand in for a station: it is placed and watched against them.
            if upstream in own or station.exclusion or upstream.source.survey:
                continue
            is_starting = now_s - upstream.promised_s < PATIENCE_S and not upstream.last_error
            if upstream.promised_m and (is_starting or self._delivers(upstream, now_s)):
                places_m.append(upstream.promised_m)
            elif station.info.position_m and now_s - station.heard_s < PATIENCE_S:
                places_m.append(from_degrees(*to_degrees(station.info.position_m)[:2], 0.0))
        return places_m

    def _delivers(self, upstream: Upstream, now_s: float) -> bool:
        station = upstream.station
        # Ephemerides take minutes to collect, and another station would lack them too.
        is_waiting = station.problem in (NO_ORBITS, NO_ANTENNA)
        is_waiting &= now_s - upstream.stream.epoch_at_s < PATIENCE_S
        return is_waiting or (station.is_online(now_s) and not station.exclusion)

    def _judge(self, candidate: _Candidate, now_s: float) -> None:
        """Avoid a stream for a time if it delivers nothing, unless the caster may be at fault."""
        if (upstream := candidate.upstream) is None:
            return
        name, since_s = upstream.endpoint.mountpoint, candidate.delivered_s
        if self._runner.is_running_in or self._delivers(upstream, now_s):
            candidate.delivered_s, candidate.avoid_s = now_s, AVOID_S
            candidate.avoided_until_s.pop(name, None)
        elif now_s - since_s > PATIENCE_S and candidate.mountpoint(now_s) == name:
            account = self.source.account
            if not any(
                each.source.account == account and self._delivers(each, now_s)
                for each in self._upstreams
            ):
                if upstream.login_refused:
                    return
                if not since_s + PATIENCE_S < self._table_s:
                    self._in_doubt.set()
                    return
            log.warning("%s delivers nothing usable; looking for another stream", name)
            candidate.avoided_until_s[name] = now_s + candidate.avoid_s
            # Each new trial may take the place of a station that works.
            candidate.avoid_s = min(2 * candidate.avoid_s, LONGEST_AVOID_S)

    async def _open(self, candidate: _Candidate, name: str, now_s: float) -> None:
        upstream = candidate.upstream
        if not (candidate.task and upstream and upstream.endpoint.mountpoint == name):
            await self._release(candidate)
            self._start(candidate, name, now_s)

    def _start(self, candidate: _Candidate, name: str, now_s: float) -> None:
        upstream = candidate.upstream = candidate.upstream or self._add(self.source, name)
        log.info("opening %s for the rovers near it", name)
        upstream.switch_to(name)
        upstream.last_error = None
        upstream.promised_m, upstream.promised_s = candidate.offer.position_m, now_s
        candidate.opened_s = candidate.delivered_s = now_s
        self._account.open(upstream)

    async def _release(self, candidate: _Candidate) -> None:
        if candidate.upstream and (task := _close(candidate.upstream)):
            await asyncio.wait([task])

    async def _keep_table(self) -> NoReturn:
        backoff, said = Backoff(), None
        while True:
            try:
                self.take_table(await fetch_sourcetable(self.source.endpoint("")))
            except NtripError as error:
                self._table_problem = f"no sourcetable: {error}"
                if str(error) != said:
                    log.warning("%s: no sourcetable: %s", self._account.name, said := str(error))
                await asyncio.sleep(backoff.next_wait_s(refused=error.refused, delivered_s=0.0))
                continue
            backoff, said = Backoff(), None
            self._in_doubt.clear()
            await asyncio.sleep(TABLE_GAP_S)
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._in_doubt.wait(), TABLE_EVERY_S - TABLE_GAP_S)
