"""Copies the sound epochs of a Compact RINEX file (Hatanaka 2008), for crx2rnx to expand.

Values are differences from the epochs before. crx2rnx reads a stray letter or a missing line as
some number, which would spoil all the values after it. So after such damage nothing is copied until
the file starts its differences afresh, as it does after every event. In most files that is never.
Damage that only crx2rnx finds is an error.
"""

import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import IO

from models.formats.lines import Lines
from models.formats.losses import Losses

LOST_EPOCHS = b"DAMAGED COMPACT RINEX WAS LEFT OUT HERE"
"""The comment of an event that is put in place of what was skipped."""

_DATA_CHARACTERS = b"0123456789 &-\r\n"
_CHANGE = re.compile(rb"[^ \r\n]+")
_CLOCK = re.compile(rb"(?:(?:\d&)?-?\d+)? *\r?\n")
_EPOCH_1 = re.compile(rb"[& ][ \d.]{25}  ([ 0-6])([ \d]{0,3})(.*)", re.DOTALL)
_EPOCH_3 = re.compile(rb">[ \d.]{28}  ([ 0-6])([ \d]{0,3}).{0,6}(.*)", re.DOTALL)
_NAMES = re.compile(rb"(?:[A-Z ][ \d]\d)*")
_LABEL = re.compile(rb".{60}.*[A-Z]{3}")
_MOST_EVENT_LINES = 998


class _DamageError(Exception):
    """`spoils_last` says that the fault may be a line too few or too many in the epoch before."""

    def __init__(self, line: int, cause: str, spoils_last: bool = False) -> None:
        super().__init__(cause)
        self.line, self.spoils_last = line, spoils_last


def copy_sound_epochs(
    stream: IO[bytes], write: Callable[[bytes], object], losses: Losses, most: int | None
) -> None:
    """Write the header and up to `most` epochs, and note in `losses` what is left out."""
    texts = islice(_Reader(Lines(stream), losses).sound(), most)
    while some := list(islice(texts, 32)):
        write(b"".join(some))


class _Reader:
    def __init__(self, lines: Lines, losses: Losses) -> None:
        self._lines, self._losses = lines, losses
        self._is_modern = False
        self._record, self._names = bytearray(), b""

    def sound(self) -> Iterator[bytes]:
        """The header, and then each epoch once the start of the next has shown it to be whole."""
        held, line = self._header(), self._lines.next()
        is_epoch = False
        while line[:1] not in (b"", b"\x1a"):
            start = self._lines.number
            try:
                text, is_next_epoch = self._epoch(line)
            except EOFError:
                if not (line.isspace() and line.endswith(b"\n")):
                    self._cut(self._lines.number, "in the middle of an epoch")
                break
            except _DamageError as error:
                is_new_file = b"CRINEX VERS" in line
                if is_new_file or not (is_epoch and error.spoils_last):
                    yield held
                held, line = self._skip()
                is_epoch, cause = False, f"the Hatanaka data is damaged: {error}"
                if line and not is_new_file:
                    cost = f"all up to line {self._lines.number - 1} is left out"
                    self._losses.add(start, f"{cause}; {cost}", f"line {error.line}")
                elif not is_new_file:
                    self._cut(error.line, f"{cause}, and all later values build on it")
            else:
                yield held
                held, is_epoch, line = text, is_next_epoch, self._lines.next()
        yield held

    def _header(self) -> bytes:
        lines = [self._lines.next()]
        self._is_modern = not lines[0].lstrip().startswith(b"1")
        while lines[-1] and b"END OF HEADER" not in lines[-1][60:] and len(lines) < 100_000:
            lines.append(self._lines.next())
        return b"".join(lines)

    def _epoch(self, line: bytes) -> tuple[bytes, bool]:
        """The text of the epoch or event that a line opens, and whether it is an epoch."""
        start = self._lines.number
        if not line.endswith(b"\n"):
            raise EOFError
        if self._is_modern and line.startswith(b"&"):  # reserved, and skipped by crx2rnx
            return line, False
        if self._starts_afresh(line):
            self._record = bytearray(line.rstrip(b"\r\n"))
        else:
            self._record += b" " * (len(line) - len(self._record))
            for change in _CHANGE.finditer(line):
                self._record[change.start() : change.end()] = change[0].replace(b"&", b" ")
        found = (_EPOCH_3 if self._is_modern else _EPOCH_1).fullmatch(self._record)
        if not found:
            raise _DamageError(start, "expected an epoch record", spoils_last=True)
        flag, count, names = found[1], int(found[2].replace(b" ", b"") or 0), found[3].rstrip()
        if flag > b"1":
            self._record = bytearray()
            return line + b"".join(self._take(count)), False
        if len(names) != 3 * count or not (names == self._names or _NAMES.fullmatch(names)):
            raise _DamageError(start, "the list of satellites is wrong", spoils_last=True)
        self._names = names
        if (clock := self._lines.next()) != b"\n" and not _CLOCK.fullmatch(clock):
            if not clock.endswith(b"\n"):
                raise EOFError
            self._lines.give_back([clock])
            raise _DamageError(start + 1, "expected the receiver's clock", spoils_last=True)
        lines = self._take(count)
        text = b"".join(lines)
        if text.translate(None, _DATA_CHARACTERS):
            at = next(at for at, each in enumerate(lines) if each.translate(None, _DATA_CHARACTERS))
            self._lines.give_back(lines[at:])
            raise _DamageError(start + 2 + at, "expected differences of observations")
        return line + clock + text, True

    def _skip(self) -> tuple[bytes, bytes]:
        """An event with any header records that are skipped, and the line that starts afresh."""
        records = [LOST_EPOCHS.ljust(60) + b"COMMENT\n"]
        while (line := self._lines.next()) and not self._is_fresh_record(line):
            if _LABEL.match(line) and len(records) <= _MOST_EVENT_LINES:
                records.append(line)
        start = b">".ljust(31) if self._is_modern else b"&".ljust(28)
        return (b"%s4%3d\n%s" % (start, len(records), b"".join(records)) if line else b""), line

    def _starts_afresh(self, line: bytes) -> bool:
        return line.startswith(b">" if self._is_modern else b"&")

    def _is_fresh_record(self, line: bytes) -> bool:
        pattern = _EPOCH_3 if self._is_modern else _EPOCH_1
        return self._starts_afresh(line) and bool(pattern.fullmatch(line.rstrip(b"\r\n")))

    def _cut(self, line: int, cause: str) -> None:
        self._losses.cut(line, cause, f"line {line}")

    def _take(self, count: int) -> list[bytes]:
        """Whole lines. Differences that lost their last digits would expand to plausible ranges."""
        lines = self._lines.take(count)
        if len(lines) < count or (lines and not lines[-1].endswith(b"\n")):
            raise EOFError
        return lines
