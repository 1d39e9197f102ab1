"""What the operator is told of those who got no stream."""

import asyncio
import base64
import logging
import socket
import struct
from types import SimpleNamespace

import pytest

from ntrip.request import Request
from ntrip.roles import Refusal, Verdict
from tests.served import Served, account
from tests.skipping_clock import skipping_clock
from vrs_server.access import refusals
from vrs_server.access.refusals import RefusalQuery, Refusals
from vrs_server.service.load import LoadState

SECRET = "hunter2"


def get(mountpoint, login=None, agent="NTRIP test"):
    token = f"Authorization: Basic {base64.b64encode(login.encode()).decode()}\r\n" if login else ""
    return f"GET /{mountpoint} HTTP/1.0\r\nUser-Agent: {agent}\r\n{token}\r\n".encode()


@pytest.fixture
def book():
    gate = SimpleNamespace(users=dict.fromkeys(("ana", "bia", "Bia")), problem=None)
    book = Refusals(gate, lambda request, address: None, "VRS".__eq__)
    book.gate = gate
    return book


async def test_each_cause_is_listed_and_no_unknown_name_is(tmp_path):
    tries = [
        (get("VRS"), None, "no_login"),
        (get("VRS", f"{SECRET}:ana"), None, "unknown_user"),
        (get("VSR", f"{SECRET}:ana"), None, "unknown_mountpoint"),
        (get(SECRET, f"ana:{SECRET}"), "ana", "unknown_mountpoint"),
        (get(f"ana:{SECRET}@host/VRS"), None, "unknown_mountpoint"),
        (get("VRS", f"ana:{SECRET}"), "ana", "wrong_password"),
        (get("", "ana:secret"), "ana", "no_mountpoint"),
        (f"SOURCE BASE {SECRET}\r\n\r\n".encode(), None, "bad_push"),
        (f"{SECRET}\r\n\r\n".encode(), None, "bad_request"),
        (b"\x16\x03\x01", None, "tls"),
    ]
    async with Served(tmp_path, account("ana")).running() as served:
        for data, user, cause in tries:
            await served.dial(data)
            [newest] = await served.get("refusals", limit=1)
            assert (newest["user"], newest["cause"]) == (user, cause)
        for harmless in get(""), get("favicon.ico", agent="Mozilla"), get("VRS", "ana:secret"):
            await served.dial(harmless)
        listed = await served.get("refusals")
        assert len(listed) == len(tries)
        assert SECRET not in str(listed)
        assert await served.get("refusals", search=SECRET) == []
        served.service.listener.load = SimpleNamespace(state=LoadState.REFUSING)
        await served.dial(get("VRS", "ana:secret"))
        assert (await served.get("refusals", user="ana"))[0]["cause"] == "overloaded"
        for route in "refusals", "sessions", "accounts":
            assert (await served.http.get(route, headers={"Authorization": ""})).status_code == 401


async def test_a_client_that_gets_no_answer_is_listed_too(tmp_path):
    served = Served(tmp_path, account("ana", max_connections=1))
    with skipping_clock(served.time_s):
        async with served.running():
            await served.rover("ana")
            assert (await served.dial(b""))[0] == b""
            _, second = await asyncio.open_connection("127.0.0.1", served.port)
            second.write(get("VRS", "ana:secret"))
            await asyncio.sleep(0.5)
            reset = struct.pack("ii", 1, 0)
            second.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, reset)
            second.transport.abort()
            await asyncio.sleep(5)
            listed = [(each["user"], each["cause"]) for each in await served.get("refusals")]
    assert listed == [("ana", "gave_up"), (None, "bad_request")]


def test_a_flood_is_bounded_and_pushes_out_no_other_account(book):
    book.note(Verdict.EXPIRED, Request("VRS", user="ana"), "192.0.2.1")
    for number in range(1000):
        book.note(Verdict.BAD_LOGIN, Request("VRS", user=f"x{number}"), f"2001:db8::{number}")
        book.note(Refusal.UNKNOWN_MOUNTPOINT, Request(f"M{number}", user="bia"), "192.0.2.2")
    known = book.own(RefusalQuery(known=True))
    assert [each.user for each in known] == ["bia"] * refusals.MOST_PER_ACCOUNT + ["ana"]
    assert book.own(RefusalQuery(search="2001:db8::799")) == []
    assert len(book.own(RefusalQuery(known=False, limit=200))) == refusals.MOST_OF_STRANGERS


def test_the_accounts_that_were_refused_longest_ago_are_forgotten(book, monkeypatch):
    monkeypatch.setattr(refusals, "MOST_ACCOUNTS", 2)
    for name in "ana", "bia", "ana", "Bia":
        book.note(Verdict.BAD_LOGIN, Request("VRS", user=name), "192.0.2.1")
    assert {each.user: each.tries for each in book.own(RefusalQuery())} == {"ana": 2, "Bia": 1}


def test_a_wait_is_blamed_on_the_accounts_only_while_they_are_unreadable(book):
    for book.gate.problem in None, "not a database":
        book.note(Verdict.LATER, Request("VRS", user="ana"), "192.0.2.1")
    assert {each.cause for each in book.own(RefusalQuery())} == {"accounts_unreadable", "throttled"}


def test_an_anonymous_caster_keeps_no_name():
    book = Refusals(None, lambda request, address: None, "VRS".__eq__)
    book.note(Refusal.UNKNOWN_MOUNTPOINT, Request("VSR", user=SECRET), "192.0.2.1")
    assert [(each.user, each.mountpoint) for each in book.own(RefusalQuery())] == [(None, "VSR")]


async def test_a_password_in_the_mountpoint_is_neither_logged_nor_shown(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    async with Served(tmp_path, account("ana")).running() as served:
        await served.dial(get(SECRET, "ana:vrs"))
        await served.dial(get(SECRET, f"ana:{SECRET}"))
        await served.dial(get(f"ana:{SECRET}@host/VRS"))
        shown = [await served.get(route) for route in ("status", "events", "refusals")]
    assert shown[0]["unknown_mountpoint_requests"] == 3
    assert "no mountpoint" in caplog.text
    assert SECRET not in f"{shown}{caplog.text}"


async def test_the_demo_refuses_a_foreign_host_too(tmp_path):
    served = Served(tmp_path, token=None)
    served.service.origin = "simulated"
    async with served.running():
        for host, status in ("localhost", 200), ("rebound.example", 403):
            assert (await served.http.get("refusals", headers={"Host": host})).status_code == status
