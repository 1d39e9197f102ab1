"""All the streams that feed the service, and their change from one plan to the next.

A stream is known by its kind, host, port and mountpoint, and an own base by its antenna too. One
that both plans have keeps its station and its connection, also when it turns from selected to
pinned or back.
"""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Callable

from models import gpstime
from models.observations import StationInfo, Vector
from vrs_server.clock import wall_clock_s
from vrs_server.config import Config
from vrs_server.config.sources import SourceConfig
from vrs_server.engine.station import Station
from vrs_server.recording.recorder import Recorder
from vrs_server.service.accounts import Account, AccountKey
from vrs_server.service.own_bases import BaseUpstream, OwnBases
from vrs_server.service.runner import Runner
from vrs_server.service.selection import Selector
from vrs_server.service.source_plan import Pin, SourcePlan, code_of, plan_sources
from vrs_server.service.tasks import Supervisor
from vrs_server.service.uploads import Uploads
from vrs_server.service.upstream import Upstream

log = logging.getLogger(__name__)

_LOOK_EVERY_S = 0.1


class Sources:
    """The pinned, selected and pushed streams of all the `[[sources]]`.

    `demand` gives the ECEF positions of the rovers that streams are selected for.
    """

    def __init__(
        self,
        config: Config,
        runner: Runner,
        supervisor: Supervisor,
        demand: Callable[[], list[Vector]],
    ) -> None:
        self.upstreams: dict[Station, Upstream] = {}
        """The pinned streams, and every one that has been selected so far."""
        self.accounts: dict[AccountKey, Account] = {}
        """Also those of earlier plans, whose closed connections may still count."""
        self.selectors: list[Selector] = []
        self.uploads, self.own_bases = Uploads(runner.clock), OwnBases(runner)
        self._runner, self._supervisor, self._demand = runner, supervisor, demand
        self._overrides: dict[Station, StationInfo | None] = {}
        day = config.recording_date
        self._recorded_s = gpstime.from_date(day) + gpstime.DAY_S / 2 if day else None
        self._turn, self._is_running = asyncio.Lock(), False
        self._selecting: dict[Selector, asyncio.Task[None]] = {}
        self.adopt(plan_sources(config))

    def covers(self, position_m: Vector) -> bool:
        """Whether a station that could be selected is within reach, streaming or not."""
        return any(selector.covers(position_m) for selector in self.selectors)

    def listed_away_m(self, position_m: Vector) -> list[float]:
        """For each sourcetable, the distance to its nearest station; infinite until it is read."""
        return [selector.nearest_m(position_m) for selector in self.selectors]

    def place_of(self, station: Station) -> Vector | None:
        """Its position, or until it has told that, the sourcetable's."""
        upstream = self.upstreams.get(station)
        return station.info.position_m or (upstream.promised_m if upstream else None)

    def upstream_of(self, station: Station) -> Upstream | None:
        """The connection behind a station of the core."""
        return self.upstreams.get(station) or self.own_bases.upstream_of(station)

    def record(self, recorder: Recorder) -> None:
        """Record every stream, and those selected later."""
        self._runner.recorder = recorder
        for upstream in self.upstreams.values():
            self._add_to_recording(upstream)

    async def run(self) -> None:
        """Follow every stream until cancelled. The death of one task leaves the others running."""
        self._is_running = True
        try:
            self._start()
            await self._supervisor.keep("pushed streams", self.uploads.run)
        finally:
            self._is_running, tasks = False, list(self._selecting.values())
            self._selecting.clear()
            for task in tasks:
                task.cancel()
            tasks += filter(None, [upstream.close() for upstream in self.upstreams.values()])
            await asyncio.gather(*tasks, return_exceptions=True)

    @contextlib.asynccontextmanager
    async def at_rest(self) -> AsyncIterator[None]:
        """A block for `adopt`, in which no selector is choosing and no saved state is run in."""
        async with self._turn:
            while self._runner.is_running_in:  # noqa: ASYNC110  (only in the first seconds)
                await asyncio.sleep(_LOOK_EVERY_S)
            yield

    def adopt(self, plan: SourcePlan) -> list[str]:
        """Change over to a plan. Gives what became of the streams, in words."""
        self._listed, before = plan.listed, dict.fromkeys(self.upstreams.values())
        for account in self.accounts.values():
            account.pinned = []
        for key, sources in plan.accounts.items():
            self.accounts.setdefault(key, Account(sources, self._supervisor)).configure(sources)
        kept, owners = self._match(plan.pins), {u: s for s in self.selectors for u in s.upstreams}
        self._arrange_selectors(plan)
        unpinned = self._let_go(plan, set(kept.values()), owners)
        pushed: list[Upstream] = []
        for index, (source, name) in enumerate(plan.pins):
            upstream = kept.get(index) or self._add(source, name)
            self._update(upstream, source, name)
            (pushed if source.kind == "push" else self.accounts[source.account].pinned).append(
                upstream
            )
        self.uploads.offer(pushed)
        for selector in self.selectors:
            selector.review_table()
            for upstream in unpinned.get(selector, ()):
                if not selector.take_over(upstream):
                    self._remove(upstream)
            selector.keep_to_limit()
            for upstream in selector.upstreams:
                self._update(upstream, selector.source, upstream.endpoint.mountpoint)
        relisted = self._follow_list()
        self._start()
        after = dict.fromkeys(self.upstreams.values())
        news = {
            "added": [each for each in after if each not in before],
            "removed": [each for each in before if each not in after],
            "started anew for the station list:": relisted,
        }
        names = {what: ", ".join(u.endpoint.mountpoint for u in us) for what, us in news.items()}
        return [f"{what} {each}" for what, each in names.items() if each]

    def _match(self, pins: list[Pin]) -> dict[int, Upstream]:
        """The present stream of each pin that has one, by index; of its own account if possible."""
        free, kept = list(self.upstreams.values()), dict[int, Upstream]()
        for is_strict in (True, False):
            for index, (source, name) in enumerate(pins):
                same = (
                    u for u in free if _key(u.source, u.endpoint.mountpoint) == _key(source, name)
                )
                fitting = (u for u in same if u.source.account == source.account or not is_strict)
                if index not in kept and (upstream := next(fitting, None)):
                    kept[index] = upstream
                    free.remove(upstream)
        return kept

    def _arrange_selectors(self, plan: SourcePlan) -> None:
        """One for each account that selects. It stays with its caster if only the user changes."""
        keys = [key for key, sources in plan.accounts.items() if any(s.select for s in sources)]
        former, self.selectors = {each.source.account: each for each in self.selectors}, []
        for key in keys:
            account = self.accounts[key]
            gone = (old for old in former if old[:2] == key[:2] and old not in keys)
            if selector := former.pop(key if key in former else next(gone, key), None):
                selector.configure(account)
            else:
                shared = self._demand, self.upstreams.values(), self._add, self._turn
                selector = Selector(account, self._runner, self._supervisor, *shared)
            self.selectors.append(selector)
        for selector in former.values():
            if task := self._selecting.pop(selector, None):
                task.cancel()

    def _let_go(
        self, plan: SourcePlan, kept: set[Upstream], owners: dict[Upstream, Selector]
    ) -> dict[Selector, list[Upstream]]:
        """Remove the streams that have no place. Gives those unpinned that a selector may want."""
        codes, unpinned = {code_of(name) for _, name in plan.pins}, dict[Selector, list[Upstream]]()
        for upstream in list(self.upstreams.values()):
            owner, source = owners.get(upstream), upstream.source
            # A pinned stream has the first claim to its station's code.
            may_stay = upstream not in kept and upstream.station.code not in codes
            if may_stay and owner in self.selectors:
                continue
            if owner:
                owner.forget(upstream)
            heirs = [s for s in self.selectors if _key(s.source, "") == _key(source, "")]
            if may_stay and heirs and not owner:
                heir = max(heirs, key=lambda each: each.source.account == source.account)
                unpinned.setdefault(heir, []).append(upstream)
            elif upstream not in kept:
                self._remove(upstream)
        return unpinned

    def _update(self, upstream: Upstream, source: SourceConfig, mountpoint: str) -> None:
        """Give a stream its source's new settings, and reconnect only if they need it."""
        old, old_endpoint = upstream.source, upstream.endpoint
        upstream.source, upstream.endpoint = source, source.endpoint(mountpoint)
        if source.kind == "push":
            if (old.user, old.password) != (source.user, source.password):
                self.uploads.drop(upstream, "its login has changed")
            return
        is_moved = (old.account, old.tls, old.ca_file) != (
            source.account,
            source.tls,
            source.ca_file,
        )
        is_worth_a_try = upstream.endpoint != old_endpoint and not upstream.connected
        if (is_moved or is_worth_a_try) and upstream.close():
            self.accounts[source.account].open(upstream)

    def _follow_list(self) -> list[Upstream]:
        """Give a new station to each stream whose entry in the station list has changed."""
        changed = []
        for station, upstream in list(self.upstreams.items()):
            if upstream.source.survey:
                continue
            code = code_of(upstream.endpoint.mountpoint)
            override = (
                self._listed.get(code) if upstream.is_pinned or station.code == code else None
            )
            if repr(override) != repr(self._overrides[station]):  # NaN is not equal to itself
                # A base may tell its position and antenna only when it connects.
                told = list(self._runner.core.description(station).frames.values())
                reference_s = upstream.stream.feed.decoder.reference_s
                self._remove_station(station)
                upstream.feed(self._add_station(code, reference_s))
                self._enter(upstream)
                upstream.repeat(told)
                changed.append(upstream)
        return changed

    def _start(self) -> None:
        if self._is_running:
            for selector in self.selectors:
                if selector not in self._selecting:
                    title = f"stream selection at {selector.source.host}"
                    job = self._supervisor.keep(title, selector.run)
                    self._selecting[selector] = asyncio.create_task(job)
            for account in self.accounts.values():
                for upstream in account.pinned:
                    if upstream.task is None:
                        upstream.last_error = None
                        account.open(upstream)

    def _add(self, source: SourceConfig, mountpoint: str) -> Upstream:
        reference_s, live = self._recorded_s or wall_clock_s(), self._recorded_s is None
        if source.survey:
            upstream = self.own_bases.add(source, mountpoint, reference_s, live)
        else:
            station = self._add_station(code_of(mountpoint), reference_s)
            upstream = Upstream(self._runner, station, source, mountpoint, live)
        self._enter(upstream)
        return upstream

    def _add_station(self, code: str, reference_s: float) -> Station:
        core = self._runner.core
        is_first = all(station.code != code for station in core.stations)
        override = self._listed.get(code) if is_first else None
        station = core.add_station(code, override, reference_s)
        if self._listed and override is None:
            log.warning("%s is not in the station list; its own position is used", station.code)
        self._overrides[station] = override
        return station

    def _enter(self, upstream: Upstream) -> None:
        self.upstreams[upstream.station] = upstream
        self._add_to_recording(upstream)

    def _remove(self, upstream: Upstream) -> None:
        upstream.close()
        self.uploads.drop(upstream, "it is no longer among the sources")
        if isinstance(upstream, BaseUpstream):
            self.own_bases.remove(upstream)
            del self.upstreams[upstream.station]
        else:
            self._remove_station(upstream.station)

    def _remove_station(self, station: Station) -> None:
        self._runner.remove_station(station)
        del self.upstreams[station], self._overrides[station]

    def _add_to_recording(self, upstream: Upstream) -> None:
        if (recorder := self._runner.recorder) and not upstream.source.survey:
            recorder.add(
                upstream.station,
                self._overrides[upstream.station],
                lambda: None if upstream.live else upstream.stream.feed.decoder.reference_s,
            )


def _key(source: SourceConfig, mountpoint: str) -> tuple[object, ...]:
    kind = source.kind, source.survey, source.antenna
    if source.kind == "push":
        return *kind, mountpoint.upper()
    return *kind, *source.account[:2], mountpoint
