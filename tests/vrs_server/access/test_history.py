import asyncio
import contextlib
import csv
import io
import sqlite3
import time
from dataclasses import replace

import httpx
import pytest

from models.coordinates import to_degrees
from models.errors import InputError
from ntrip.gga import Gga
from tests.bench import Bench
from tests.simulated import east_of_home
from vrs_server.access import database, history
from vrs_server.access.history import HistoryStore, Selection, Visit, pages
from vrs_server.access.spreadsheet import inert
from vrs_server.access.store import UserStore
from vrs_server.access.users import User
from vrs_server.api.app import create_app
from vrs_server.cli import app
from vrs_server.config.listeners import HistoryConfig
from vrs_server.service import session_history as sessions

ROUTE = "/api/v1/history.csv"
MARCH_S = 1_803_859_200.0  # 2027-03-01


def visit(number, at_s=MARCH_S, user="ana"):
    return Visit(at_s, f"run-{number}", at_s + 60, True, user, "VRS", "", 900, 60, 45, 12.0)


def rows(data):
    assert data.startswith(b"\xef\xbb\xbf")
    return list(csv.DictReader(io.StringIO(data.decode("utf-8-sig"))))


async def everything(store):
    return [each async for page in pages(store, Selection()) for each in page]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "vrs.db"


@pytest.fixture
def bench(path):
    UserStore(path).add(User("ana", "hash"))
    bench = Bench(caster={"database": path})
    bench.service.listener.keep_history()
    bench.book = bench.service.listener.history
    return bench


@pytest.fixture
def version_1(path, monkeypatch):
    with monkeypatch.context() as older:
        older.setattr(database, "MIGRATIONS", database.MIGRATIONS[:1])
        UserStore(path).add(User("ana", "hash"))


@contextlib.contextmanager
def full_disk():
    """SQLite gives the error of a full disk when a file may not grow."""
    connect = sqlite3.connect

    def cramped(*words, **options):
        connection = connect(*words, **options)
        connection.execute("PRAGMA max_page_count = 1")
        return connection

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sqlite3, "connect", cramped)
        yield


async def test_the_share_of_fixed_epochs_follows_the_gga(bench):
    line = bench.connect("VRS", 20, "joão")
    for quality, seconds in [(5, 3), (4, 2), (4, 2), (5, 1), (4, 2)]:
        bench.handler.position(line, Gga(*to_degrees(east_of_home(20)), quality, 12))
        bench.tick(seconds)
    await bench.book.write(checkpoint=True)
    [row] = rows((await bench.get(ROUTE)).content)
    assert (row["user"], row["closed"], row["bytes_sent"]) == ("joão", "no", str(len(line.data)))
    assert (row["fixed_share_by_gga"], row["first_fix_s"]) == ("0.600", "3.0")
    bench.tick(2)
    bench.handler.disconnected(line)
    await bench.book.write()
    [row] = rows((await bench.get(ROUTE)).content)
    assert (row["closed"], row["epochs_sent"], row["epochs_fixed_by_gga"]) == ("yes", "12", "8")


async def test_a_late_checkpoint_does_not_reopen_a_connection(bench):
    await bench.book.archive.write([visit(1), replace(visit(1), closed=False, epochs_sent=2)])
    assert await everything(bench.book.archive) == [visit(1)]


async def test_version_1_is_migrated_and_writes_reload_no_account(path, version_1):
    users, store = UserStore(path), HistoryStore(path, HistoryConfig())
    before = users.snapshot()
    await store.write([visit(1)])
    assert await everything(store) == [visit(1)]
    assert users.snapshot() is before
    assert list(before) == ["ana"]
    with contextlib.closing(sqlite3.connect(path)) as file:
        assert file.execute("PRAGMA user_version").fetchone() == (3,)


async def test_accounts_are_read_when_there_is_no_room_to_migrate(path, version_1):
    with full_disk():
        assert list(UserStore(path).snapshot()) == ["ana"]
        with pytest.raises(InputError, match="full"):
            await HistoryStore(path, HistoryConfig()).write([visit(1)])


async def test_rows_wait_out_a_full_disk_up_to_a_bound(bench, path, monkeypatch, caplog):
    monkeypatch.setattr(sessions, "MOST_WAITING", 200)
    for _ in range(203):
        bench.handler.disconnected(bench.connect())
    with full_disk():
        await bench.book.write()
        await bench.book.write()
        assert list(UserStore(path).snapshot()) == ["ana"]
    assert caplog.text.count("disk is full") == 1
    metrics = (await bench.get("/metrics")).text.splitlines()
    assert {"vrs_history_failing 1.0", "vrs_history_lost_total 3.0"} <= set(metrics)
    await bench.book.write()
    assert (len(await everything(bench.book.archive)), bench.book.problem) == (200, None)


async def test_a_vanished_file_is_not_replaced_by_one_without_users(bench, path):
    path.unlink()
    bench.handler.disconnected(bench.connect())
    await bench.book.write()
    assert bench.book.problem
    assert not path.exists()


async def test_retention_by_rows_and_by_age(path, monkeypatch):
    monkeypatch.setattr(history, "BATCH_ROWS", 2)
    store = HistoryStore(path, HistoryConfig(keep_days=1, max_rows=5), create=True)
    old = [visit(number, time.time() - 90_000) for number in range(5)]
    kept = [replace(visit(5, time.time() - 90_000), seen_unix_s=time.time()), visit(6, time.time())]
    await store.write(old + kept)
    assert await everything(store) == old[2:] + kept
    await store.prune()
    assert await everything(store) == kept


async def test_route_and_command_select_alike(bench, path, tmp_path, monkeypatch):
    monkeypatch.setattr(history, "BATCH_ROWS", 2)
    outside = [visit(7, MARCH_S - 1), visit(8, MARCH_S + 86_400), visit(9, user="bia")]
    await bench.book.archive.write([*map(visit, range(5)), *outside])
    reply = await bench.get(f"{ROUTE}?user=ana&since=2027-03-01&until=2027-03-01T21:00-03:00")
    assert [row["connected_utc"] for row in rows(reply.content)] == ["2027-03-01 00:00:00"] * 5
    words = f"users history ana --since 2027-03-01 --until 2027-03-02 --database {path} --out"
    await asyncio.to_thread(app, [*words.split(), f"{tmp_path}/a.csv"], standalone_mode=False)
    assert (tmp_path / "a.csv").read_bytes() == reply.content
    with pytest.raises(InputError, match="that is the database"):
        app([*words.split(), str(path)], standalone_mode=False)


@pytest.mark.parametrize(
    "query", ["since=soon", "until=99999-01-01", "user=%00", "until=2027-01-01&since=2027-02-01"]
)
async def test_a_bad_request_names_its_field(bench, query):
    reply = await bench.get(f"{ROUTE}?{query}")
    assert reply.status_code == 422
    assert reply.json()["detail"][0]["loc"] == ["query", query.partition("=")[0]]


async def test_the_route_is_guarded_and_tells_its_faults(bench, path):
    bench.service.origin = "live"  # the demo is open to all
    async with httpx.AsyncClient(transport=httpx.ASGITransport(create_app(bench.service))) as far:
        assert (await far.get(f"http://elsewhere.test{ROUTE}")).status_code == 403
    path.write_bytes(b"rubbish" * 999)
    assert (await bench.get(ROUTE)).status_code == 503
    assert (await Bench().get(ROUTE)).status_code == 404


@pytest.mark.parametrize(
    ("text", "safe"),
    [
        *((each, f"'{each}") for each in ("=1+1", "+1", "-1", "@A1", "  =1", "＝1", '"=1')),
        ("\t\r\x00\u200b=1", "'    =1"),
        ("a;=1, @b", "a;'=1,' @b"),
        ("a\n=1", "a =1"),
        ("joão-1@farm", "joão-1@farm"),
    ],
)
def test_no_cell_begins_with_a_formula(text, safe):
    assert inert(text) == safe
