"""A recording's files: a line with the version, then records that are only ever appended.

A record is `CRC-32, length, kind, station, sequence, steady_s, time_s, content`, little-endian.
The checksum covers all that follows it. A file holds good up to its first unsound record.

The line is `vrs-server recording 3`. The fields before the content are u32, u32, u8, u16, u64, f64
and f64, and the length is the content's. `Kind` lists the kinds:

- An opening is JSON with the release, `[vrs]` and `[models]`, the stations, the products in force
  and the pooled ephemerides, so that each hour can be replayed alone. A station, a product and a
  reference frame are JSON too; `notes` has their fields.
- Frames are the valid RTCM of one read, before any is judged stale. Of an own base, only the epochs
  that rovers could get are kept, with its adopted position.
"""

import enum
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from models.errors import InputError

_TITLE = b"vrs-server recording "
FIRST_LINE = _TITLE + b"3\n"
# Version 2 adds the kinds from 8 on, and 3 own bases, which an older reader would give to anybody.
_READABLE = _TITLE + b"1\n", _TITLE + b"2\n", FIRST_LINE
_CHECKSUM, _HEAD = struct.Struct("<I"), struct.Struct("<IBHQdd")
LOAD = struct.Struct("<d??")
"""How long sockets went unread (s), and whether the network is slowed, and paused, from then on."""
_LARGEST_BYTES = 64 << 20


class Kind(enum.IntEnum):
    """What a record holds."""

    OPENING = 1
    """The start of an hour's folder, with all the state that a replay needs to begin there."""
    STATION = 2
    PRODUCT = 3
    FRAMES = 4
    """One read of a station; or, for the service itself, ephemerides that an own base sent."""
    TAKEOVER = 5
    """The station's stream was changed for another."""
    DEADLINE = 6
    """The wait for late stations ended."""
    REVIEW = 7
    """The core was asked to review its stations, and to send what was ready."""
    RESUMPTION = 8
    """The saved state that the run began from; or, without content, one step through it."""
    REMOVAL = 9
    """The station was taken out for good."""
    FRAME = 10
    """The stations' reference frame was declared anew."""
    LOAD = 11
    """The service fell behind, or caught up; the content is as in `LOAD`."""


class Record(NamedTuple):
    """One recorded call to the core, with its steady-clock time and its GPS time."""

    sequence: int
    """Counts a run's records across all its files, so it gives their order and shows a loss."""
    kind: Kind
    station: int
    """The station's number, from 1 in the order of adding; 0 for the service itself."""
    steady_s: float
    time_s: float
    content: bytes = b""

    def pack(self) -> bytes:
        fields = self.kind, self.station, self.sequence, self.steady_s, self.time_s
        body = _HEAD.pack(len(self.content), *fields) + self.content
        return _CHECKSUM.pack(zlib.crc32(body)) + body


def read_records(path: Path) -> Iterator[Record]:
    """A file's records, up to the first damaged one. A missing file has none."""
    try:
        with path.open("rb") as stream:
            line = stream.readline(64)
            if line not in _READABLE:
                if line.startswith(_TITLE) and line.endswith(b"\n"):
                    raise InputError(f"{path}: is of another version; this release reads 1 to 3")
                return
            size = _CHECKSUM.size + _HEAD.size
            while len(head := stream.read(size)) == size:
                length, kind, station, sequence, *times_s = _HEAD.unpack(head[_CHECKSUM.size :])
                content = stream.read(min(length, _LARGEST_BYTES))
                checksum = zlib.crc32(head[_CHECKSUM.size :] + content)
                if (checksum,) != _CHECKSUM.unpack_from(head) or not 1 <= kind <= len(Kind):
                    return
                yield Record(sequence, Kind(kind), station, times_s[0], times_s[1], content)
    except FileNotFoundError:
        return  # retention has just removed it; the gap shows in the sequence numbers
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def split_frames(content: bytes) -> list[bytes]:
    """The RTCM frames of one arrival, which were checked when they came."""
    frames, at = [], 0
    while at < len(content):
        end = at + 6 + (int.from_bytes(content[at + 1 : at + 3]) & 0x3FF)
        frames.append(content[at:end])
        at = end
    return frames
