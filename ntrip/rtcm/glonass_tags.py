"""Puts right the GLONASS time tags of a base that has the wrong number of leap seconds.

GLONASS is tagged in UTC and all else in GPS time, so such a base tags one moment seconds apart. The
multiple-message bits show which messages are of one moment. Lost frames can look the same, so
messages that disagree are left out, and tags are changed only after several epochs alike. So
GLONASS is left out of two epochs, and re-tagged from the third, for relays too. If the bits cannot
prove the offset, it stays left out, and the station has a warning.
"""

from models.signals import System
from ntrip.rtcm.editing import with_glonass_tag_moved
from ntrip.rtcm.framing import MalformedError, message_type
from ntrip.rtcm.headers import TAG_SYSTEMS, Header, read_header, resolve_ms

_PROOF_EPOCHS = 3
_MOST_HELD = 32
_NEAR_MS = 20_000  # all the leap seconds there are
_GLONASS, _BEIDOU = System.GLONASS, System.BEIDOU


class GlonassTags:
    """A filter for one stream's frames, which keeps their order.

    A GLONASS message that disagrees with the message before it waits for the next one.
    """

    def __init__(self) -> None:
        self.offset_ms = 0
        """How far the base's GLONASS tags are ahead, as far as that is proved."""
        self.corrected = self.left_out = 0
        """Counts of GLONASS messages."""
        self.last_lag_ms = 0
        """How far ahead the last of those was."""
        self._streak = self._proofs = 0
        self._last = self._witness = b""
        self._held: list[bytes] = []
        self._waiting: Header | None = None
        self._lag_before_ms: int | None = None
        self._is_chained = False

    @property
    def is_at_odds(self) -> bool:
        """Whether GLONASS has been left out of the last several epochs."""
        return self._streak >= _PROOF_EPOCHS

    def filter(self, frame: bytes, near_s: float) -> list[bytes]:
        """The frames to decode now. `near_s` is a GPS time within days of the data."""
        system = TAG_SYSTEMS.get(message_type(frame))
        try:
            if system is _GLONASS:
                passed = self._take_glonass(frame, near_s)
            else:
                passed = self._take_next(frame, system, near_s) if self._waiting else [frame]
        except MalformedError:
            return [*self.flush(), frame]  # the decoder counts it
        if system is not None:
            self._last = frame
            if system is not _GLONASS and system is not _BEIDOU:  # some tag BeiDou wrongly too
                self._witness = frame
        return passed

    def flush(self) -> list[bytes]:
        """The frames that are waiting, now taken to be right."""
        held, self._held, self._waiting = self._held, [], None
        return [self._moved(frame) if _is_glonass(frame) else frame for frame in held]

    def forget(self) -> None:
        """Another receiver sends from now on."""
        self.offset_ms = self._streak = self._proofs = 0

    def _take_glonass(self, frame: bytes, near_s: float) -> list[bytes]:
        header, passed = _header(frame), []
        if self._waiting and (self._waiting.tag_ms != header.tag_ms or self._is_full()):
            passed = self.flush()
        if not self._waiting:
            witness, lag_ms = _header_or_none(self._witness), None
            last = witness if self._last is self._witness else _header_or_none(self._last)
            is_chained = bool(witness and witness.more and last and last.more)
            if witness:
                lag_ms = _lag_ms(header, witness, near_s)
            if lag_ms == self.offset_ms and (is_chained or not header.more):
                self._streak = self._proofs = 0
                return [*passed, self._moved(frame)]
            self._lag_before_ms, self._is_chained = lag_ms, is_chained
        self._held.append(frame)
        self._waiting = header
        if header.more:
            return passed
        if self._is_chained:
            return passed + self._judge(self._lag_before_ms, is_proof=True)
        is_alone = self._lag_before_ms is None or abs(self._lag_before_ms) > _NEAR_MS
        return passed + self.flush() if is_alone else passed

    def _take_next(self, frame: bytes, system: System | None, near_s: float) -> list[bytes]:
        waiting, before_ms, is_chained = self._waiting, self._lag_before_ms, self._is_chained
        header = None if system is None else _header(frame)
        self._held.append(frame)
        if waiting is None or self._is_full():
            return self.flush()
        if header is None or (system is _BEIDOU and header.more):
            return []
        if system is _BEIDOU:
            return self._judge(before_ms, is_proof=True) if is_chained else self.flush()
        lag_ms = _lag_ms(waiting, header, near_s)
        if lag_ms == before_ms:  # between two messages of one moment
            return self._judge(lag_ms, is_proof=is_chained or waiting.more)
        return self._judge(lag_ms, is_proof=not is_chained) if waiting.more else self.flush()

    def _judge(self, lag_ms: int | None, is_proof: bool) -> list[bytes]:
        """The waiting frames, whose GLONASS is this far ahead of the others of its moment."""
        if lag_ms is None or lag_ms % 1000:
            return self.flush()
        if lag_ms != self.offset_ms:
            if lag_ms != self.last_lag_ms:
                self._streak = self._proofs = 0
            self._streak, self._proofs = self._streak + 1, self._proofs + is_proof
            self.last_lag_ms = lag_ms
            if self._proofs < _PROOF_EPOCHS:
                others = [frame for frame in self._held if not _is_glonass(frame)]
                self.left_out += len(self._held) - len(others)
                self._held = others
                return self.flush()
        self.offset_ms, self._streak, self._proofs = lag_ms, 0, 0
        return self.flush()

    def _moved(self, frame: bytes) -> bytes:
        if not self.offset_ms:
            return frame
        self.corrected += 1
        return with_glonass_tag_moved(frame, -self.offset_ms)

    def _is_full(self) -> bool:
        return len(self._held) >= _MOST_HELD


def _is_glonass(frame: bytes) -> bool:
    return TAG_SYSTEMS.get(message_type(frame)) is _GLONASS


def _header(frame: bytes) -> Header:
    return read_header(frame, message_type(frame))


def _header_or_none(frame: bytes) -> Header | None:
    try:
        return _header(frame) if frame else None
    except MalformedError:
        return None


def _lag_ms(glonass: Header, other: Header, near_s: float) -> int:
    time_ms = resolve_ms(other, near_s)
    return resolve_ms(glonass, time_ms / 1000) - time_ms
