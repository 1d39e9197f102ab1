"""Whether the service keeps up, and what it gives up when it does not.

The filters are slowed once an epoch has waited 0.5 s for its turn. Epochs are dropped once one is
still unsent when the next comes, or 1.6 s after it arrived. New rovers are refused when that has
lasted 3 s. All measures are lifted 1.5 s after the last sign of overload. If the stations alone
need more than the core, rovers get next to nothing.
"""

import enum
import logging
import math

from vrs_server.core.outbox import Backlog

log = logging.getLogger(__name__)

_LONG_WAIT_S = 0.5
_CALM_S = 1.5  # without a sign of overload, before a measure is lifted
_REFUSE_AFTER_S = 3.0


class LoadState(enum.StrEnum):
    """Each state takes the measures of those before it too."""

    NORMAL = "normal"
    SLOWED = "filters slowed"
    DROPPING = "dropping epochs"
    REFUSING = "refusing new rovers"


class Load:
    """The state of the service, from the core's reports on its backlog."""

    def __init__(self) -> None:
        self.state = LoadState.NORMAL
        self.dropped_epochs = self.skipped_epochs = 0
        """Rovers' and stations' epochs given up for want of time, since the start."""
        self.stalled_s = 0.0
        """The time in all for which sockets went unread."""
        self._last = Backlog(0.0, 0, 0)
        self._waited_s = self._dropped_s = -math.inf
        self._dropping_since_s = math.inf

    def judge(self, backlog: Backlog, now_s: float) -> None:
        """Take in a report. They must come about once a second or more often."""
        dropped = backlog.dropped_epochs - self._last.dropped_epochs
        skipped = max(backlog.skipped_epochs - self._last.skipped_epochs, 0)
        self.dropped_epochs += dropped
        self.skipped_epochs += skipped
        self._last = backlog
        if backlog.longest_wait_s > _LONG_WAIT_S:
            self._waited_s = now_s
        if dropped or skipped:
            self._dropped_s, self._dropping_since_s = now_s, min(self._dropping_since_s, now_s)
        if now_s - self._dropped_s < _CALM_S:
            is_lasting = self._dropped_s - self._dropping_since_s >= _REFUSE_AFTER_S
            self._enter(LoadState.REFUSING if is_lasting else LoadState.DROPPING)
        else:
            self._dropping_since_s = math.inf
            self._enter(LoadState.SLOWED if now_s - self._waited_s < _CALM_S else LoadState.NORMAL)

    def _enter(self, state: LoadState) -> None:
        if state is not self.state:
            self.state = state
            if state is LoadState.NORMAL:
                log.info("keeping up again; %d epochs dropped so far", self.dropped_epochs)
            else:
                log.warning("overloaded: %s", state)
