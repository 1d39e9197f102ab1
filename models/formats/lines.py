"""A stream's lines, counted, for readers that must look ahead."""

import io
from collections import deque
from itertools import chain, islice
from typing import IO

_BLOCK_BYTES = 1 << 16


class Lines:
    def __init__(self, stream: IO[bytes]) -> None:
        self.number = 0
        """That of the last line taken."""
        # A stream whose source is written in Python gives its own lines several times more slowly.
        blocks = iter(lambda: stream.read(_BLOCK_BYTES) + stream.readline(), b"")
        self._lines = chain.from_iterable(map(io.BytesIO, blocks))
        self._returned: deque[bytes] = deque()

    def take(self, count: int) -> list[bytes]:
        """The next lines, with their ends. There are fewer only at the end of the stream."""
        returned, lines = self._returned, list[bytes]()
        while returned and len(lines) < count:
            lines.append(returned.popleft())
        lines += islice(self._lines, count - len(lines))
        self.number += len(lines)
        return lines

    def next(self) -> bytes:
        """The next line; empty at the end."""
        line = self._returned.popleft() if self._returned else next(self._lines, b"")
        self.number += bool(line)
        return line

    def peek(self) -> bytes:
        """The next line, which stays to be taken."""
        self.give_back(lines := self.take(1))
        return lines[0] if lines else b""

    def give_back(self, lines: list[bytes]) -> None:
        self._returned.extendleft(reversed(lines))
        self.number -= len(lines)
