"""Reloading the `init` template under connected rovers, against RBMC-IP on loopback."""

import asyncio
import contextlib
import datetime as dt
import itertools
import json
import re
import ssl

import numpy as np
import pytest
import trustme

from models.coordinates import from_degrees
from models.frames.frame import SIRGAS2000
from models.observations import StationInfo
from ntrip.gga import format_gga, parse_gga
from ntrip.rtcm import ObservationFormat
from tests.alerts import Scraper, ask
from tests.end_to_end.test_recording import observations
from tests.rbmc_ip import ACCOUNT, EPHEMERIDES, FIELD, HOST, made_up_table, rbmc_ip
from tests.simulated import START_S
from vrs_server.config import Config
from vrs_server.config.changes import compare
from vrs_server.recording.playback import Playback
from vrs_server.recording.saved_state import unpack
from vrs_server.recording.span import Span
from vrs_server.replay.from_recording import from_recording
from vrs_server.replay.offline_rover import Request

MASTER, AROUND, FAR = "SP240", ("SP230", "SP180", "SP310"), "SP320"
TOKEN = "the-operators-own-token"


class Operator:
    """Edits the template, and has the service take it up."""

    def __init__(self, rbmc):
        self.rbmc, self.site = rbmc, None

    def edit(self, old, new):
        text = self.rbmc.config_path.read_text()
        if old.startswith("["):  # a comment may name a section too
            old, new = f"\n{old}", f"\n{new}"
        assert old in text
        self.rbmc.config_path.write_text(text.replace(old, new, 1))

    def pin(self, *names, select=False):
        text = self.rbmc.config_path.read_text()
        self.edit(re.search(r"(?m)^select = \w+", text)[0], f"select = {json.dumps(select)}")
        pinned = re.search(r"(?m)^mountpoints = \[.*?\]", text)[0]
        self.edit(pinned, f"mountpoints = {json.dumps([EPHEMERIDES, *names])}")

    def record(self):
        self.edit("# enabled = false\n# folder", "enabled = true\n#")

    def list_station(self, name, up_m):
        x_m, y_m, z_m = self.rbmc.receiver(name).position_m
        path = self.rbmc.config_path.with_name("stations.csv")
        path.write_text(f"station,x,y,z\n{name[:4]},{x_m},{y_m},{z_m + up_m}\n")

    @contextlib.asynccontextmanager
    async def serving(self):
        async with self.rbmc.serving() as self.site:
            self.site.service.reloader.path = self.rbmc.config_path
            yield self.site

    async def reload(self, status=200, **options):
        answer = await ask(self.site, "/api/v1/reload", "POST", **options)
        assert answer.status_code == status, answer.text
        return answer.json()


@contextlib.asynccontextmanager
async def operating(folder, **options):
    async with rbmc_ip(folder, made_up_table(), **options) as rbmc:
        yield rbmc, Operator(rbmc)
        assert rbmc.refused == []


@pytest.fixture(autouse=True)
def no_internal_error(caplog):
    yield
    assert [each.getMessage() for each in caplog.get_records("call") if each.exc_info] == []


def assert_unbroken(rover, since_s, step_s=1):
    """It has every epoch from then on, and no GPS or Galileo phase above 15° has lost its lock."""
    epochs = [each for each in rover.decoded() if each.time_s >= since_s]
    assert (rover.error, set(np.diff([each.time_s for each in epochs]))) == (None, {step_s})
    locks_s = [
        {(c["sat"], c["signal"]): c["lock_s"] for c in each.cells if _is_high(c)} for each in epochs
    ]
    for before, after in itertools.pairwise(locks_s):
        both = before.keys() & after.keys()
        assert len(both) >= 16
        assert [key for key in both if after[key] < before[key] or not after[key]] == []


def _is_high(cell):
    return cell["cn0_dbhz"] > 39 and cell["sat"] // 64 in (0, 2)


def replayed(folder, rover, start_s=None, run_in_s=3600.0):
    """What a replay gives a rover in that place, and the replay itself."""
    times_s = [each.time_s for each in rover.decoded()]
    gga = parse_gga(format_gga(*rover.place, dt.datetime.now(dt.UTC)))
    request = Request(from_degrees(gga.lat_deg, gga.lon_deg, gga.height_m), ObservationFormat.MSM4)
    playback = Playback(folder / "recordings", Span(start_s or times_s[0], times_s[-1], run_in_s))
    return list(from_recording(playback, request)), playback


async def test_changing_its_master_for_another_station_costs_a_rover_nothing(tmp_path):
    async with operating(tmp_path) as (rbmc, operator):
        operator.pin(MASTER, *AROUND)
        operator.record()
        rbmc.interval_s = 10
        async with operator.serving() as site:
            rover = await site.connect(*FIELD)
            await asyncio.sleep(600)
            rbmc.interval_s = 1
            await asyncio.sleep(10)
            since_s, [own] = rover.decoded()[-1].time_s, site.service.core.rovers.values()
            assert (site.modes(), own.master.code) == (["network"], MASTER[:4])
            operator.pin(*AROUND, FAR)
            changed = (await operator.reload())["changed"]
            assert changed == ["sources", f"added {FAR}", f"removed {MASTER}"]
            await asyncio.sleep(1)
            saved = unpack((tmp_path / "vrs.db.state").read_bytes()).stations
            assert {each.mountpoint for each in saved} == set(AROUND)
            await asyncio.sleep(24)
            assert (site.modes(), len(site.service.health.online())) == (["network"], 4)
            assert (rbmc.open, rbmc.requests[5:]) == ({EPHEMERIDES, *AROUND, FAR}, [FAR])
            assert rover.decoded()[-1].time_s >= since_s + 24
            assert_unbroken(rover, since_s)
        served, playback = replayed(tmp_path, rover)
    again = b"".join(each.made.rtcm for each in served)
    assert observations(again) == observations(rover.data)
    assert playback.caveats == []


async def test_a_stream_stays_open_as_it_turns_from_selected_to_pinned_and_back(tmp_path):
    async with operating(tmp_path) as (rbmc, operator), operator.serving() as site:
        rover = await site.connect(*FIELD)
        await asyncio.sleep(15)
        streams, since_s = rbmc.open, rover.decoded()[-1].time_s
        assert (len(streams), MASTER in streams) == (5, True)
        assert (await operator.reload())["changed"] == []
        selected = sorted(streams - {EPHEMERIDES})
        for names, select in (([MASTER], True), ([], True), (selected, False), ([], True)):
            operator.pin(*names, select=select)
            assert (await operator.reload())["changed"] == ["sources"]
            await asyncio.sleep(2)
            assert (rbmc.open, len(rbmc.requests)) == (streams, 5)

        operator.pin("SP020", select=True)  # far away, and there is no place for it
        await operator.reload()
        await asyncio.sleep(3)
        assert (len(rbmc.open), {"SP020", MASTER} < rbmc.open) == (5, True)
        operator.pin(select=True)
        operator.edit("max_streams = 5", "max_streams = 2")
        await operator.reload()
        await asyncio.sleep(3)
        assert (rbmc.open, rbmc.requests.count(MASTER)) == ({EPHEMERIDES, MASTER}, 1)
        assert_unbroken(rover, since_s)

        operator.pin()
        assert MASTER in (await operator.reload())["changed"][1]
        await asyncio.sleep(1)
        assert (rbmc.open, len(site.service.core.stations)) == ({EPHEMERIDES}, 1)


async def test_a_new_login_is_used_without_ending_what_works(tmp_path, monkeypatch):
    async with operating(tmp_path) as (rbmc, operator), operator.serving() as site:
        await asyncio.sleep(2)
        monkeypatch.setattr("tests.rbmc_ip.ACCOUNT", (ACCOUNT[0], "second"))
        operator.edit('"${RBMC_PASSWORD}"', '"second"')
        await operator.reload()
        await asyncio.sleep(2)
        assert rbmc.requests == [EPHEMERIDES]
        rbmc.hang_up()
        await asyncio.sleep(2)
        assert (rbmc.open, len(rbmc.requests)) == ({EPHEMERIDES}, 2)

        await site.connect(*FIELD)
        await asyncio.sleep(2)
        streams, stations = rbmc.open, list(site.service.core.stations)
        monkeypatch.setattr("tests.rbmc_ip.ACCOUNT", ("other", "second"))
        monkeypatch.setattr("tests.rbmc_ip.LIMIT", 10)  # this caster counts all accounts as one
        operator.edit('"${RBMC_USER}"', '"other"')
        await operator.reload()
        await asyncio.sleep(2)
        assert (rbmc.open, len(rbmc.requests)) == (streams, 11)
        assert list(site.service.core.stations) == stations


async def test_a_new_station_list_and_frame_are_served_and_replayed_in_later_hours(tmp_path):
    start_s = START_S // 3600 * 3600 + 3600 - 30
    async with operating(tmp_path, start_s=start_s) as (rbmc, operator):
        operator.pin(FAR, MASTER)
        operator.record()
        async with operator.serving() as site:
            rover, relay = [await site.connect(*FIELD, mountpoint=m) for m in ("VRS", "NEAR")]
            await asyncio.sleep(15)
            operator.pin(MASTER)
            operator.list_station(MASTER, 0.5)
            operator.edit('# stations = "', 'stations = "')
            assert (await operator.reload())["changed"][-1].endswith(f"list: {MASTER}")
            await asyncio.sleep(4)
            operator.list_station(MASTER, 0.25)
            assert len((await operator.reload())["changed"]) == 1
            await asyncio.sleep(4)
            assert (await operator.reload())["changed"] == []
            [_, station] = (await ask(site, "/api/v1/stations")).json()
            true_m = rbmc.receiver(MASTER).position_m
            assert station["position"]["ecef_m"][2] - true_m[2] == pytest.approx(0.25)
            operator.edit('stations = "', '# stations = "')
            operator.edit('# streams = "', 'streams = "')
            await operator.reload()
            await asyncio.sleep(12)
            assert len(rbmc.requests) == 3
        for each in (rover, relay):
            assert set(np.diff([epoch.time_s for epoch in each.decoded()])) == {1}
        assert relay.decoded(StationInfo)[-1].position_m
        # Its phases step with the master's position, so each change must be flagged.
        assert sum(not epoch.cells["lock_s"].any() for epoch in rover.decoded()[1:]) == 3
        served, playback = replayed(tmp_path, rover)
        again = b"".join(each.made.rtcm for each in served)
        assert (observations(again), playback.caveats) == (observations(rover.data), [])
        assert (served[0].frame, served[-1].frame) == (None, SIRGAS2000)
        served, _ = replayed(tmp_path, rover, start_s + 31, run_in_s=0.0)
        assert (len(served) >= 3, served[0].frame) == (True, SIRGAS2000)


async def test_only_the_rovers_of_a_mountpoint_that_has_gone_are_closed(tmp_path):
    async with operating(tmp_path) as (_, operator):
        operator.pin(MASTER)
        async with operator.serving() as site:
            stays, goes = [await site.connect(*FIELD, mountpoint=m) for m in ("VRS", "NEAR")]
            await asyncio.sleep(14)
            since_s = stays.decoded()[-1].time_s
            own = '[[mountpoints]]\nname = "VRS"\n[[mountpoints]]\nname = "NEW"\n'
            operator.edit("[vrs]", f"{own}[caster.limits]\nconnections = 2\n[vrs]")
            assert (await operator.reload())["changed"] == ["caster.limits", "mountpoints"]
            new, extra = [await site.connect(*FIELD, mountpoint="NEW") for _ in range(2)]
            await asyncio.sleep(3)
            assert (bool(goes.error), len(new.decoded()) >= 2) == (True, True)
            assert "503" in str(extra.error)
            assert_unbroken(stays, since_s)


BAD_EDITS = [
    ("max_streams = 5", "max_streams = 5,", "not valid TOML"),
    ("max_streams = 5", "max_stream = 5", "did you mean max_streams"),
    ("max_streams = 5", "max_streams = 1", "max_streams allows the account 1"),
    ('# stations = "', 'stations = "', "stations.csv"),
    ('# tls_certificate = "', 'tls_certificate = "', "fullchain.pem"),
    ("[vrs]", '[[mountpoints]]\nname = "A"\nframe = "ITRF2020"\n[vrs]', "frame is not declared"),
    ("[vrs]", '[[sources]]\nkind = "push"\nmountpoints = ["A", "a"]\npassword = "x"\n[vrs]', "two"),
]


async def test_a_bad_file_changes_nothing_and_a_setting_for_a_restart_is_named(tmp_path):
    async with operating(tmp_path) as (rbmc, operator), operator.serving() as site:
        config, scraper = site.service.config, Scraper(site, tmp_path)
        operator.pin(MASTER)
        good = rbmc.config_path.read_text()
        for old, new, cause in BAD_EDITS:
            operator.edit(old, new)
            assert cause in (await operator.reload(422))["detail"]
            assert cause in (await ask(site, "/api/v1/status")).json()["reload_problem"]
            rbmc.config_path.write_text(good)
        rbmc.config_path.write_text("")
        assert "no source of stations" in (await operator.reload(422))["detail"]
        await scraper.watch(15)
        assert (site.service.config is config, rbmc.requests) == (True, [EPHEMERIDES])
        scraper.expect("VrsReloadFailed", held_min=15)

        rbmc.config_path.write_text(good)
        operator.edit("# anonymous = false", "anonymous = true")
        operator.edit("# elevation_mask_deg = 5", "elevation_mask_deg = 10")
        for changed in (["sources", f"added {MASTER}"], []):
            answer = await operator.reload()
            assert answer["needs_restart"] == ["caster.anonymous", "vrs.elevation_mask_deg"]
            assert answer["changed"] == changed
        status = (await ask(site, "/api/v1/status")).json()
        assert (status["reload_problem"], len(status["needs_restart"])) == (None, 2)
        assert site.service.config.vrs == config.vrs


async def test_certificates_and_the_token_are_renewed(tmp_path):
    async def issuer_is(authority, port):
        context = ssl.create_default_context()
        authority.configure_trust(context)
        with contextlib.suppress(ssl.SSLCertVerificationError):
            (await asyncio.open_connection(HOST, port, ssl=context))[1].transport.abort()
            return True
        return False

    def issue():
        authority = trustme.CA()
        authority.issue_cert(HOST).private_key_and_cert_chain_pem.write_to_path(tmp_path / "a.pem")
        return authority

    async with operating(tmp_path) as (_, operator):
        for section in ("[caster] ", "[api] "):
            operator.edit(section, f'{section}\ntls_certificate = "a.pem"\n')
        first = issue()
        async with operator.serving() as site:
            site.url, second = site.url.replace("http:", "https:"), issue()
            ports = site.port, int(site.url.rpartition(":")[2])
            assert [await issuer_is(first, port) for port in ports] == [True, True]
            operator.edit('# token = "${VRS_TOKEN}"', f'token = "{TOKEN}"')
            await operator.reload(403, headers={"Origin": "https://page.example"})
            await operator.reload()
            for authority in (first, second):
                assert {await issuer_is(authority, port) for port in ports} == {authority is second}
            await operator.reload(401)
            await operator.reload(headers={"Authorization": f"Bearer {TOKEN}"})


async def test_a_base_pushes_on_until_its_login_changes_or_it_is_removed(tmp_path):
    async def push(name, password):
        reader, writer = await asyncio.open_connection(HOST, site.port)
        lines.callback(writer.close)
        writer.write(f"SOURCE {password} /{name}\r\n\r\n".encode())
        assert (await reader.read(99)).startswith(b"ICY")
        return reader

    base = '[[sources]]\nkind = "push"\nmountpoints = ["{}"]\npassword = "{}"\n'.format
    async with operating(tmp_path) as (_, operator), operator.serving() as site:
        with contextlib.ExitStack() as lines:
            operator.edit("[vrs]", "".join(base(name, "old") for name in "ABC") + "[vrs]")
            await operator.reload()
            bases = [await push(name, "old") for name in "ABC"]
            operator.edit(base("B", "old") + base("C", "old"), base("B", "new"))
            assert (await operator.reload())["changed"] == ["sources", "removed C"]
            await asyncio.sleep(0.5)
            for reader in bases[1:]:
                assert await reader.read() == b""
            assert not bases[0].at_eof()
            await push("B", "new")


def test_a_default_written_out_is_no_change_and_https_needs_a_restart(tmp_path):
    pem = tmp_path / "a.pem"
    trustme.CA().issue_cert(HOST).private_key_and_cert_chain_pem.write_to_path(pem)
    old = Config(mountpoints=[{"name": "A"}])
    new = Config(mountpoints=[{"name": "A", "format": "msm4"}], api={"tls_certificate": pem})
    assert compare(old, new) == (old, [], ["api.tls_certificate"])
