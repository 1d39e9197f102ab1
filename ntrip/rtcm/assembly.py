"""Gathering the observation messages of one moment into one epoch.

The standard ends an epoch with a message whose multiple-message bit is clear. Some streams clear
it more than once: after each constellation, or after legacy and again after MSM. So an epoch ends
when it has had as many clear bits as recent ones had, or else when another time arrives. Learning
that costs such a stream the later messages of its first epoch.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from models.compiled import Records
from models.observations import CELL, Epoch
from models.signals import SIGNAL_SLOTS

LEGACY_LEVEL = 0
_REMEMBERED_TIMES = 1024
_REMEMBERED_ENDINGS = 5  # epochs, so that one lost frame does not cut the next epoch short
_MAX_MESSAGES = 128  # in one epoch; bounds memory when a stream's clock has stopped


class Part(NamedTuple):
    """The cells of one message."""

    system: int
    level: int
    """The MSM level, or `LEGACY_LEVEL`. A signal sent twice is taken from the higher level."""
    cells: Records


class EpochAssembler:
    """Gives out each time once, with the observations of one station only."""

    def __init__(self) -> None:
        self.time_ms: int | None = None
        """The time of the latest epoch, whether or not it has been given out."""
        self.station_id: int | None = None
        self.parts: list[Part] = []
        """What is waiting to be given out."""
        self._frames: set[bytes] = set()
        self._endings = 0
        self._ran_on = False
        self._recent_endings = deque([1], _REMEMBERED_ENDINGS)
        self._given_ms: dict[int, None] = {}

    def add(
        self, frame: bytes, time_ms: int, station_id: int, more: bool, part: Part | None
    ) -> list[Epoch]:
        """The epochs that a message ends. `part` is None if only its header was understood."""
        epochs = []
        if time_ms != self.time_ms:
            if time_ms in self._given_ms:
                return []
            epochs = self.flush()
            self._recent_endings.append(max(1, self._endings + self._ran_on))
            self._begin(time_ms, station_id)
        elif station_id != self.station_id:
            # Two antennas must not share an epoch; the stream goes on with the newer one.
            self._begin(time_ms, station_id)
        if frame in self._frames or len(self._frames) >= _MAX_MESSAGES:
            return epochs
        self._frames.add(frame)
        if part is not None and len(part.cells) and time_ms not in self._given_ms:
            self.parts.append(part)
        # Messages after the last clear bit mean that only the next time can end an epoch.
        self._ran_on = more and self._endings > 0
        if not more:
            self._endings += 1
            if self._endings >= max(self._recent_endings):
                epochs += self.flush()
        return epochs

    def flush(self) -> list[Epoch]:
        """The epoch that is waiting, if there is one."""
        if self.time_ms is None or not self.parts:
            return []
        epoch = Epoch(self.time_ms / 1000, _merge(self.parts))
        self.parts = []
        self._given_ms[self.time_ms] = None
        if len(self._given_ms) > _REMEMBERED_TIMES:
            del self._given_ms[next(iter(self._given_ms))]
        return [epoch]

    def _begin(self, time_ms: int, station_id: int) -> None:
        self.time_ms = time_ms
        self.station_id = station_id
        self.parts = []
        self._frames.clear()
        self._endings = 0
        self._ran_on = False


def _merge(parts: list[Part]) -> Records:
    """Each signal once and in order, from the best message that has it."""
    # Legacy names signals and aligns phases in its own way, so it never fills gaps in MSM.
    with_msm = {part.system for part in parts if part.level != LEGACY_LEVEL}
    parts = [part for part in parts if part.level != LEGACY_LEVEL or part.system not in with_msm]
    parts.sort(key=lambda part: (part.system, -part.level))
    cells = np.frombuffer(bytearray().join([part.cells.tobytes() for part in parts]), CELL)
    if len(with_msm) == len(parts):  # one MSM for each system, whose masks give that order
        return cells
    keys = cells["sat"] * SIGNAL_SLOTS + cells["signal"]
    if np.count_nonzero(keys[1:] <= keys[:-1]):
        cells = cells[np.unique(keys, return_index=True)[1]]
    return cells
