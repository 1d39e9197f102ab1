"""The accounts' routes, and a rover's login on the API."""

import base64
import datetime as dt
from dataclasses import replace

import httpx
import pytest

from ntrip.request import RequestParser
from tests.bench import Bench
from tests.served import TOKEN, account
from vrs_server.access.passwords import matches
from vrs_server.access.store import UserStore
from vrs_server.api.app import create_app

NEW = {"name": "bia", "password": "secret"}


def desk_of(folder, **api):
    store = UserStore(folder / "vrs.db")
    store.add(account("ana", max_connections=2, mountpoints=("VRS",)), account("joão"))
    service = Bench(caster={"database": store.path}, api=api).service
    service.origin = "live"
    transport = httpx.ASGITransport(create_app(service))
    desk = httpx.AsyncClient(transport=transport, base_url="http://localhost:8000/api/v1")
    desk.store = store
    return desk


@pytest.fixture
def desk(tmp_path):
    return desk_of(tmp_path)


async def test_a_change_keeps_what_it_does_not_name(desk):
    before = desk.store.snapshot()["ana"]
    answer = await desk.patch("accounts?name=ana", json={"expires": "2127-03-31"})
    end = dt.datetime(2127, 3, 31, 23, 59, 59, tzinfo=dt.UTC)
    assert desk.store.snapshot()["ana"] == replace(before, expires=end)
    assert (await desk.get("accounts?search=AN")).json()["accounts"] == [answer.json()]
    freed = {"expires": None, "max_connections": None, "mountpoints": [], "password": "new"}
    await desk.patch("accounts?name=ana", json=freed)
    after = desk.store.snapshot()["ana"]
    assert (after.expires, after.max_connections, after.mountpoints) == (None, None, ())
    assert matches(after.password_hash, "new")
    assert "argon2" not in (await desk.get("accounts")).text


async def test_a_bad_field_is_named_and_changes_nothing(desk):
    before = desk.store.snapshot()
    bad = {
        "name": ["a b", "a:b", "", "x" * 65, "a\u200b"],
        "password": ["", "a\nb", None],
        "expires": ["31/03/2027", "", 2027, "9999-12-31T23:00-03:00"],
        "max_connections": [0, 1.5, "any", True],
        "mountpoints": [["/VRS"], [""], "VRS"],
        "expiry": ["2027-03-31"],
    }
    for field, values in bad.items():
        for value in values:
            answer = await desk.post("accounts", json=NEW | {field: value})
            assert answer.json()["detail"][0]["loc"] == ["body", field], value
    assert (await desk.post("accounts", json=NEW | {"name": "ana"})).status_code == 409
    assert (await desk.patch("accounts?name=eva", json={})).status_code == 404
    assert (await desk.delete("accounts?name=eva")).status_code == 404
    assert desk.store.snapshot() is before


async def test_a_vanished_file_is_not_replaced_by_one_with_a_single_account(desk):
    desk.store.path.unlink()
    assert (await desk.post("accounts", json=NEW)).status_code == 503
    assert not desk.store.path.exists()


@pytest.mark.parametrize("token", [None, TOKEN])
async def test_who_may_change_the_accounts(tmp_path, token):
    desk, before = desk_of(tmp_path, token=token), UserStore(tmp_path / "vrs.db").snapshot()
    own = {"Authorization": f"Bearer {TOKEN}", "Origin": "http://localhost:8000"}
    changes = [{"Sec-Fetch-Site": site} for site in ("cross-site", "same-site")]
    if token:
        changes += [{"Authorization": each} for each in ("", "Basic YW5hOnNlY3JldA==")]
    else:
        changes += [{"Origin": each} for each in ("null", "http://localhost:8001", "http://a.test")]
        changes += [{"Host": "rebound.test", "Origin": "http://rebound.test"}]
    for change in changes:
        for method, body in ("POST", NEW), ("PATCH", {"password": "new"}), ("DELETE", None):
            answer = await desk.request(
                method, "accounts?name=ana", json=body, headers=own | change
            )
            assert answer.status_code in (401, 403), (method, change)
    assert desk.store.snapshot() == before
    proxied = {"Origin": "https://vrs.test", "Sec-Fetch-Site": "same-origin"} if token else {}
    assert (await desk.delete("accounts?name=ana", headers=own | proxied)).status_code == 204


async def test_the_api_reads_a_login_as_the_caster_does(desk):
    for encoding in "utf-8", "latin-1":
        token = base64.b64encode("joão:secret".encode(encoding)).decode()
        for header in f"Basic {token}", f"basic\t {token.rstrip('=')}":
            [request] = RequestParser().feed(f"GET /VRS\nAuthorization: {header}\n\n".encode())
            assert (request.user, request.password) == ("joão", "secret")
            assert (await desk.get("bases", headers={"Authorization": header})).status_code == 200
    for header in b"Basic", b"Basic \xe9", b"Basic A":
        assert (await desk.get("bases", headers={"Authorization": header})).status_code == 401
