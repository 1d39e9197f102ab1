"""What a reader left out of a file, with the line and the cause.

The first eight losses of a file are listed, and the others counted.
"""

import bisect
from collections.abc import Callable

from models.errors import InputError

ENDS_EARLY = "ENDS EARLY"
"""What a warning says of a file that is cut short."""
_MOST_TOLD = 8


class Losses:
    """One file's losses, as lines for the user.

    A reader that recovers from a fault notes it here. Whoever calls the reader must tell the
    warnings, or refuse the file.
    """

    def __init__(self, name: str) -> None:
        self.listener: Callable[[str], object] | None = None
        """Is told each further loss at once, as some are found long after the file was opened."""
        self.is_expanded = False
        """Whether lines are counted in text that was expanded from Hatanaka's format."""
        self._name = name
        self.clear()

    def clear(self) -> None:
        """Forget all, before the file is read again."""
        self.early_end: str | None = None
        """The warning that the file ends early, if it does."""
        self.refusal = ""
        """The same as an error, for a caller that wants only whole files."""
        self._first: list[tuple[int, str]] = []
        self._count = self._last_line = 0
        self._remarks: dict[str, str] = {}

    def add(self, line: int | None, cause: object, place: str = "") -> None:
        """Note a loss. `cause` also says what it cost. `place` stands in for the line."""
        warning = self._located(line, cause, place)
        if (line or 0, warning) in self._first:
            return
        self._count, self._last_line = self._count + 1, max(self._last_line, line or 0)
        bisect.insort(self._first, (line or 0, warning), key=lambda each: each[0])
        del self._first[_MOST_TOLD:]
        if self.listener:
            self.listener(warning)

    def cut(self, line: int | None, cause: object, place: str = "") -> None:
        """Note that nothing from here on can be read. The first such note stands."""
        text = f"THE FILE {ENDS_EARLY} ({cause}); only what comes before is used"
        if not self.early_end:
            self.early_end = self._located(line, text, place)
            self.refusal = self._located(line, f"the file is cut short ({cause})", place)

    def remark(self, kind: str, text: str) -> None:
        """Note an oddity that costs no data. Only the first of each kind is kept."""
        self._remarks.setdefault(kind, text)

    def warnings(self) -> list[str]:
        """The early end, the first few losses, and a count of the others."""
        told = [*filter(None, [self.early_end]), *(warning for _, warning in self._first)]
        if more := self._count - len(self._first):
            last = f", the last at line {self._last_line}" if self._last_line else ""
            told.append(f"{self._name}: {more:,} more such losses{last}")
        return told

    def remarks(self) -> list[str]:
        return list(self._remarks.values())

    def _located(self, line: int | None, text: object, place: str) -> str:
        if not place and line:
            place = f"line {line}{' of the expanded text' * self.is_expanded}"
        return f"{self._name}, {place}: {text}" if place else f"{self._name}: {text}"


class NoLosses(Losses):
    """For a caller that keeps no list: the first loss raises InputError."""

    def add(self, line: int | None, cause: object, place: str = "") -> None:
        raise InputError(self._located(line, cause, place))

    def cut(self, line: int | None, cause: object, place: str = "") -> None:
        super().cut(line, cause, place)
        raise InputError(self.refusal)
