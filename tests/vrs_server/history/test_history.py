"""The history from the looks to the answers, on a clock that the test moves."""

import contextlib
import sqlite3
import time
from functools import partial

import pytest

from models.errors import InputError
from vrs_server.history import journal, reading, store
from vrs_server.history.journal import Journal
from vrs_server.history.shares import Counts
from vrs_server.history.store import Store
from vrs_server.history.tally import Batch, Ending, Observed, Standing, StoredEvent

MIDNIGHT_S = 20_500 * 86_400
UP, IDLE = Observed(Standing.ONLINE, None, 0.4, 20), Observed(Standing.IDLE)
DOWN = Observed(Standing.OFFLINE, "fell silent")


class Diary:
    """Runs of a service with the one station HOME. Times are seconds from midnight."""

    def __init__(self, path):
        self.path, self.now_s = path, 0
        self.start(0)

    def start(self, at_s):
        self.journal, self.now_s = Journal(Store(self.path), 30), at_s
        self.journal.look({}, MIDNIGHT_S + at_s)

    async def run(self, until_s, seen, step_s=1):
        while self.now_s < until_s:
            self.now_s += step_s
            self.journal.look({"HOME": seen}, MIDNIGHT_S + self.now_s)
        await self.journal.save()

    async def read(self, span="day"):
        return await self.journal.read(partial(reading.station_history, code="HOME"), span)


@pytest.fixture
def diary(tmp_path, monkeypatch):
    diary = Diary(tmp_path / "vrs.db.history")
    monkeypatch.setattr(time, "time", lambda: MIDNIGHT_S + diary.now_s)
    return diary


def spans(told):
    ends = ((each.start, each.end) for each in told)
    return [tuple(end and end.timestamp() - MIDNIGHT_S for end in pair) for pair in ends]


async def test_the_services_downtime_is_no_outage_of_a_station(diary):
    await diary.run(8, DOWN)  # it is still connecting
    await diary.run(250, UP)
    await diary.run(700, DOWN)
    await diary.run(1200, UP)
    diary.journal.end(Ending.STOPPED)
    await diary.journal.save()
    diary.start(3000)
    await diary.run(3010, DOWN)
    await diary.run(3600, UP)
    diary.start(4200)  # the run before was killed
    await diary.run(4500, UP)
    await diary.run(5100, UP, step_s=600)
    await diary.run(5400, UP)
    history = await diary.read()
    assert spans(history.outages) == [(250, 700)]
    assert [(o.offline_s, o.drops, o.cause) for o in history.outages] == [(450, 1, "fell silent")]
    assert spans(history.downtime) == [(1200, 3000), (3600, 4200), (4500, 5100)]
    assert [each.ending for each in history.downtime] == ["stopped", "lost", "stalled"]
    online_s = 242 + 500 + 590 + 300 + 300
    assert history.availability == pytest.approx(online_s / (online_s + 450), abs=1e-4)
    assert history.availabilities[-18:-12] == [0.8287, 0.0, 0.6666, 1.0, None, None]
    assert history.since.timestamp() == MIDNIGHT_S
    whole = await diary.journal.read(reading.service_history, "week")
    assert (whole.downtime, whole.stations[0].offline_s) == (history.downtime, 450)


async def test_short_drops_are_joined_and_idle_time_counts_for_nothing(diary):
    await diary.run(600, IDLE)
    for start_s in (1000, 1100, 1300):
        await diary.run(start_s, UP)
        await diary.run(start_s + 10, DOWN)
    await diary.run(1500, UP)
    await diary.run(1505, DOWN, step_s=5)  # the service had not read its sockets
    await diary.run(2000, UP)
    await diary.run(2100, DOWN)
    history = await diary.read()
    assert spans(history.outages) == [(1000, 1310), (2000, None)]
    assert [(each.offline_s, each.drops) for each in history.outages] == [(30, 3), (100, 1)]
    assert history.availabilities[-7:-4] == [None, None, 1.0]


async def test_a_service_that_keeps_crashing_has_one_downtime(diary):
    for start_s in (100, 130, 160):
        await diary.run(start_s - 20, UP)
        diary.start(start_s)
    [downtime] = (await diary.read()).downtime
    assert (spans([downtime]), downtime.down_s, downtime.breaks) == ([(80, 160)], 60, 3)


async def test_a_station_that_never_comes_is_offline_once_the_service_has_started(diary):
    await diary.run(100, DOWN)
    [outage] = (await diary.read()).outages
    assert (spans([outage]), outage.drops) == ([(29, None)], 0)


async def test_means_are_weighted_by_time_and_extremes_survive_later_batches(diary):
    await diary.run(100, Observed(Standing.ONLINE, None, 2.0, 8))
    await diary.run(200, DOWN)
    await diary.run(600, UP)
    for codes, counts in ((["HOME", "EAST"], Counts(1, 10)), (["EAST", "HOME"], Counts(29, 30))):
        diary.journal.batch.count_baseline(codes, counts, MIDNIGHT_S + 600)
    diary.journal.batch.count_baseline(["EAST", "WEST"], Counts(0, 9), MIDNIGHT_S + 600)
    day, week = await diary.read(), await diary.read("week")
    assert (day.latencies_s[-2:], day.highest_latencies_s[-2:]) == ([1.2, 0.4], [2.0, 0.4])
    assert (day.satellites[-2:], day.fewest_satellites[-2:]) == ([14, 20], [8, 20])
    assert (week.latencies_s[-1], week.satellites[-1], week.step_s) == (0.72, 17.6, 1800)
    assert [(b.neighbour, b.fixed_shares[-2:]) for b in day.baselines] == [("EAST", [None, 0.75])]


def test_the_file_stops_growing(tmp_path, monkeypatch):
    for name in ("KEPT_PERIODS", "KEPT_EVENTS", "KEPT_RUNS"):
        monkeypatch.setattr(store, name, 10)
    kept, sizes = Store(path := tmp_path / "history", {"stranger": 2}), []
    for number in range(40):
        batch, time_s = Batch(), MIDNIGHT_S + 300 * number
        for code in map(str, range(117)):
            batch.count(
                code, Observed(Standing.OFFLINE, "é" * 999), Standing.IDLE, time_s - 1, time_s
            )
            batch.count_baseline([code, "HOME"], Counts(1, 2), time_s)
        batch.events = [StoredEvent(time_s, kind, "", "x" * 900) for kind in ("ours", "stranger")]
        kept.add(batch)
        sizes.append(path.stat().st_size)
    assert sizes[-1] < 1.1 * sizes[19] < 400_000
    assert [event.kind for event in kept.events()] == ["stranger", "ours"] * 2 + ["ours"] * 6


async def test_what_cannot_be_stored_waits_and_never_passes_for_downtime(diary, monkeypatch):
    def refuse(batch):
        raise InputError("the disk is full")

    monkeypatch.setattr(journal, "_MOST_UNSAVED", 3)
    diary.start(0)
    await diary.run(300, UP)
    with monkeypatch.context() as patch:
        patch.setattr(diary.journal.store, "add", refuse)
        for until_s in range(600, 1801, 300):
            await diary.run(until_s, UP)
        history = await diary.read()
        assert (history.problem, history.until.timestamp()) == (
            "the disk is full",
            MIDNIGHT_S + 300,
        )
    await diary.run(2100, UP)
    history = await diary.read()
    assert history.availabilities[-7:] == [1.0, None, None, None, 1.0, 1.0, 1.0]
    assert (history.problem, history.downtime) == (None, [])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("user_version = 2", "version 2, and this release reads 1"),
        ("application_id = 7", "another"),
    ],
)
async def test_a_file_that_is_not_ours_is_left_alone(diary, change, cause):
    await diary.run(60, UP)
    with contextlib.closing(sqlite3.connect(diary.path)) as database:
        database.execute(f"PRAGMA {change}")
    before = diary.path.read_bytes()
    await diary.run(120, UP)
    with pytest.raises(InputError, match=cause):
        await diary.read()
    assert diary.path.read_bytes() == before


async def test_a_damaged_file_is_put_aside(diary):
    diary.path.write_bytes(damaged := b"not a database" * 99)
    await diary.run(60, UP)
    await diary.run(120, UP)
    assert (await diary.read()).availability == 1.0
    assert [path.read_bytes() for path in diary.path.parent.glob("*.damaged-*")] == [damaged]
