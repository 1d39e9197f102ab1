"""The answers of the history, from its tables. SQLite does the sums, and frees the GIL for them."""

import datetime as dt
import sqlite3
from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise
from typing import Any, NamedTuple

from vrs_server.history.answers import (
    BaselineHistory,
    Downtime,
    Outage,
    Series,
    ServiceHistory,
    Span,
    StationHistory,
    StationSummary,
    Window,
)
from vrs_server.history.tally import ANY_STATION, PERIOD_S, Ending

_SPANS_S: dict[Span, int] = {"day": 86_400, "week": 7 * 86_400}
_STATION_STEPS: dict[Span, int] = {"day": 288, "week": 336}
_SERVICE_STEPS: dict[Span, int] = {"day": 96, "week": 84}
_SHORTEST_RUN_S = 60  # a service that keeps crashing has one downtime
_STEP = "(start_s - :start_s) / :step_s"
_WITHIN = "start_s >= :start_s AND start_s < :start_s + :count * :step_s"


class Asked(NamedTuple):
    """A span that ends at `now_s`, a Unix time, and why its last part may not be stored."""

    span: Span
    now_s: int
    problem: str | None = None


class _Steps(NamedTuple):
    start_s: int
    step_s: int
    number: int

    @classmethod
    def of(cls, asked: Asked, counts: dict[Span, int]) -> "_Steps":
        step_s = _SPANS_S[asked.span] // (count := counts[asked.span])
        return cls((-(-asked.now_s // step_s) - count) * step_s, step_s, count)

    def rows(self, database: sqlite3.Connection, query: str, code: str = "") -> list[Any]:
        values = {"start_s": self.start_s, "step_s": self.step_s, "count": self.number}
        return database.execute(query, values | {"code": code}).fetchall()

    def series(self, values: Iterable[tuple[int, float | None]]) -> Series:
        return list(map(dict(values).get, range(self.number)))


def service_history(database: sqlite3.Connection, asked: Asked) -> ServiceHistory:
    steps = _Steps.of(asked, _SERVICE_STEPS)
    window, by_code = _window(database, asked, steps), defaultdict(list)
    for code, *sums in steps.rows(
        database,
        f"SELECT code, {_STEP}, sum(online_s), sum(offline_s) FROM periods CROSS JOIN stations "
        f"USING (period) WHERE {_WITHIN} AND code != '{ANY_STATION}' GROUP BY 1, 2",
    ):
        by_code[code].append(sums)
    return ServiceHistory(
        **dict(window),
        outages=_outages(database, ANY_STATION, window),
        stations=[_summary(code, steps, rows) for code, rows in sorted(by_code.items())],
    )


def station_history(database: sqlite3.Connection, asked: Asked, code: str) -> StationHistory:
    steps = _Steps.of(asked, _STATION_STEPS)
    window = _window(database, asked, steps)
    rows = steps.rows(
        database,
        f"SELECT {_STEP}, sum(online_s), sum(offline_s), "
        "round(sum(latency_sum_ms) / 1e3 / sum(timed_s), 3), max(latency_max_ms) / 1e3, "
        "round(1.0 * nullif(sum(satellites_sum), 0) / sum(online_s), 1), min(satellites_min) "
        f"FROM periods CROSS JOIN stations USING (period) WHERE {_WITHIN} AND code = :code "
        "GROUP BY 1",
        code,
    )
    mean_s, highest_s, satellites, fewest = (
        steps.series((row[0], row[column]) for row in rows) for column in range(3, 7)
    )
    return StationHistory(
        **dict(window),
        **dict(_summary(code, steps, rows)),
        outages=_outages(database, code, window),
        latencies_s=mean_s,
        highest_latencies_s=highest_s,
        satellites=satellites,
        fewest_satellites=fewest,
        baselines=_baselines(database, steps, code),
    )


def _summary(code: str, steps: _Steps, rows: list[Any]) -> StationSummary:
    """Each row begins with a step, and its seconds online and offline."""
    online_s, offline_s = (sum(row[column] for row in rows) for column in (1, 2))
    return StationSummary(
        code=code,
        availability=_availability(online_s, offline_s),
        offline_s=offline_s,
        availabilities=steps.series((row[0], _availability(row[1], row[2])) for row in rows),
    )


def _availability(online_s: int, offline_s: int) -> float | None:
    """Rounded down, so that 1 means no outage at all."""
    whole_s = online_s + offline_s
    return 10_000 * online_s // whole_s / 10_000 if whole_s else None


def _baselines(database: sqlite3.Connection, steps: _Steps, code: str) -> list[BaselineHistory]:
    by_neighbour = defaultdict(list)
    for neighbour, *sums in steps.rows(
        database,
        f"SELECT CASE first WHEN :code THEN second ELSE first END, {_STEP}, sum(fixed), "
        f"sum(seen) FROM periods CROSS JOIN baselines USING (period) WHERE {_WITHIN} "
        "AND :code IN (first, second) GROUP BY 1, 2",
        code,
    ):
        by_neighbour[neighbour].append(sums)
    return [
        BaselineHistory(
            neighbour=neighbour,
            fixed_share=round(sum(row[1] for row in rows) / sum(row[2] for row in rows), 3),
            fixed_shares=steps.series((step, round(fixed / seen, 3)) for step, fixed, seen in rows),
        )
        for neighbour, rows in sorted(by_neighbour.items())
    ]


def _window(database: sqlite3.Connection, asked: Asked, steps: _Steps) -> Window:
    # Later runs are left from a clock that was ahead.
    runs = database.execute(
        "SELECT start_s, min(end_s, ?1), ending FROM runs WHERE start_s <= ?1 ORDER BY 1",
        (asked.now_s,),
    ).fetchall()
    downtime: list[Downtime] = []
    until_s = runs[0][1] if runs else asked.now_s
    for (_, _, ending), (start_s, end_s, _) in pairwise(runs):
        if start_s >= max(until_s, steps.start_s):
            gap = Downtime(
                start=_utc(until_s),
                end=_utc(start_s),
                down_s=start_s - until_s,
                breaks=1,
                ending=Ending(ending),
            )
            if downtime and until_s - downtime[-1].end.timestamp() < _SHORTEST_RUN_S:
                last = downtime.pop()
                gap.start, gap.down_s = last.start, last.down_s + gap.down_s
                gap.breaks += last.breaks
            downtime.append(gap)
        until_s = max(until_s, end_s)
    return Window(
        start=_utc(steps.start_s),
        step_s=steps.step_s,
        since=_utc(max(runs[0][0] if runs else until_s, steps.start_s)),
        until=_utc(until_s),
        downtime=downtime,
        problem=asked.problem,
    )


def _outages(database: sqlite3.Connection, code: str, window: Window) -> list[Outage]:
    """Those that reach into the window, each from its own start."""
    joined: list[list[Any]] = []
    for row in database.execute(
        "SELECT start_s + offline_from_s, start_s + offline_to_s, offline_s, drops, cause "
        "FROM periods CROSS JOIN stations USING (period) "
        "WHERE code = ? AND offline_s AND start_s < ? ORDER BY start_s",
        (code, window.until.timestamp()),
    ):
        if joined and row[0] - (last := joined[-1])[1] < PERIOD_S:
            last[1:] = row[1], last[2] + row[2], last[3] + row[3], row[4]
        else:
            joined.append(list(row))
    return [
        Outage(
            start=_utc(start_s),
            end=_utc(end_s) if end_s < window.until.timestamp() else None,
            offline_s=offline_s,
            drops=drops,
            cause=cause,
        )
        for start_s, end_s, offline_s, drops, cause in joined
        if end_s > window.start.timestamp()
    ]


def _utc(unix_s: float) -> dt.datetime:
    return dt.datetime.fromtimestamp(unix_s, dt.UTC)
