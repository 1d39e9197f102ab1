"""What the probes, `status`, `check` and the alerts say of the `init` template on RBMC-IP."""

import asyncio
import logging
import re
import time
from dataclasses import replace

import pytest
import typer

from models.observations import StationInfo
from tests.alerts import Scraper, ask
from tests.end_to_end.test_recording import antex
from tests.rbmc_ip import EPHEMERIDES, FIELD, made_up_table, rbmc_ip
from tests.simulated import east_of_home
from vrs_server.cli import status
from vrs_server.config import load_config
from vrs_server.service.isolation import isolation_of
from vrs_server.service.probe import antenna_warnings, try_all
from vrs_server.service.service import Service

NEIGHBOURS = "SP230", "SP240", "SP310"


async def verdicts(site, monkeypatch, capsys):
    """The statuses of /healthz and /readyz, the exit status of `status`, and what it prints."""
    routes = "status", "stations", "network", "models"
    answers = {route: (await ask(site, f"/api/v1/{route}")).json() for route in routes}
    # Its own client blocks, and the skipping clock would run on meanwhile.
    monkeypatch.setattr(status, "_ask", lambda *_: answers | {"rovers_fixed": 0})
    try:
        code = status.status(url=site.url) or 0
    except typer.Exit as end:
        code = end.exit_code
    probes = [(await ask(site, route)).status_code for route in ("/healthz", "/readyz")]
    return (*probes, code), capsys.readouterr().out


def pin(rbmc, *names):
    text = rbmc.config_path.read_text()
    wanted = ", ".join(f'"{name}"' for name in (EPHEMERIDES, *names))
    rbmc.config_path.write_text(text.replace(f'["{EPHEMERIDES}"]', f"[{wanted}]"))


async def test_no_alert_fires_when_idle_or_busy(tmp_path, monkeypatch, capsys):
    async with rbmc_ip(tmp_path) as rbmc, rbmc.serving() as site:
        rbmc.interval_s, scraper = 10, Scraper(site, tmp_path)
        await scraper.watch(60)
        codes, said = await verdicts(site, monkeypatch, capsys)
        assert codes == (200, 200, 0)
        assert re.search(
            r"(?s)ready, standing by.*0 of 0 online.*BCEP +ephemerides +- +- +0\n", said
        )
        scraper.expect()
        # No product is published here, and that much is a fault.
        scraper.expect("VrsProductFailing", held_min=185)

        rover = await site.connect(*FIELD)
        await scraper.watch(480)
        assert site.modes() == ["network"]
        codes, said = await verdicts(site, monkeypatch, capsys)
        assert (codes, "4 of 4 online" in said) == ((200, 200, 0), True)
        scraper.expect()
        history = (await ask(site, "/api/v1/availability")).json()
        assert (history["outages"], history["downtime"], len(history["stations"])) == ([], [], 5)
        assert min(each["availability"] for each in history["stations"]) > 0.9

        rover.task.cancel()
        rbmc.interval_s = 30
        await scraper.watch(420)
        assert rbmc.open == {EPHEMERIDES}
        codes, said = await verdicts(site, monkeypatch, capsys)
        assert (codes, said.count(" idle ")) == ((200, 200, 0), 4)
        kinds = [event["kind"] for event in (await ask(site, "/api/v1/events")).json()]
        assert [kind for kind in kinds if kind.startswith("station")][:4] == ["station_idle"] * 4
        assert all(scrape["vrs_ready"] == "1.0" for scrape in scraper.scrapes)
        scraper.expect()


async def test_stations_that_deliver_nothing_are_an_outage_though_the_rover_gives_up(
    tmp_path, monkeypatch, capsys
):
    async with rbmc_ip(tmp_path) as rbmc, rbmc.serving() as site:
        rbmc.mute, scraper = rbmc.entries.keys() - {EPHEMERIDES}, Scraper(site, tmp_path)
        rover = await site.connect(*FIELD)
        await scraper.watch(60)
        scraper.expect("VrsNoStationOnline", "VrsRoversWithoutStation", held_min=6)
        rover.task.cancel()
        await scraper.watch(60)
        codes, said = await verdicts(site, monkeypatch, capsys)
        assert (codes, "no selected stream delivers" in said) == ((200, 503, 3), True)
        scraper.expect("VrsNoStationOnline", "VrsStationOffline")


@pytest.mark.parametrize(
    ("fault", "cause", "alerts"),
    [
        ("caster", "no sourcetable", ["VrsNoStationOnline", "VrsEphemeridesOffline"]),
        ("login", "refuses the login", ["VrsNoStationOnline", "VrsEphemeridesOffline"]),
        ("ephemerides", "standing by", ["VrsEphemeridesOffline"]),
    ],
)
async def test_an_outage_shows_while_idle(tmp_path, monkeypatch, capsys, fault, cause, alerts):
    async with rbmc_ip(tmp_path) as rbmc, rbmc.serving() as site:
        scraper = Scraper(site, tmp_path)
        await scraper.watch(30)
        if fault == "caster":
            rbmc.entries, rbmc.table = {}, b"STR;cut off"
            monkeypatch.setattr("tests.rbmc_ip.END_MARK", b"")
        elif fault == "login":
            monkeypatch.setattr("tests.rbmc_ip.ACCOUNT", ("account", "changed"))
        else:
            del rbmc.entries[EPHEMERIDES]
        rbmc.hang_up()
        await scraper.watch(45)
        codes, said = await verdicts(site, monkeypatch, capsys)
        assert codes == ((200, 200, 0) if fault == "ephemerides" else (200, 503, 3))
        assert re.search(f"(?s){cause}.*BCEP +offline", said)
        scraper.expect(*alerts, held_min=20)


async def test_unlike_antennas_without_antex_show_everywhere(tmp_path, monkeypatch, capsys, caplog):
    async def check():
        service = Service.from_config(load_config(rbmc.config_path), clock=time.monotonic)
        results = dict([each async for each in try_all(service.sources)])
        assert results[EPHEMERIDES].startswith("ok, ephemerides only")
        await asyncio.sleep(2)
        return await antenna_warnings(service)

    async with rbmc_ip(tmp_path, made_up_table()) as rbmc:
        pin(rbmc, *NEIGHBOURS)
        for name, antenna in zip(NEIGHBOURS, ("TALL", "SHORT", "FLAT"), strict=True):
            rbmc.receiver(name).info = replace(rbmc.receiver(name).info, antenna=antenna)
        *stations, general = await check()
        assert [each[:18] for each in stations] == [f"{n[:4]}: no baselines" for n in NEIGHBOURS]
        assert general.startswith("no ANTEX file")
        async with rbmc.serving() as site:
            scraper = Scraper(site, tmp_path)
            await scraper.watch(30)
            assert not site.service.core.network.baselines
            _, said = await verdicts(site, monkeypatch, capsys)
            assert re.search("(?s)PROBLEM +unlike.*antenna TALL has no ANTEX calibration", said)
            assert "station_isolated" in (await ask(site, "/api/v1/events")).text
            assert "SP23: no baselines" in caplog.text
            scraper.expect("VrsStationIsolated", held_min=15)

        head, entry = antex().split(" " * 60 + "START", 1)
        entries = (entry.replace("TALL ", f"{name:5}") for name in ("TALL", "SHORT", "FLAT"))
        (tmp_path / "own.atx").write_text((" " * 60 + "START").join([head, *entries]))
        text = rbmc.config_path.read_text()
        rbmc.config_path.write_text(text.replace("[files]", '[files]\nproducts = ["own.atx"]'))
        await asyncio.sleep(2)
        assert await check() == []


@pytest.mark.parametrize(
    ("antennas", "far_km", "causes"),
    [
        (["A", "A", "A"], 100, [None] * 3),
        (["A", "A", "B"], 900, [None] * 3),
        (["ADVNULLANTENNA"] * 2 + ["B"], 100, [None, None, "no baselines: its antenna B"]),
        (["A", "A", "ADVNULLANTENNA"], 100, ["only one"] * 2 + ["no baselines: the antennas of"]),
        (["A", "B", None], 900, ["no baselines"] * 2 + [None]),
    ],
)
def test_only_antennas_are_blamed_for_missing_baselines(antennas, far_km, causes):
    infos = {
        str(km): StationInfo(position_m=east_of_home(km), antenna=antenna)
        for km, antenna in zip((0, 50, far_km), antennas, strict=True)
    }
    for code, cause in zip(infos, causes, strict=True):
        found = isolation_of(code, infos)
        assert found.startswith(cause) if cause else found is None


async def test_a_mistyped_mountpoint_shows_and_the_log_names_users(
    tmp_path, monkeypatch, capsys, caplog
):
    caplog.set_level(logging.INFO)
    async with rbmc_ip(tmp_path) as rbmc, rbmc.serving() as site:
        await site.connect(0.0, 0.0)
        for number in range(8):
            await site.connect(*FIELD, mountpoint=f"VSR{number}")
            await asyncio.sleep(1)
        monkeypatch.setattr("tests.rbmc_ip.LOGIN", ("a password", "rover"))
        await site.connect(*FIELD, mountpoint="VSR7")
        _, said = await verdicts(site, monkeypatch, capsys)
        events = (await ask(site, "/api/v1/events")).json()
        assert "vrs_unknown_mountpoints_total 9.0" in (await ask(site, "/metrics")).text
    assert "9 requests for an unknown mountpoint, lately 'VSR7'" in said
    named = [each["subject"] for each in events if each["kind"] == "unknown_mountpoint"]
    assert named == [f"VSR{number}" for number in (7, 6, 5, 4, 3)]
    assert "(user 'rover'): no mountpoint 'VSR0'" in caplog.text
    assert re.search(r"rover 1 connected .*\(user 'rover'\)", caplog.text)
    assert "a password" not in caplog.text
