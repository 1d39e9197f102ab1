"""The span of a replay, and its ends as people write them."""

import datetime as dt
import math
from typing import NamedTuple

from models import gpstime
from vrs_server.engine.master import SAME_EPOCH_S

DEFAULT_RUN_IN_S = 1800.0


class Span(NamedTuple):
    """The GPS times that a replay covers, both ends included."""

    start_s: float = -math.inf
    end_s: float = math.inf
    run_in_s: float = DEFAULT_RUN_IN_S
    """How long before the start the network begins to fix its ambiguities."""

    def holds(self, time_s: float) -> bool:
        """Whether an epoch with that tag is in it."""
        return self.start_s - SAME_EPOCH_S <= time_s <= self.end_s + SAME_EPOCH_S


WHOLE = Span()


def parse_time(text: str) -> float:
    """GPS seconds from ISO 8601: GPS time, or civil time if it has a zone. Raises ValueError."""
    try:
        moment = dt.datetime.fromisoformat(text)
    except ValueError:
        raise ValueError("is no time; write it like 2026-03-12T14:00:00") from None
    if not 1980 < moment.year < 2200:
        raise ValueError("GPS has no such date")
    time_s, offset = gpstime.from_calendar(moment.replace(tzinfo=None)), moment.utcoffset()
    return time_s if offset is None else gpstime.from_utc(time_s - offset.total_seconds())
