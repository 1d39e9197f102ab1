"""Finds the epochs and events of a RINEX observation file, and its way again after damage.

- An epoch is given out only if its lines are sure to be its own: a line of a neighbouring epoch or
  satellite would read as a plausible range.
- The epoch after any loss is marked, since what was lost may have flagged a slip.
"""

import functools
import math
import re
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

from models import gpstime
from models.errors import InputError
from models.formats.columns import integer
from models.formats.compact_rinex import LOST_EPOCHS
from models.formats.files import InputFile
from models.formats.lines import Lines
from models.formats.rinex_header import FIELDS_PER_LINE, Header, has_label

POWER_FAILURE, MOVING, NEW_SITE, HEADER_RECORDS, REPAIRED_SLIPS = 1, 2, 3, 4, 6
EVENTS = range(2, 6)
_NAMES_PER_LINE = 12  # in RINEX 2

_BLANK = b" \t\r\n\x1a\0"
_NEW_FILE = b"RINEX VERS"
_MOST_LINES = 20_000  # between two epoch records; bounds memory
_ROOM_FOR_AN_EPOCH = 1.5  # steps
_START_2 = rb"(?: [ \d]\d){5}[ \d]{3}\.\d| {28}[2-5][ \d]{2}\d"
_OPENS_2, _OPENS_3 = re.compile(_START_2), re.compile(rb"> ")
_NAMES_2 = re.compile(rb"(?:[A-Z ][ \d]\d)*")
_NAME_3 = re.compile(rb"[A-Z][ \d]\d")
_VALUES_2 = re.compile(rb"(?: {16})*[ \d-]{10}\.\d{3}")
_RANGE = re.compile(rb"\d{8}\.\d{3}")


@dataclass(slots=True)
class Block:
    """An epoch record and the lines that it announces."""

    flag: int
    time_s: float
    line: int
    """The number of the epoch record's line."""
    first_line: int
    """The number of the first of `lines`."""
    lines: list[bytes]
    names: bytes = b""
    """RINEX 2's list of satellites."""
    follows_loss: bool = False
    is_doubted: bool = False
    """Whether there is damage beside it, so that a fault in one record must cost them all."""

    @property
    def title(self) -> str:
        return f"the epoch of {gpstime.to_text(self.time_s)}"


class Scanner:
    """Reads the header at once. The caller gives each event to `header` before it asks for more."""

    def __init__(self, file: InputFile, stream: BinaryIO) -> None:
        self.header = Header()
        self._lines, self._losses = Lines(stream), file.losses
        self._has_lost = False
        self._last_line = self._names = b""
        self._time_s, self._step_s = -math.inf, math.inf
        try:
            self._read_header()
        except InputError:
            raise
        except ValueError as error:
            raise file.error(self._lines.number, error) from None

    def _read_header(self) -> None:
        while not self.header.ended:
            if not (lines := self._lines.take(1)):
                raise ValueError("the file is cut short before END OF HEADER")
            if self.header.types and self._opens(lines[0]) and not has_label(lines[0]):
                self._losses.remark("end", f"no END OF HEADER before line {self._lines.number}")
                self._lines.give_back(lines)
                break
            if fault := self.header.read(lines[0]):
                self._losses.add(self._lines.number, fault)
        self.header.check()

    def lines_per_record(self) -> int:
        return 1 if self.header.version >= 3 else -(-len(self.header.types[""]) // FIELDS_PER_LINE)

    def blocks(self) -> Iterator[Block]:
        """The events, and the epochs but for any whose time is out of line with its neighbours."""
        waiting: deque[Block] = deque()
        last: Block | None = None
        has_lost = False

        def judged(keep: int) -> Iterator[Block]:
            nonlocal last, has_lost
            while len(waiting) > keep:
                block = waiting.popleft()
                has_lost |= block.follows_loss
                if last and block.time_s == last.time_s:
                    has_lost |= self._pass_over_repeat(block, last, waiting)
                elif _is_misplaced(block, last, waiting, self._step_s):
                    self._losses.add(block.line, f"{block.title} is out of order, and left out")
                    has_lost = True
                else:
                    block.follows_loss, has_lost, last = has_lost, False, block
                    yield block

        for block in self._scanned():
            if block.flag in EVENTS:
                yield from judged(keep=0)
                yield block
            else:
                waiting.append(block)
                yield from judged(keep=2)
        yield from judged(keep=0)
        self._check_end()

    def _pass_over_repeat(self, block: Block, last: Block, later: deque[Block]) -> bool:
        """Tell of a second epoch with one time. True if it may stand in for a missing one."""
        if block.lines == last.lines:
            self._losses.remark("repeat", f"repeated epochs, the first at line {block.line}")
            return False
        self._losses.add(block.line, f"{block.title} comes twice; the second is left out")
        return not later or not self._is_next(block.time_s, later[0].time_s)

    def _check_end(self) -> None:
        """A file that was cut between two epochs shows it only by its header."""
        stated_s = self.header.last_s()
        # Many state the end of their last interval, not its start.
        is_short = stated_s and stated_s - self._time_s > _ROOM_FOR_AN_EPOCH * self._step_s
        if stated_s and is_short and not self._has_lost:
            self._losses.cut(self._lines.number, f"its header promises {gpstime.to_text(stated_s)}")

    def _scanned(self) -> Iterator[Block]:
        while lines := self._lines.take(1):
            line = lines[0]
            if not line.strip(_BLANK):
                continue
            try:
                block, count = self._opened(line.decode("latin-1"))
            except ValueError as error:
                if has_label(line):  # files joined end to end, or an event that is miscounted
                    self._lines.give_back(lines)
                    yield self._event(Block(HEADER_RECORDS, 0.0, self._lines.number, 0, []), 0)
                else:
                    self._skip(line, error)
                continue
            if block.flag in EVENTS:
                yield self._event(block, count)
            elif self._fill(block, line, count) and self._holds_observations(block):
                block.follows_loss, self._has_lost = self._has_lost, False
                yield block

    def _opened(self, line: str) -> tuple[Block, int]:
        """The block that an epoch record opens, and its count of satellites or lines."""
        modern = self.header.version >= 3
        time_end = 29 if modern else 26
        if modern and line[0] != ">":
            raise ValueError(f"expected an epoch record but found {line[:35].strip()!r}")
        if len(line.rstrip("\r\n")) < time_end + 3 + (0 if line.endswith("\n") else 3):
            raise ValueError(f"expected an epoch record but found only {line.strip()!r}")
        flag, count = _flag_and_count(line[time_end : time_end + 6])
        if flag in EVENTS and not modern and not _OPENS_2.match(line.encode("latin-1")):
            self.header.gps_time_s(line[:time_end])  # decimals of an observation may look alike
        time_s = 0.0 if flag in EVENTS else self.header.gps_time_s(line[modern:time_end])
        if not (0 <= flag <= REPAIRED_SLIPS and 0 <= count <= 999):
            raise ValueError(f"{line[:35].strip()!r} is no epoch record")
        return Block(flag, time_s, self._lines.number, self._lines.number + 1, []), count

    def _event(self, block: Block, count: int) -> Block:
        """Give an event its header records, whatever their count is said to be."""
        block.first_line = self._lines.number + 1
        while len(block.lines) < _MOST_LINES and (lines := self._lines.take(1)):
            is_text = len(block.lines) < count and not _RANGE.search(lines[0])
            if not (has_label(lines[0]) or (is_text and not self._opens(lines[0]))):
                self._lines.give_back(lines)
                break
            block.lines += lines
        text = b"".join(block.lines)
        # A converter may count each file's cycles afresh, and flag nothing.
        self._has_lost |= _NEW_FILE in text or LOST_EPOCHS in text
        if len(block.lines) < count and not self._lines.peek():
            self._losses.cut(block.line, "in the middle of an event")
        return block

    def _skip(self, line: bytes, cause: object) -> None:
        """Go on to the next epoch record."""
        first, self._has_lost = self._lines.number, True
        self._until_next()
        if not line.endswith(b"\n"):
            self._losses.cut(first, "in the middle of a line")
        elif self._lines.number > first:
            self._losses.add(first, f"{cause}; all up to line {self._lines.number} is left out")
        else:
            self._losses.add(first, f"{cause}; the line is left out")

    def _fill(self, block: Block, line: bytes, count: int) -> bool:
        """Give an epoch its lines. False if it is lost."""
        if block.time_s > self._time_s:
            self._step_s = min(self._step_s, block.time_s - self._time_s)
        self._time_s = block.time_s
        fill = self._fill_3 if self.header.version >= 3 else self._fill_2
        if fault := fill(block, line, count):
            self._has_lost = True
            if self._lines.peek() or not fault.startswith("has only"):
                self._losses.add(block.line, f"{block.title} {fault}, and is left out")
            else:
                self._losses.cut(self._lines.number, f"in the middle of {block.title}")
            return False
        if block.lines:
            last, before = block.lines[-1], self._last_line
            self._last_line = last
            # Editors drop the last line end, so a line without one passes if it is long enough.
            if not last.endswith(b"\n") and len(last.rstrip(b"\0")) < len(before.rstrip()):
                self._has_lost = True
                self._losses.cut(self._lines.number, f"in the middle of a line of {block.title}")
                return False
        return True

    def _fill_3(self, block: Block, line: bytes, count: int) -> str | None:
        lines = self._lines.take(count + 1)
        if len(lines) > count and lines[count][:1] == b">":
            self._lines.give_back([lines.pop()])
            block.lines = lines
            return None
        self._lines.give_back(lines)
        lines = self._until_next()
        filled = [at for at, each in enumerate(lines) if each.strip(_BLANK)]
        block.lines = [lines[at] for at in filled]
        if len(filled) == count:
            return None
        block.is_doubted = True
        miscount = f"announces {count} records but has {len(filled)}"
        if _are_distinct_records(block.lines) and self._is_next(block.time_s, self._next_time_s()):
            if len(filled) < count:
                self._losses.add(block.line, f"{block.title} {miscount}; the others are lost")
            else:
                self._losses.remark("count", f"miscounted epochs, the first at line {block.line}")
            return None
        if len(filled) < count:
            return f"has only {len(filled)} of its {count} records"
        del block.lines[count:]
        if not _are_distinct_records(block.lines):
            return miscount
        self._lines.give_back(lines[filled[count] :])
        return None

    def _fill_2(self, block: Block, line: bytes, count: int) -> str | None:
        more = max(count - 1, 0) // _NAMES_PER_LINE
        size = more + count * self.lines_per_record()
        lines = self._lines.take(size + 1)
        if len(lines) > size and _OPENS_2.match(lines[size]):
            self._lines.give_back([lines.pop()])
        else:
            self._lines.give_back(lines)
            lines = self._until_next()
            is_first = not self._last_line
            if (
                is_first
                and len(lines) < size
                and self.header.cut_types_to_count(len(lines) - more, count)
            ):
                size = len(lines)
            if len(lines) < size:
                return f"has only {len(lines)} of its {size} lines"
            if not _is_another_epochs(lines[size:], size - more):
                return f"has {len(lines)} lines instead of {size}"
            block.is_doubted = len(lines) > size
            self._lines.give_back(lines[size:])
        names = b"".join([part[32:68].ljust(36) for part in (line, *lines[:more])])[: 3 * count]
        if names != self._names and not _NAMES_2.fullmatch(names):
            return "has a damaged list of satellites"
        block.names = self._names = names
        block.lines, block.first_line = lines[more:size], block.first_line + more
        return None

    def _holds_observations(self, block: Block) -> bool:
        if block.flag != REPAIRED_SLIPS:
            return True
        if any(map(_RANGE.search, block.lines)):
            self._has_lost = True
            self._losses.add(block.line, f"{block.title} has the flag of slips, and is left out")
        return False

    def _is_next(self, time_s: float, later_s: float) -> bool:
        """Whether no epoch, and so no epoch record, can be missing between these times."""
        return 0 < later_s - time_s < _ROOM_FOR_AN_EPOCH * self._step_s < math.inf

    def _next_time_s(self) -> float:
        try:
            return self._opened(self._lines.peek().decode("latin-1"))[0].time_s
        except (ValueError, IndexError):  # at the end of the file, too
            return math.nan

    def runs_on(self, block: Block) -> bool:
        """Whether an epoch has the right count of lines only by taking in the next epoch record.

        That is too rare to look for, unless one of its records is bad.
        """
        return any(map(self._opens, block.lines))

    def _opens(self, line: bytes) -> bool:
        if (_OPENS_3 if self.header.version >= 3 else _OPENS_2).match(line):
            return True
        try:  # some producers space the time in their own way
            return bool(self._opened(line.decode("latin-1")))
        except ValueError:
            return False

    def _until_next(self) -> list[bytes]:
        """The lines before the next epoch record or header."""
        found: list[bytes] = []
        while lines := self._lines.take(1):
            if self._opens(lines[0]) or _NEW_FILE in lines[0] or len(found) == _MOST_LINES:
                self._lines.give_back(lines)
                break
            found += lines
        return found


@functools.lru_cache(maxsize=256)
def _flag_and_count(text: str) -> tuple[int, int]:
    flag = integer(text[:3], blank=0)
    return flag, integer(text[3:], blank=0 if flag else None)


def _are_distinct_records(lines: list[bytes]) -> bool:
    return len({line[:3] for line in lines if _NAME_3.match(line)}) == len(lines)


def _is_another_epochs(surplus: list[bytes], own_lines: int) -> bool:
    """Whether the lines after a RINEX 2 epoch are no sign that its own have been pushed down.

    They are none if they are blank, open with something other than values, or are as many as an
    epoch that has lost its epoch record.
    """
    first = next((line for line in surplus if line.strip(_BLANK)), b"")
    return not _VALUES_2.match(first) or (len(surplus) > 1 and 0 <= len(surplus) - own_lines <= 1)


def _is_misplaced(block: Block, last: Block | None, later: deque[Block], step_s: float) -> bool:
    """Whether an epoch alone is out of order. A lasting step back, as at a splice, is not."""
    time_s, before_s = block.time_s, last.time_s if last else -math.inf
    next_s = later[0].time_s if later else math.inf
    if before_s >= next_s or before_s < time_s < next_s:
        return False
    if time_s < before_s:
        return True
    # This epoch or the next is wrong. The right one leaves the times more even.
    after_s = later[1].time_s if len(later) > 1 else before_s + 3 * step_s
    if time_s == next_s:
        is_late = last and 0 < _ROOM_FOR_AN_EPOCH * (after_s - time_s) < time_s - before_s
        return bool(is_late) and block.lines != later[0].lines
    if not last:
        return time_s >= after_s > next_s
    return abs(2 * time_s - before_s - after_s) > abs(2 * next_s - before_s - after_s)
