"""The fix timeline of a session, and its way into an older database."""

import asyncio
import contextlib
import itertools
import shutil
import sqlite3
from dataclasses import astuple
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.served import Served, account, gga, until
from tests.skipping_clock import skipping_clock
from vrs_server.access.history import HistoryStore, Selection, Visit
from vrs_server.access.store import UserStore
from vrs_server.access.timeline import MOST_SPANS, Fix, Timeline, read_spans
from vrs_server.config.listeners import HistoryConfig

RELEASED = Path(__file__).resolve().parents[2] / "released/0e8a7c9/users.db"


@given(st.lists(st.integers(1, 900), min_size=1, max_size=30), st.integers(1, 8))
def test_a_timeline_stays_small_and_claims_no_state_that_the_rover_lacked(lengths_s, repeats):
    ends_s = list(itertools.accumulate(lengths_s * repeats))
    fixes = itertools.cycle((Fix.FLOAT, Fix.FIXED, Fix.NO_RTK))
    truth = list(zip(fixes, [0, *ends_s], ends_s, strict=False))
    timeline = Timeline(Fix.FLOAT)
    for fix, start_s, _ in truth[1:]:
        timeline.change(start_s, fix)
    spans = read_spans(str(timeline), ends_s[-1])
    assert len(spans) <= MOST_SPANS
    assert [start_s for _, start_s, _ in spans] == [0] + [end_s for *_, end_s in spans[:-1]]
    assert {span for span in spans if span[0] is not Fix.MIXED} <= set(truth)
    assert spans[-1] == truth[-1]
    assert spans == truth or len(truth) > MOST_SPANS


def test_a_long_fix_outlasts_any_flicker():
    timeline = Timeline(Fix.FIXED)
    for step in range(500):
        timeline.change(3600 + 2 * step, Fix.FIXED if step % 2 else Fix.FLOAT)
    assert read_spans(str(timeline), 4600)[0] == (Fix.FIXED, 0, 3600)


async def test_the_running_service_samples_and_stores_the_timeline(tmp_path):
    served = Served(tmp_path, account("ana"))

    async def wait(span_s, **options):
        for _ in range(span_s // 2):
            await served.tick(1, 2.0, **options)
            await asyncio.sleep(2)

    with skipping_clock(served.time_s):
        async with served.running():
            await served.tick()
            mute, line = await served.rover("ana"), await served.rover("ana")
            await wait(6)
            for sentence in gga((9, 9), 5), gga((9, 9), 4), b"$GPGGA,,,,,,0,,,,,,,,\r\n":
                line.write(sentence)
                await wait(6)
            await wait(12, silent=("HOME", "EAST", "NORD"))
            await served.http.patch("accounts?name=ana", json={"expires": "2020-01-01"})
            await until(lambda: not served.core.rovers)
            await served.history.write()
            newer, older = (await served.get("sessions", user="ana"))["sessions"]
    states = [span["fix"] for span in newer["timeline"]]
    assert states == ["no_position", "float", "fixed", "no_position", "no_corrections"]
    starts_s = [span["start_s"] for span in newer["timeline"]]
    assert starts_s[:4] == pytest.approx([0, 7, 13, 19], abs=1.5)
    assert (newer["ending"], newer["gga_problem"]) == ("account_expired", "no_position")
    assert (older["gga_problem"], mute.rover.epochs_sent) == ("not_sent", 0)


async def test_the_released_database_is_migrated_with_its_users_and_sessions(tmp_path):
    path = Path(shutil.copy(RELEASED, tmp_path))

    def read(statement):
        with contextlib.closing(sqlite3.connect(path)) as file:
            return file.execute(statement).fetchall()

    assert read("PRAGMA user_version") == [(2,)]
    users, rows = read("SELECT * FROM users"), read("SELECT * FROM history ORDER BY 1, 2")
    assert users
    assert rows
    assert len(UserStore(path).snapshot()) == len(users)
    assert (read("PRAGMA user_version"), read("SELECT * FROM users")) == ([(3,)], users)
    store = HistoryStore(path, HistoryConfig())
    old = await store.page(Selection())
    assert list(map(astuple, old)) == [(*row, "", "", "", "") for row in rows]
    new = Visit(
        4e9, "new", 4e9 + 60, True, "ana", "VRS", "", 9, 6, 4, 1.0, "app", "0f9x", "", "left"
    )
    await store.write([new])
    assert await store.page(Selection(newest=2)) == [new, old[-1]]
