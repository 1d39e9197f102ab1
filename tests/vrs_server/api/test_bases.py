"""What the API shows of own bases in each state, and to whom."""

from dataclasses import replace
from types import SimpleNamespace

import httpx
import pytest

from models.coordinates import offset
from tests.bench import Bench
from tests.placements import ARP_M, PLACED_BASE, placement
from tests.recorded import ANA, RUI, Studio, accounts
from tests.simulated import east_of_home
from vrs_server.api.app import create_app
from vrs_server.core.rovers import Collector
from vrs_server.survey.own_base_status import BaseState
from vrs_server.survey.result import Status

ROUTE, STRANGER = "/api/v1/bases", {"X-Forwarded-For": "proxied"}


def stand_in(service, bases):
    """Gives the mountpoints whose statuses are built from now on."""
    built = []
    for base in bases:
        own = SimpleNamespace(status=lambda *_, base=base: built.append(base.mountpoint) or base)
        service.own_bases._upstreams[base.mountpoint.upper()] = SimpleNamespace(
            base=own, member=None
        )
    return built


def showing(*bases):
    bench = Bench()
    stand_in(bench.service, bases)
    return bench


async def test_a_base_being_placed_shows_its_progress_and_no_coordinates():
    latest = placement(status=Status.INSUFFICIENT, more_s=480.0)
    placing = replace(PLACED_BASE, state=BaseState.PLACING, observed_s=300.0, latest=latest)
    bench = showing(replace(placing, adopted=None, adopted_s=None))
    [base] = (await bench.get(ROUTE)).json()
    assert (base["state"], base["observed_s"], base["rough"]) == ("placing", 300, [])
    assert [base["latest"][name] for name in ("more_s", "arp", "shift")] == [480, None, None]
    assert "about 8 min more" in (await bench.get(f"{ROUTE}/OBRA/report")).text
    metrics = (await bench.get("/metrics")).text
    assert 'vrs_base_state{mountpoint="Obra",state="placing"} 1.0' in metrics
    assert 'vrs_base_state{mountpoint="Obra",state="placed"} 0.0' in metrics
    assert 'vrs_base_uncertainty_meters{axis="vertical",mountpoint="Obra"} 0.0235' in metrics


async def test_a_placed_base_has_a_shift_for_each_rough_position_and_a_mark_if_asked():
    bench = showing(PLACED_BASE)
    base = (await bench.get(f"{ROUTE}/obra")).json()
    assert [each["shift"]["utm_m"][2] for each in base["rough"]] == pytest.approx(
        [-5, -2], abs=1e-4
    )
    page = (await bench.get(f"{ROUTE}/obra/report?antenna_height_m=1,25")).text
    for words in (">20.250<", "<svg", "14:40:00, add +0.000; +0.000; -5.000 m", "adopted these"):
        assert words in page
    assert "cannot confirm" not in page


async def test_the_report_tells_of_an_unconfirmed_place_and_gives_no_shift_that_wanders():
    bench = showing(replace(PLACED_BASE, state=BaseState.CHECKING, is_wandering=True))
    page, [base] = (await bench.get(f"{ROUTE}/obra/report")).text, (await bench.get(ROUTE)).json()
    assert "cannot confirm" in page
    assert "keeps changing" in page
    assert "Shift from" not in page
    assert (base["adopted"]["shift"], base["rough"]) == (None, [])


async def test_a_base_that_was_carried_off_keeps_the_reports_of_its_places():
    earlier = tuple(placement(arp_m=offset(ARP_M, 0.0, 0.0, up_m)) for up_m in (10.0, 20.0))
    bench = showing(replace(PLACED_BASE, adopted=None, earlier=earlier))
    [base] = (await bench.get(ROUTE)).json()
    assert [round(each["arp"]["height_m"], 3) for each in base["earlier"]] == [41.5, 31.5]
    pages = [await bench.get(f"{ROUTE}/obra/report?earlier={count}") for count in range(4)]
    assert [page.status_code for page in pages] == [409, 200, 200, 404]
    assert all(words in pages[1].text for words in (">41.500<", "since left", "<svg"))


async def test_a_private_base_is_shown_to_its_owner_and_the_operator(tmp_path, monkeypatch):
    bases = [PLACED_BASE, replace(PLACED_BASE, mountpoint="ANA", users=frozenset({"ana"}))]
    studio = Studio(tmp_path, caster={"database": accounts(tmp_path, monkeypatch)})
    async with studio.running() as service:
        built = stand_in(service, bases)
        transport = httpx.ASGITransport(create_app(service))
        async with httpx.AsyncClient(transport=transport, base_url="http://127.0.0.1") as client:
            callers = [{}, {"auth": ANA}, {"auth": RUI}, {"headers": STRANGER}]
            assert [len((await client.get(ROUTE, **c)).json()) for c in callers] == [2, 2, 1, 1]
            built.clear()
            assert (await client.get(f"{ROUTE}/ana")).json()["mountpoint"] == "ANA"
            assert built == ["ANA"]
            for route in (f"{ROUTE}/ana", f"{ROUTE}/ana/report"):
                seen = [(await client.get(route, **each)).status_code for each in callers]
                assert seen == [200, 200, 404, 404]
            assert (await client.get(ROUTE, auth=("ana", "no"))).status_code == 401


async def test_a_survey_is_not_counted_or_listed_as_a_rover():
    bench = Bench()
    bench.connect("VRS", 20)
    survey = bench.core.connect(Collector(), bench.core.mountpoints["VRS"], bench.time_s)
    bench.core.fix_at(survey, east_of_home(30), bench.time_s)
    bench.tick(3)
    status = (await bench.get("/api/v1/status")).json()
    assert (len(bench.core.rovers), status["rovers"], status["rovers_served"]) == (2, 1, 1)
    assert len((await bench.get("/api/v1/rovers")).json()) == 1
    assert 'vrs_rovers{state="served"} 1.0' in (await bench.get("/metrics")).text


async def test_no_open_route_names_or_locates_a_private_station():
    bench = Bench()
    bench.tick(3)
    routes = [f"/api/v1/{each}" for each in ("stations", "stations.geojson", "network", "models")]
    assert all(["EAST" in (await bench.get(route)).text for route in routes])
    bench.members[1][1].users = frozenset({"ana"})
    assert not any(["EAST" in (await bench.get(route)).text for route in routes])
    assert (await bench.get("/api/v1/status")).json()["stations_online"] == 1
    assert (await bench.get("/api/v1/stations/EAST/sky")).status_code == 404
