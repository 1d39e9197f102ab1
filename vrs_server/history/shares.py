"""Each baseline's recent share of fixed observations, from the counts that it keeps."""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from vrs_server.network.baseline import Baseline

RECENT_S = 600.0


class Counts(NamedTuple):
    """A baseline's observations above 15°: those with fixed integers, and all."""

    fixed: int
    seen: int

    def since(self, earlier: "Counts") -> "Counts":
        return Counts(self.fixed - earlier.fixed, self.seen - earlier.seen)

    @property
    def share(self) -> float | None:
        return round(self.fixed / self.seen, 3) if self.seen else None


_NONE = Counts(0, 0)


def counts_of(baseline: Baseline) -> Counts:
    """Since the baseline began."""
    return Counts(*baseline.counts.sum(axis=0).tolist())


class RecentShares:
    """The counts that each baseline had at the last `RECENT_S` of calls to `note`."""

    def __init__(self) -> None:
        self._noted: deque[tuple[float, dict[Baseline, Counts]]] = deque()

    def note(self, baselines: Iterable[Baseline], now_s: float) -> dict[Baseline, Counts]:
        """Gives what each baseline has counted since the last call. `now_s` is steady."""
        before = self._noted[-1][1] if self._noted else {}
        counts = {baseline: counts_of(baseline) for baseline in baselines}
        self._noted.append((now_s, counts))
        while self._noted[0][0] < now_s - RECENT_S:
            self._noted.popleft()
        return {each: own.since(before.get(each, _NONE)) for each, own in counts.items()}

    def of(self, baseline: Baseline) -> float | None:
        """None if it has observed nothing lately."""
        counts = counts_of(baseline)
        if not self._noted:
            return counts.share
        (first_s, oldest), (last_s, _) = self._noted[0], self._noted[-1]
        recent = counts.since(oldest.get(baseline, _NONE))
        # Just after the first call, all that it has counted is recent.
        return (recent if recent.seen or last_s > first_s else counts).share
