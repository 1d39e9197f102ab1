"""The GGA sentence, by which a rover tells a caster where it is.

- Any talker, any number of decimals, and nothing is required after the altitude.
- The checksum is compared as a number and may be absent. A wrong one voids the sentence.
- Time, satellite count and HDOP are not judged: hand-made sentences carry constants.
- Decimal commas and spaces are read, as apps write them: the letters show where each value ends.
- A sentence with no usable position is None, never an error: the rover may yet get a fix.

A geoid separation over 110 m, or commas that make the altitude ambiguous, give no height.
"""

import enum
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache, reduce
from operator import xor

MAX_SENTENCE_BYTES = 256
MAX_HEIGHT_M = 100_000.0
_LARGEST_SEPARATION_M = 110.0  # the geoid lies between 106 m below the ellipsoid and 86 m above

# Stricter than float(), which also takes "nan", "1e9" and "1_0".
_DECIMAL = re.compile(rb"[+-]?(?:\d+(?:\.\d*)?|\.\d+)")
_DEGREES_THEN_MINUTES = re.compile(rb"(\d{1,3}) +(\d{1,2}(?:\.\d*)?)")


@dataclass(frozen=True, slots=True)
class Gga:
    """A rover's position. The height is ellipsoidal, and only as good as the rover made it."""

    lat_deg: float
    lon_deg: float
    height_m: float | None
    quality: int
    satellites: int | None


class GgaProblem(enum.StrEnum):
    """Why a client's GGA gives no position."""

    NOT_SENT = "not_sent"
    NO_POSITION = "no_position"
    """The sentence is sound, and says that the receiver does not know where it is."""
    CHECKSUM = "checksum"
    FORMAT = "format"


class _ChecksumError(ValueError):
    """A sentence does not match its checksum."""


class GgaScanner:
    """Picks the usable GGA sentences out of a byte stream and ignores the rest."""

    __slots__ = ("_max_bytes", "_tail", "problem", "unreadable")

    def __init__(self, max_bytes: int = MAX_SENTENCE_BYTES) -> None:
        self._max_bytes, self._tail = max_bytes, b""
        self.unreadable: str | None = None
        """The last sentence that could not be read, with the cause. One without a fix can be."""
        self.problem: GgaProblem | None = GgaProblem.NOT_SENT
        """Of the latest bytes that held a sentence. None if one of those gave a position."""

    def feed(self, data: bytes) -> list[Gga]:
        data = self._tail + data
        sentences = list(_sentence(self._max_bytes).finditer(data))
        scanned = sentences[-1].end() if sentences else 0
        unfinished = data.rfind(b"$", max(scanned, len(data) - 2 * self._max_bytes))
        self._tail = data[unfinished:] if unfinished >= 0 else b""
        found: list[Gga] = []
        for sentence in sentences:
            try:
                found += filter(None, [_decode(sentence)])
                self.problem = GgaProblem.NO_POSITION
            except ValueError as error:
                is_checksum = isinstance(error, _ChecksumError)
                self.problem = GgaProblem.CHECKSUM if is_checksum else GgaProblem.FORMAT
                self.unreadable = f"{error}: {sentence[0][:120].decode('latin-1')!a}"
        if found:
            self.problem = None
        return found


def parse_gga(line: bytes) -> Gga | None:
    """The position in one line, or None if it has none. Anything before the `$` is skipped."""
    sentence = _sentence(MAX_SENTENCE_BYTES).search(line + b"\n")
    try:
        return _decode(sentence) if sentence else None
    except ValueError:
        return None


def format_gga(
    lat_deg: float,
    lon_deg: float,
    height_m: float | None,
    utc: datetime,
    quality: int = 1,
    satellites: int = 12,
) -> bytes:
    """One sentence with its line end. The ellipsoidal height goes out with zero separation."""
    from pynmeagps import GET, NMEAMessage  # the caster only reads GGA, and need not load this

    message = NMEAMessage(
        "GP",
        "GGA",
        GET,
        hpnmeamode=True,
        time=(utc.astimezone(UTC) if utc.tzinfo else utc).time(),
        lat=_rounded_deg(lat_deg),
        lon=_rounded_deg((lon_deg + 180.0) % 360.0 - 180.0),
        quality=quality,
        numSV=satellites,  # some casters do judge this and the HDOP, so both are plausible
        HDOP=1.0,
        alt="" if height_m is None else f"{height_m:.3f}",
        altUnit="M",
        sep=0.0,
        sepUnit="M",
        diffAge="",
        diffStation="",
    )
    return bytes(message.serialize())


@cache
def _sentence(max_bytes: int) -> re.Pattern[bytes]:
    """The pattern of a sentence. Its checksum can end it, as some clients send no line end."""
    return re.compile(
        rb"\$(?P<body>[A-Z]{2}GGA ?,[^$*\r\n]{0,%d})" % max_bytes
        + rb"(?:\* ?(?P<checksum>[0-9A-Fa-f]{2}|[0-9A-Fa-f]?(?=[\r\n]))|(?=[\r\n]))"
    )


def _decode(sentence: re.Match[bytes]) -> Gga | None:
    """None if the rover says that it has no position. Raises ValueError if it cannot be read."""
    body, checksum = sentence.groups()
    if checksum and int(checksum, 16) != reduce(xor, body):
        raise _ChecksumError("its checksum is wrong")
    fields = [field.strip() for field in body.upper().split(b",")]
    north = next((at for at, field in enumerate(fields) if field in (b"N", b"S")), 0)
    east = next((at for at, field in enumerate(fields) if field in (b"E", b"W")), 0)
    parts = east - north - 1  # of each angle: two with a decimal comma
    if not (parts in (1, 2) and 2 + parts <= north <= 3 + parts and east + 4 < len(fields)):
        if len(fields) > 6 and (not (fields[2] or fields[4]) or fields[6] == b"0"):
            return None
        raise ValueError("it has no latitude with N or S, longitude with E or W, and altitude")
    quality, satellites, *rest = fields[east + 1 :]
    if not quality.isdigit() or int(quality) > 9:
        raise ValueError("its quality is no digit")
    if not int(quality):
        return None
    # A whole time before a split latitude looks like a split time before a whole one.
    if parts == 1 and north == 4 and b"." not in fields[3]:
        raise ValueError("its time cannot be told from its latitude")
    lat_deg = _angle_deg(b".".join(fields[north - parts : north]), 90.0)
    lon_deg = _angle_deg(b".".join(fields[north + 1 : east]), 180.0)
    if not (lat_deg or lon_deg):
        return None
    return Gga(
        lat_deg=-lat_deg if fields[north] == b"S" else lat_deg,
        lon_deg=-lon_deg if fields[east] == b"W" else lon_deg,
        height_m=_height_m(rest, has_commas=parts == 2),
        quality=int(quality),
        satellites=int(satellites) if satellites.isdigit() else None,
    )


def _height_m(fields: list[bytes], has_commas: bool) -> float | None:
    """The ellipsoidal height from the fields from HDOP on, or None if it is unusable or in doubt.

    The rest of the sentence still counts.
    """
    fields = [field.replace(b" ", b"") for field in fields]
    units = [at for at, field in enumerate(fields) if field == b"M"]
    if units and (units[0] != 4 or fields[2]):
        altitude = _after_hdop(fields[: units[0]])
        after = fields[units[0] + 1 :]
        is_split = units[1:2] == [units[0] + 3]
        separation = b".".join(after[: 1 + is_split])
    elif has_commas:
        return None
    else:
        altitude, _, separation = [*fields, b"", b""][1:4]
    if not (_DECIMAL.fullmatch(altitude) and float(altitude)):  # hand-made sentences carry 0
        return None
    if separation and not _DECIMAL.fullmatch(separation):
        return None
    separation_m = float(separation or 0)
    # Whoever sends an impossible separation cannot be trusted with the altitude either.
    height_m = float(altitude) + separation_m
    is_possible = abs(separation_m) <= _LARGEST_SEPARATION_M and abs(height_m) <= MAX_HEIGHT_M
    return height_m if is_possible else None


def _after_hdop(fields: list[bytes]) -> bytes:
    """The altitude, of the fields of HDOP and altitude; empty if they can be read in two ways."""
    if len(fields) in (2, 4):
        return b".".join(fields[len(fields) // 2 :])
    if len(fields) == 3 and (b"." in fields[0] or not fields[0]):
        return b".".join(fields[1:])
    return fields[2] if len(fields) == 3 and b"." in fields[2] else b""


def _angle_deg(field: bytes, largest_deg: float) -> float:
    if apart := _DEGREES_THEN_MINUTES.fullmatch(field):  # minutes padded with a space, not a zero
        degrees, minutes = float(apart[1]), float(apart[2])
    elif _DECIMAL.fullmatch(field):
        degrees, minutes = divmod(float(field), 100.0)
    else:
        raise ValueError("its latitude or longitude is no number")
    # Exactly 60 minutes is let through: it is 59.995 or more, rounded by the client.
    if degrees < 0.0 or minutes > 60.0 or degrees + minutes / 60.0 > largest_deg:
        raise ValueError("its latitude or longitude is not in degrees and minutes")
    return degrees + minutes / 60.0


def _rounded_deg(angle_deg: float) -> float:
    """The angle to the 1e-7 minute that is written. pynmeagps would round minutes up to 60."""
    return round(angle_deg * 60e7) / 60e7
