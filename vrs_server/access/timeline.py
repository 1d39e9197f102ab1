"""A rover's fix over the time of one connection, in a bounded size.

Beyond 60 spans, the shortest neighbours are joined into one that is `mixed`.
"""

import enum
import re

MOST_SPANS = 60


class Fix(enum.StrEnum):
    """What a rover had during a span. The last four are its own word, by its GGA."""

    NO_CORRECTIONS = "no_corrections"
    MIXED = "mixed"
    """Short spans that were joined to bound the timeline's size."""
    NO_POSITION = "no_position"
    NO_RTK = "no_rtk"
    FLOAT = "float"
    FIXED = "fixed"


_LETTERS = {
    Fix.NO_CORRECTIONS: "c",
    Fix.MIXED: "m",
    Fix.NO_POSITION: "p",
    Fix.NO_RTK: "n",
    Fix.FLOAT: "f",
    Fix.FIXED: "x",
}
_BY_LETTER = {letter: fix for fix, letter in _LETTERS.items()}
_SPAN = re.compile(rf"(\d{{1,10}})([{''.join(_BY_LETTER)}])")


class Timeline:
    """The spans of one connection. As text, `0n12f45x` is float from 12 s and fixed from 45 s."""

    __slots__ = ("_spans", "latest")

    def __init__(self, first: Fix) -> None:
        self.latest, self._spans = first, [(0, first)]

    def change(self, after_s: float, fix: Fix) -> None:
        """Begin a span at that many seconds after connecting."""
        spans, self.latest = self._spans, fix
        spans.append((max(round(after_s), spans[-1][0]), fix))  # the wall clock may step back
        if len(spans) > MOST_SPANS:
            # The two neighbours that are shortest together become one. The open span stays.
            at = min(range(len(spans) - 2), key=lambda i: spans[i + 2][0] - spans[i][0])
            spans[at : at + 2] = [(spans[at][0], Fix.MIXED)]

    def __str__(self) -> str:
        return "".join(f"{start_s}{_LETTERS[fix]}" for start_s, fix in self._spans)


def read_spans(text: str, duration_s: float) -> list[tuple[Fix, float, float]]:
    """The spans of a written timeline, each with its start and end in seconds after connecting."""
    found = [(min(float(s), duration_s), _BY_LETTER[letter]) for s, letter in _SPAN.findall(text)]
    ends_s = [start_s for start_s, _ in found[1:]] + [duration_s]
    spans: list[tuple[Fix, float, float]] = []
    for (start_s, fix), end_s in zip(found, ends_s, strict=False):
        if spans and spans[-1][0] is fix:
            spans[-1] = fix, spans[-1][1], end_s
        elif end_s > start_s:
            spans.append((fix, start_s, end_s))
    return spans
