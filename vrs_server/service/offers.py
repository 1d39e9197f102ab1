"""The streams of a sourcetable that can serve as reference stations.

The table must say that a stream is RTCM 3, has observations and a position, and does not depend on
the client's position. Streams within 2 km that share their first four letters are one station, and
its MSM stream is preferred.
"""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

from models.coordinates import from_degrees
from models.observations import Vector
from ntrip.rtcm.legacy import LEGACY_LAYOUTS
from ntrip.rtcm.msm import MSM_MESSAGES
from ntrip.sourcetable import StreamEntry

SAME_PLACE_M = 2000.0  # a table gives hundredths of a degree
_RTCM_3 = re.compile(r"RTCM[ _-]*V?3", re.IGNORECASE)
_MESSAGE = re.compile(r"(?<![0-9(])[0-9]{4}(?![0-9])")
_REQUESTABLE = re.compile(r"[!-~]{1,100}")


@dataclass(eq=False, slots=True)
class Offer:
    """A station in a sourcetable, with all its usable streams."""

    position_m: Vector
    """Its ECEF position on the ellipsoid, good to a kilometre."""
    mountpoints: list[str]
    """Its streams, best first: MSM before legacy, and then by the table's carrier field."""
    legacy: frozenset[str] = frozenset()
    """Those of them that declare their messages, and no MSM among them."""

    def is_station_of(self, other: "Offer") -> bool:
        """Whether both are one station: the same four-character code at about the same place."""
        same_code = self.mountpoints[0][:4].upper() == other.mountpoints[0][:4].upper()
        return same_code and math.dist(self.position_m, other.position_m) < SAME_PLACE_M


def place_m(entry: StreamEntry) -> Vector | None:
    """A sourcetable entry's ECEF position on the ellipsoid, if it gives one."""
    if entry.lat_deg is None or entry.lon_deg is None:
        return None
    return from_degrees(entry.lat_deg, entry.lon_deg, 0.0)


def unfit(entry: StreamEntry) -> str | None:
    """Why a stream cannot be selected, if it cannot. Many tables leave the messages out."""
    numbers = _numbers(entry)
    if not _RTCM_3.match(entry.format):
        return "not RTCM 3"
    if not (numbers & {*MSM_MESSAGES, *LEGACY_LAYOUTS} if numbers else entry.carrier):
        return "no observations"
    if entry.is_network or entry.needs_gga:
        return "depends on the client's position"
    if entry.lat_deg is None:
        return "no position"
    return None if _REQUESTABLE.fullmatch(entry.mountpoint) else "unusable name"


def has_msm(entry: StreamEntry) -> bool:
    return not _numbers(entry).isdisjoint(MSM_MESSAGES)


def offers_of(entries: Iterable[StreamEntry]) -> list[Offer]:
    """The selectable streams of a sourcetable, grouped by station."""
    by_code: dict[str, list[Offer]] = {}
    distinct = {entry.mountpoint: entry for entry in entries}.values()
    for entry in sorted(distinct, key=lambda e: (not has_msm(e), -e.carrier, e.mountpoint)):
        if not unfit(entry) and (position_m := place_m(entry)):
            new = Offer(position_m, [entry.mountpoint])
            namesakes = by_code.setdefault(entry.mountpoint[:4].upper(), [])
            if same := next(filter(new.is_station_of, namesakes), None):
                same.mountpoints.append(entry.mountpoint)
            else:
                namesakes.append(same := new)
            if _numbers(entry) and not has_msm(entry):
                same.legacy |= {entry.mountpoint}
    return [offer for namesakes in by_code.values() for offer in namesakes]


def _numbers(entry: StreamEntry) -> set[int]:
    return set(map(int, _MESSAGE.findall(entry.details)))
