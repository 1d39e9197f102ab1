"""Logins through a real door, with a database that changes under it."""

import asyncio
import ctypes
import datetime as dt
import socket
import struct
import sys
import threading
from types import SimpleNamespace

import pytest

from ntrip import connection, throttle
from ntrip.request import Request, format_request
from tests.ntrip.conftest import Service
from vrs_server.access import connection_limit, gate, passwords
from vrs_server.access.store import UserStore
from vrs_server.access.users import User
from vrs_server.config.listeners import CasterConfig
from vrs_server.service.listeners import Listener

pytestmark = pytest.mark.timeout(30)
HASH = passwords.hash_password("secret")


@pytest.fixture
async def site(tmp_path, monkeypatch):
    monkeypatch.setattr(gate, "REFRESH_EVERY_S", 0.02)
    monkeypatch.setattr(connection_limit, "HEALTHY_AFTER_S", 0.05)
    monkeypatch.setattr(throttle, "DELAY_S", 0.05)
    site = SimpleNamespace(
        store=UserStore(tmp_path / "vrs.db"), handler=Service(), hashed=[], lines=[]
    )
    matches = passwords.matches

    def counted(*words):
        site.hashed.append(threading.current_thread())
        return matches(*words)

    async def login(name="ana", password="secret"):
        """The status, or 0 for a close without one."""
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        site.lines.append(writer)
        writer.write(format_request(Request("VRS", 1, name, password), "127.0.0.1", port))
        return int([*(await reader.readline()).split(), 0, 0][1])

    monkeypatch.setattr(passwords, "matches", counted)
    config = CasterConfig(port=0, database=site.store.path)
    site.listener, site.login = (
        Listener(config, None, site.handler, SimpleNamespace(uploads=None, upstreams={})),
        login,
    )
    async with site.listener.opened() as port:
        yield site
    for writer in site.lines:
        writer.close()


async def until(condition):
    for _ in range(1000):
        if condition():
            return
        await asyncio.sleep(0.01)
    pytest.fail("it never happened")


async def test_nobody_enters_until_a_user_is_added(site):
    assert "users add" in "".join(site.listener.advice())
    assert [await site.login("", ""), await site.login()] == [401, 401]
    site.store.add(User("ana", HASH))
    assert [await site.login(), await site.login(password="other")] == [200, 401]
    assert site.listener.advice() == []


@pytest.mark.parametrize("change", ["remove", "passwd"])
async def test_change_closes_connections_and_voids_the_cache(site, change):
    site.store.add(User("ana", HASH), User("bia", HASH))
    assert [await site.login(), await site.login("bia")] == [200, 200]
    if change == "remove":
        site.store.remove("ana")
    else:
        site.store.set_password("ana", passwords.hash_password("new"))
    await until(lambda: site.handler.departed)
    assert await site.login() == 401
    assert [each.request.user for each in site.handler.departed] == ["ana"]


async def test_expiry_closes_and_refuses(site, monkeypatch):
    site.store.add(User("ana", HASH), User("old", HASH, expires=dt.datetime.now(dt.UTC)))
    assert [await site.login(), await site.login("old")] == [200, 403]
    monkeypatch.setattr(User, "has_expired", lambda _: True)
    await until(lambda: site.handler.departed)


async def test_mountpoints(site):
    site.store.add(User("ana", HASH, mountpoints=("NEAR",)), User("bia", HASH, None, ("VRS",)))
    assert [await site.login(), await site.login("bia")] == [403, 200]


async def test_limit_holds_against_a_race_and_frees_a_half_closed_seat(site):
    site.store.add(User("ana", HASH, max_connections=1))
    statuses = await asyncio.gather(*(site.login() for _ in range(4)))
    assert sorted(statuses) == [200, 429, 429, 429]
    for writer in site.lines:
        writer.write_eof()
    assert await site.login() == 200
    assert site.handler.departed == site.handler.connections[:1]


@pytest.mark.skipif(sys.platform != "linux", reason="needs TCP_INFO and socket filters")
async def test_rover_that_lost_its_link_replaces_itself(site, monkeypatch):
    monkeypatch.setattr(connection, "SILENT_S", 0.5)
    monkeypatch.setattr(connection_limit, "HEALTHY_AFTER_S", 2.0)
    site.store.add(User("ana", HASH, max_connections=1))
    await site.login()
    # A filter of one instruction, "accept 0 bytes", makes the rover's own socket deaf.
    program, attach_filter = ctypes.create_string_buffer(struct.pack("HBBI", 6, 0, 0, 0)), 26
    site.lines[0].get_extra_info("socket").setsockopt(
        socket.SOL_SOCKET, attach_filter, struct.pack("HP", 1, ctypes.addressof(program))
    )
    site.handler.connections[0].send(b"epoch")
    assert await site.login() == 200
    assert site.handler.departed == site.handler.connections[:1]


async def test_equal_logins_cost_one_hash_off_the_loop_known_or_not(site):
    site.store.add(User("ana", HASH))
    for name, status in (("ana", 200), ("nobody", 401)):
        assert set(await asyncio.gather(*(site.login(name) for _ in range(20)))) == {status}
        assert await site.login(name) == status
    assert len(site.hashed) == 2
    assert threading.main_thread() not in site.hashed


async def test_guessing_is_cut_off_and_locks_nobody_out(site, monkeypatch):
    monkeypatch.setattr(throttle, "DELAY_S", 1.0)
    site.store.add(User("ana", HASH), User("bia", HASH))
    statuses = await asyncio.gather(*(site.login("ana", f"guess{n}") for n in range(40)))
    assert set(statuses) == {0, 401}
    assert len(site.hashed) == statuses.count(401) < 40
    assert [await site.login("bia"), await site.login("ana")] == [200, 200]


async def test_overload_closes_without_a_status_and_spares_known_logins(site, monkeypatch):
    site.store.add(User("ana", HASH), User("bia", HASH))
    await site.login()
    monkeypatch.setattr(passwords, "MAX_QUEUED", 0)
    assert [await site.login("bia"), await site.login()] == [0, 200]


async def test_damaged_database_keeps_the_users(site):
    site.store.add(User("ana", HASH))
    await site.login()
    site.store.path.write_bytes(b"rubbish" * 999)
    await until(lambda: site.listener.gate.problem)
    assert (await site.login(), site.handler.departed) == (200, [])


async def test_log_has_no_secret_and_no_strangers_text(site, caplog):
    caplog.set_level("INFO")
    site.store.add(User("ana", HASH))
    await site.login("ana", "hunter2")
    await site.login("hunter2\n\x1b[2J", "x")
    assert len(caplog.messages) == 2
    assert "hunter2" not in caplog.text
