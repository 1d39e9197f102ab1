"""The sources with `survey = true`: their stations in the core, and the file that keeps them."""

import asyncio
import contextlib
import logging
import math
import time
from pathlib import Path
from typing import NoReturn

from models.errors import InputError
from models.formats.atomic import atomic_write
from models.observations import StationInfo, Vector
from ntrip.rtcm import message_type
from ntrip.rtcm.ephemerides import EPHEMERIS_MESSAGES
from vrs_server.config.sources import SourceConfig
from vrs_server.engine.station import Station
from vrs_server.offload import in_thread
from vrs_server.recording.records import Kind
from vrs_server.service.runner import Runner
from vrs_server.service.upstream import Upstream
from vrs_server.survey.own_base import OwnBase
from vrs_server.survey.own_base_record import BaseRecord, OtherVersionError, pack, unpack
from vrs_server.survey.own_base_status import BaseStatus

log = logging.getLogger(__name__)

_REVIEW_EVERY_S, _SAVE_EVERY_S, _CLOSING_S = 1.0, 30.0, 5.0


class BaseUpstream(Upstream):
    """An own base's connection. Its `station` is not in the core; its `member` is, while placed."""

    def __init__(self, runner: Runner, base: OwnBase, source: SourceConfig, live: bool) -> None:
        self.base = base
        self.member: Station | None = None
        self._terms: object = None
        super().__init__(runner, base.station, source, base.mountpoint, live)

    def feed(self, station: Station) -> None:
        self.station, self.stream = station, self.base.stream

    def repeat(self, frames: list[bytes]) -> None:
        now_s, recorder = self._runner.clock(), self._runner.recorder
        # They are pooled at once, whether or not the base is placed.
        if recorder and (pooled := [f for f in frames if message_type(f) in EPHEMERIS_MESSAGES]):
            recorder.note(Kind.FRAMES, now_s, content=b"".join(pooled))
        try:
            self.base.receive(frames, now_s, self._gps_s())
        except Exception:
            log.exception("%s: could not process its data", self.station.code)
            self.base.close(now_s)
        else:
            self.pass_on()

    def pass_on(self) -> None:
        """Have the core hold the base while it is placed, and give it any epoch that is sound."""
        base, runner = self.base, self._runner
        if runner.is_running_in:
            return
        base.station.users = frozenset(self.source.users)
        if (member := self.member) and (cause := member.exclusion or member.dispute):
            base.dispute(cause, is_certain=bool(member.exclusion))
        placement = base.serving(runner.clock())
        terms = placement and (placement.arp_m, base.stands_alone, base.station.users)
        if terms != self._terms:
            # As another station, so that no rover keeps an ambiguity over a change of coordinates.
            self.leave()
            if placement:
                self._join(placement.arp_m)
            self._terms = terms
        if self.member and (frames := base.take_frames()):
            runner.receive_frames(self.member, frames, self._gps_s())

    def leave(self) -> None:
        """Take the base out of the core."""
        member, self.member, self._terms = self.member, None, None
        if member:
            self._runner.remove_station(member)

    def _join(self, position_m: Vector) -> None:
        base, runner, decoder = self.base, self._runner, self.stream.feed.decoder
        override = StationInfo(position_m)
        member = self.member = runner.core.add_station(
            base.station.code, override, decoder.reference_s
        )
        member.is_own_base, member.stands_alone = True, base.stands_alone
        member.users = base.station.users
        base.frames.begin()
        if runner.recorder:
            runner.recorder.add(
                member, override, lambda: None if self.live else decoder.reference_s
            )

    def _gps_s(self) -> float | None:
        return self._clock() if self.live else None


class OwnBases:
    """All own bases. Their coordinates last only as long as the process, until `keep_in`."""

    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._upstreams: dict[str, BaseUpstream] = {}
        self._records: dict[str, BaseRecord] = {}
        """By mountpoint in upper case, also of bases that are not among the sources now."""
        self._path: Path | None = None
        self._saved, self._problem = pack({}), ""
        runner.on_received = self._hear

    def add(
        self, source: SourceConfig, mountpoint: str, reference_s: float, live: bool
    ) -> Upstream:
        name, core = mountpoint.upper(), self._runner.core
        record = self._records.setdefault(name, BaseRecord())
        base = OwnBase(core, mountpoint, record, reference_s, source.antenna)
        base.station.users = frozenset(source.users)
        self._upstreams[name] = BaseUpstream(self._runner, base, source, live)
        for each in self._upstreams.values():
            each.base.avoids = frozenset(self._upstreams)
        return self._upstreams[name]

    def remove(self, upstream: BaseUpstream) -> None:
        upstream.base.note_anchors()
        upstream.base.close(self._runner.clock())
        upstream.leave()
        del self._upstreams[upstream.station.code]

    def upstream(self, mountpoint: str) -> Upstream | None:
        return self._upstreams.get(mountpoint.upper())

    def upstream_of(self, station: Station) -> Upstream | None:
        """The connection behind a station of the core, if that is an own base."""
        return next((each for each in self._upstreams.values() if each.member is station), None)

    def statuses(self, mountpoint: str | None = None) -> list[BaseStatus]:
        """That of the base with this mountpoint, or else those of all."""
        now_s = self._runner.clock()
        return [
            each.base.status(now_s, each.member.code if each.member else None)
            for name, each in self._upstreams.items()
            if mountpoint is None or name == mountpoint.upper()
        ]

    def demand(self) -> list[Vector]:
        """Where bases need held stations around them, for their survey and their watch."""
        places_m = (each.base.demand_m(self._runner.clock()) for each in self._upstreams.values())
        return list(filter(None, places_m))

    def keep_in(self, path: Path) -> None:
        """Take up what this file holds, and keep it up to date. Call before any data comes."""
        self._path = path
        try:
            self._records |= unpack(path.read_bytes())
        except FileNotFoundError:
            return
        except (OSError, OtherVersionError) as error:
            cause = f"cannot be read: {error.strerror}" if isinstance(error, OSError) else error
            log.warning("%s: %s; it is left alone, and own bases are not kept", path, cause)
            self._path = None
        except InputError as error:
            aside = path.with_name(f"{path.name}.damaged-{time.time():.0f}")
            log.warning("%s: %s; it becomes %s, and own bases start anew", path, error, aside.name)
            try:
                path.rename(aside)
            except OSError:
                self._path = None
        for name, upstream in self._upstreams.items():
            upstream.base.record = self._records[name]

    async def run(self) -> NoReturn:
        """Carry the surveys on, and save at each event, now and then, and when cancelled."""
        saved_s, saved_events = -math.inf, None
        try:
            while True:
                await asyncio.sleep(_REVIEW_EVERY_S)
                self.review()
                events = [each.events[-1:] for each in self._records.values()]
                if events != saved_events or self._runner.clock() - saved_s >= _SAVE_EVERY_S:
                    saved_s, saved_events = self._runner.clock(), events
                    await self._save()
        finally:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._save(), _CLOSING_S)

    def review(self) -> None:
        for upstream in self._upstreams.values() if not self._runner.is_running_in else ():
            try:
                upstream.base.review(self._runner.clock())
            except Exception:
                log.exception("%s: its survey starts again", upstream.station.code)
                upstream.base.close(self._runner.clock())
            upstream.pass_on()

    def _hear(self, station: Station) -> None:
        for upstream in self._upstreams.values() if not station.is_own_base else ():
            try:
                upstream.base.hear(station, self._runner.clock())
                upstream.pass_on()
            except Exception:  # it must not end the held station's connection
                log.exception("%s: could not be held against %s", upstream.address, station.code)

    async def _save(self) -> None:
        for upstream in self._upstreams.values():
            upstream.base.note_anchors()
        data = pack({name: each for name, each in self._records.items() if each.events})
        if self._path is None or data == self._saved:
            return
        try:
            await in_thread(_write, self._path, data)
            self._saved, self._problem = data, ""
        except InputError as error:
            if str(error) != self._problem:
                log.warning("%s; own bases would be placed anew after a restart", error)
            self._problem = str(error)


def _write(path: Path, data: bytes) -> None:
    with atomic_write(path) as stream:
        stream.write(data)
