"""Latency checks: which of a stream's observations are fresh enough, and not repeated.

- Frames are judged before they are decoded, so that those relayed untouched are judged too.
- A stream is measured against its own usual latency: a burst after a stall is stale although a
  stream that is always as late is not.
- A new latency becomes the usual one only when it has lasted, which that of a burst does not.

An epoch is refused if it is 2 s later than usual, 0.5 s ahead of both the clock and the usual
latency, or over 10 s from the clock. A latency becomes the usual one after 5 s.
"""

import enum
import math
from collections import Counter, defaultdict

from models.signals import System
from ntrip.rtcm.framing import MalformedError, message_type
from ntrip.rtcm.headers import BEIDOU_LAG_MS, TAG_SYSTEMS, read_header, resolve_ms

OLDEST_EPOCH_S = 10.0
JITTER_S = 2.0
SETTLE_S = 5.0
_CLOCK_ERROR_S = 0.5  # no epoch is earlier than this on a machine that keeps time
_CREEP = 0.05
_REMEMBERED_FRAMES = 64  # of each message number


class Untimely(enum.StrEnum):
    STALE = "stale"
    FUTURE = "future"
    DUPLICATED = "duplicated"
    OUT_OF_ORDER = "out of order"


class UsualLatency:
    """The latency that a source usually has, and whether a new one is too far from it.

    The usual one rises by the share `creep` of each small excess.
    """

    def __init__(self, creep: float = _CREEP) -> None:
        self.usual_s, self._creep = 0.0, creep
        self._unusual: tuple[float, float] | None = None  # a latency, and since when

    def judge(self, latency_s: float, now_s: float) -> Untimely | None:
        fault = Untimely.STALE if latency_s > self.usual_s else Untimely.FUTURE
        if abs(latency_s) > OLDEST_EPOCH_S:
            return fault
        earliest_s = min(-_CLOCK_ERROR_S, self.usual_s - _CLOCK_ERROR_S)
        if earliest_s <= latency_s <= self.usual_s + JITTER_S:
            self.usual_s = min(latency_s, self.usual_s + self._creep * (latency_s - self.usual_s))
        else:
            unusual_s, since_s = self._unusual or (math.inf, now_s)
            if abs(latency_s - unusual_s) > JITTER_S / 2:
                self._unusual = latency_s, now_s
                return fault
            if now_s - since_s < SETTLE_S:
                return fault
            self.usual_s = latency_s
        self._unusual = None
        return None


class Timeliness:
    """Judges one stream's frames by their time tags."""

    def __init__(self) -> None:
        self.refused: Counter[Untimely] = Counter()
        """Epochs, not frames."""
        self.latency_s: float | None = None
        self._latency = UsualLatency()
        self._passed: defaultdict[int, dict[int, int]] = defaultdict(dict)
        """By message number: the last frames' time tags, by their hashes."""
        self._newest_ms = 0
        self._last: tuple[int, Untimely | None] = 0, None

    @property
    def usual_s(self) -> float:
        """The stream's usual latency."""
        return self._latency.usual_s

    def admits(self, frame: bytes, near_s: float, now_s: float | None) -> bool:
        """`near_s` dates the frame's tag. `now_s` is None for a recording, which has no latency."""
        if (number := message_type(frame)) not in TAG_SYSTEMS:
            return True
        try:
            header = read_header(frame, number)
            time_ms = resolve_ms(header, near_s)
        except MalformedError:
            return True  # the decoder counts it
        if header.system is System.BEIDOU and time_ms - BEIDOU_LAG_MS == self._last[0]:
            time_ms = self._last[0]  # early firmware tags BeiDou in GPS time
        passed, mark = self._passed[number], hash(frame)
        fault = Untimely.DUPLICATED if passed.get(mark) == time_ms else None
        # A longer step back is a recording that starts again, or the end of a run of wrong tags.
        if not fault and 0 < self._newest_ms - time_ms <= OLDEST_EPOCH_S * 1000:
            fault = Untimely.OUT_OF_ORDER
        if not fault and now_s is not None:
            self.latency_s = now_s - time_ms / 1000
            fault = self._latency.judge(self.latency_s, now_s)
        if not fault:
            passed[mark] = self._newest_ms = time_ms
            if len(passed) > _REMEMBERED_FRAMES:
                del passed[next(iter(passed))]
        elif self._last != (time_ms, fault):
            self.refused[fault] += 1
        self._last = time_ms, fault
        return not fault

    def still_admits(self, time_s: float, now_s: float) -> bool:
        """Whether a whole epoch is fresh. One that lost its last frame may end a stall later."""
        if now_s - time_s <= self._latency.usual_s + JITTER_S + 1.0:
            return True
        self.refused[Untimely.STALE] += 1
        return False
