"""One station's RTCM frames as events for the engine, alike for a live stream and a log."""

import functools
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

from models.observations import Epoch, PhaseAlignment, StationInfo, Vector
from models.orbits.broadcast import BroadcastOrbits
from models.signals import PER_SYSTEM, System
from ntrip import rtcm
from ntrip.rtcm.assembly import LEGACY_LEVEL
from ntrip.rtcm.editing import read_station_id
from ntrip.rtcm.glonass_tags import GlonassTags
from ntrip.rtcm.headers import MSM_BASES, TAG_SYSTEMS, Header, read_header, tags_ms
from ntrip.rtcm.legacy import LEGACY_LAYOUTS
from ntrip.rtcm.msm import MSM_MESSAGES
from vrs_server.engine.stations import Event, PhaseRestart, Takeover

_WITH_STATION_ID = rtcm.STATION_MESSAGES | {1002, 1004, 1010, 1012, *range(1071, 1128)}
USABLE_OBSERVATIONS = "MSM4 to MSM7 (such as 1074, 1084, 1094 and 1124), or 1004 and 1012"
_NEEDED = f"{USABLE_OBSERVATIONS} are needed"
_USED = MSM_MESSAGES.keys() | LEGACY_LAYOUTS.keys()
_SYSTEMS = {n: s for n, s in TAG_SYSTEMS.items() if n < 1070 or n - MSM_BASES[s] in range(1, 8)}
"""The system of each observation message, for the systems that we process."""
_EMPTY_MSM_BYTES = 28
_REMEMBERED_HEADERS = 32


class Feed:
    """A stream's decoder, with the changes of station and format that it has shown."""

    def __init__(self, reference_s: float, orbits: BroadcastOrbits) -> None:
        self.decoder = rtcm.StreamDecoder(reference_s, orbits.glonass_channels)
        self.glonass_tags = GlonassTags()
        self.takeovers = self.position_changes = self.format_changes = 0
        self._counted: tuple[Counter[int], Counter[int]] = Counter(), Counter()
        self._ids: dict[int, int] = {}
        self._position_m: Vector | None = None
        self._msm: dict[tuple[int, int], int] = {}
        """The highest level among the last MSM, by system and time tag."""
        self._levels: dict[int, int] = {}
        """The MSM level of each system."""
        self._declared = PhaseAlignment.UNSPECIFIED
        self._alignment: PhaseAlignment | None = None

    def events(self, frames: Iterable[bytes]) -> list[Event]:
        tags, decoder = self.glonass_tags, self.decoder
        return self.decode(each for f in frames for each in tags.filter(f, decoder.reference_s))

    def decode(self, frames: Iterable[bytes]) -> list[Event]:
        """The events of frames that have been through `glonass_tags`."""
        events: list[Event] = []
        for frame in frames:
            if self._is_from_another_station(frame, number := rtcm.message_type(frame)):
                events += [*self._last_epoch(), self.take_over()]
                self.takeovers += 1
            malformed = self.decoder.counts.malformed
            decoded = self.decoder.decode(frame)
            is_sound = malformed == self.decoder.counts.malformed
            if number in MSM_MESSAGES and is_sound and len(frame) > _EMPTY_MSM_BYTES:
                self._note_msm(read_header(frame, number), MSM_MESSAGES[number][1])
            for event in decoded:
                if isinstance(event, Epoch):
                    events += self._with_news(event)
                elif isinstance(event, StationInfo) and event.position_m:
                    self.position_changes += self._position_m not in (None, event.position_m)
                    self._position_m = event.position_m
                    self._declared = event.alignment or PhaseAlignment.UNSPECIFIED
                    events.append(_without_alignment(event))
                else:
                    events.append(event)
        return events

    def _note_msm(self, header: Header, level: int) -> None:
        key = header.system, header.tag_ms
        self._msm[key] = max(level, self._msm.pop(key, level))
        if len(self._msm) > _REMEMBERED_HEADERS:
            del self._msm[next(iter(self._msm))]

    def flush(self) -> list[Event]:
        """At the end of a station's data: the epoch that still waits for its last message."""
        return self.decode(self.glonass_tags.flush()) + self._last_epoch()

    def unused_observations(self) -> str | None:
        """Names the observation messages that cannot be used, of systems that have no others."""
        numbers = (self.decoder.counts.messages - self._counted[0]).keys()
        used = {_SYSTEMS[n] for n in numbers & _USED}
        unused = sorted(n for n in numbers - _USED if _SYSTEMS.get(n) not in used)
        # SBAS and NavIC are passed over in any form, which matters only if there is nothing else.
        if not (unused := [n for n in unused if n in (_SYSTEMS if used else TAG_SYSTEMS)]):
            return None
        levels = sorted({n % 10 for n in unused if n in _SYSTEMS and n > MSM_BASES[System.GPS]})
        names = " and ".join(f"MSM{level}" for level in levels)
        found = ", ".join(map(str, unused)) + f": {names}" * bool(names)
        return f"{'some of ' * bool(used)}its observations ({found}) cannot be used; {_NEEDED}"

    def forget_old_messages(self) -> None:
        """Have `unused_observations` go only by the messages since the call before this one."""
        self._counted = self._counted[1], self.decoder.counts.messages.copy()

    def glonass_fault(self, so_far: bool = False) -> str | None:
        """What is wrong with GLONASS's time tags now, or has been `so_far`."""
        tags = self.glonass_tags
        if not (tags.offset_ms or tags.is_at_odds or (so_far and tags.left_out)):
            return None
        lag_s = (tags.offset_ms or tags.last_lag_ms) // 1000
        fault = f"GLONASS is tagged {abs(lag_s)} s {'late' if lag_s > 0 else 'early'}"
        fault += " against the other systems, as by a base with a wrong leap second"
        if so_far:
            return f"{fault}; {tags.corrected:,} messages re-tagged, {tags.left_out:,} left out"
        return f"{fault}; it is {'left out' if tags.is_at_odds else 're-tagged'}"

    def _last_epoch(self) -> list[Event]:
        return [event for epoch in self.decoder.flush() for event in self._with_news(epoch)]

    def take_over(self) -> Takeover:
        """Forget what the former station declared, and give the event that says so."""
        self._declared, self._alignment = PhaseAlignment.UNSPECIFIED, None
        self.glonass_tags.forget()
        return Takeover()

    def _with_news(self, epoch: Epoch) -> list[Event]:
        """The epoch with only aligned phases, after any change of format or alignment in it.

        MSM is aligned by definition. Legacy messages are as the quarter-cycle indicator says.
        """
        own_ms, changed = tags_ms(round(epoch.time_s * 1000)), set()
        for system in {sat // PER_SYSTEM for sat in set(epoch.cells["sat"].tolist())}:
            level = self._msm.get((system, own_ms[system == System.GLONASS]), LEGACY_LEVEL)
            if level == LEGACY_LEVEL and self._declared is PhaseAlignment.UNALIGNED:
                systems = epoch.cells["sat"] // PER_SYSTEM
                cells = epoch.cells[systems == system]
                rtcm.align_legacy_phases(cells)
                epoch.cells[systems == system] = cells
            # Each format counts cycles in its own way, so no arc may span a change of it.
            if self._levels.setdefault(system, level) != level:
                self._levels[system] = level
                changed.add(system)
        news: list[Event] = [PhaseRestart(frozenset(changed))] if changed else []
        self.format_changes += bool(changed)
        has_legacy = LEGACY_LEVEL in self._levels.values()
        is_unknown = has_legacy and self._declared is PhaseAlignment.UNSPECIFIED
        alignment = PhaseAlignment.UNSPECIFIED if is_unknown else PhaseAlignment.ALIGNED
        if alignment is not self._alignment:
            self._alignment = alignment
            news.append(StationInfo(alignment=alignment))
        return [*news, epoch]

    def _is_from_another_station(self, frame: bytes, number: int) -> bool:
        """Whether its id is new for its message type: some receivers give each type its own."""
        if number not in _WITH_STATION_ID or (station_id := read_station_id(frame)) is None:
            return False
        if self._ids.setdefault(number, station_id) == station_id:
            return False
        self._ids = {number: station_id}
        return True


@functools.lru_cache(maxsize=1024)
def _without_alignment(info: StationInfo) -> StationInfo:
    return replace(info, alignment=None)
