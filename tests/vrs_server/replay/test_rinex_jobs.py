import asyncio
import json
import math
import re
import subprocess
from types import SimpleNamespace

import georinex
import numpy as np
import pytest

from models import gpstime
from models.coordinates import to_degrees
from tests.recorded import ANA, RUI, Studio, accounts, serving, work_in_process
from tests.served import until
from tests.simulated import START_S, log_of, seconds
from tests.vrs_server.network.rig import SQUARE_KM, place
from vrs_server.recording.span import parse_time
from vrs_server.replay import jobs
from vrs_server.simulation.world import Receiver

ROUTE, ROVER_M = "/api/v1/rinex", place(25, 20)
FIRST_S = START_S + 1080
SPARSE_S = START_S, FIRST_S, FIRST_S + 200
ORDER = dict(zip(("lat_deg", "lon_deg", "height_m"), to_degrees(place(25.1, 20)), strict=True))
ORDER |= {"start": gpstime.to_text(FIRST_S), "end": gpstime.to_text(FIRST_S + 145), "interval_s": 5}


@pytest.fixture(autouse=True)
def at_full_priority(monkeypatch):
    monkeypatch.setattr(jobs, "NICENESS", 0)  # or the other tests would slow it tenfold


def run(command, folder):
    return subprocess.run(command.split(), cwd=folder, capture_output=True, text=True).stdout


async def finished(client, **changes):
    job = (await client.post(ROUTE, json=ORDER | changes)).json()
    async with asyncio.timeout(120):
        while job["state"] in ("queued", "running"):
            await asyncio.sleep(0.1)
            job = (await client.get(f"{ROUTE}/{job['id']}")).json()
    return job


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
async def test_georinex_reads_both_versions_and_rtklib_fixes_on_them(tmp_path, rtklib, monkeypatch):
    work_in_process(monkeypatch)
    studio, times_s = Studio(tmp_path / "kept", SQUARE_KM), seconds(30, FIRST_S, 5)
    async with serving(studio, seconds(36, step_s=30) + times_s) as client:
        for version, offset_km in (("3", 0), ("2.11", 0), ("3", "auto")):
            job = await finished(client, version=version, offset_km=offset_km)
            assert any("Offset" in line for line in job["remarks"]) == bool(offset_km)
            assert (job["state"], job["progress"], job["epochs"]) == ("done", 1.0, 30), job
            assert "Mode: network (30)" in job["remarks"]
            (tmp_path / (offset_km or version)).write_bytes(
                (await client.get(f"{ROUTE}/{job['id']}/file")).content
            )

    new, old = (georinex.load(tmp_path / version, use="G") for version in ("3", "2.11"))
    assert (new.version, old.version, len(new.time), len(old.time)) == (3.04, 2.11, 30, 30)
    assert np.isfinite(new["L2W"]).sum() > 150
    for modern, classic in {"C1C": "C1", "L1C": "L1", "C2W": "P2", "L2W": "L2"}.items():
        np.testing.assert_array_equal(new[modern], old[classic])

    (tmp_path / "rover").write_bytes(log_of(Receiver(studio.world, "ROVE", ROVER_M), times_s))
    convert = "convbin -r rtcm3 -tr 2025/03/12 06:00:00 -v 3.04 -o rover.obs -n rover.nav rover"
    run(convert, tmp_path)
    (tmp_path / "options").write_text("ant2-postype=rinexhead\npos1-tropopt=saas\n")
    for version in ("3", "2.11", "auto"):
        (tmp_path / version).rename(tmp_path / "base.obs")
        solve = "rnx2rtkp -k options -p 2 -f 2 -e -sys G,E rover.obs base.obs rover.nav"
        text = run(solve, tmp_path)
        rows = [line.split() for line in text.splitlines() if not line.startswith("%")]
        errors_m = [math.dist(map(float, row[2:5]), ROVER_M) for row in rows if row[5] == "1"]
        print(version, len(errors_m), "fixed, worst", max(errors_m, default=None))
        assert len(errors_m) >= 27
        assert max(errors_m) < 0.05


async def test_a_bad_order_names_its_field(tmp_path):
    faults = {
        "lat_deg": [91, math.nan, "1 O", "1°61'S", "\ud800", True, None, 10**400],
        "height_m": [1e9, math.inf, "4,500"],
        "start": ["soon", "0001-01-01T00:00+23:00", "\ud800", 5],
        "end": [ORDER["start"], "2025-03-14T00:00", "2025-03-12T12:00", "9999-12-31"],
        "interval_s": [0, 1.5, True],
        "version": ["4", 3],
        "offset_km": [-1, "far"],
        "colour": ["red"],
    }
    async with serving(Studio(tmp_path), SPARSE_S, working=False) as client:

        async def post(content):
            return await client.post(
                ROUTE, content=content, headers={"Content-Type": "application/json"}
            )

        for name, values in faults.items():
            for value in values:
                answer = await post(json.dumps(ORDER | {name: value}))
                assert (answer.status_code, answer.json()["detail"][0]["loc"]) == (
                    422,
                    ["body", name],
                )
                assert not re.search("Input|Value error|should|permitted", answer.text)
        long_ago = {"start": "2020-01-01T00:00", "end": "2020-01-01T01:00"}
        assert "nothing is recorded" in (await post(json.dumps(ORDER | long_ago))).text
        for content in (b"", b"\xff", b"[" * 4000, b'{"\\ud800": 1}', bytes(5000)):
            answer = await post(content)
            assert answer.status_code in (400, 413, 422)
            assert not re.search("Input|Field|parsing|decode", answer.text)
        assert (await client.get(f"{ROUTE}/..%00/file")).status_code == 404


async def test_a_position_is_taken_as_it_is_typed(tmp_path):
    studio = Studio(tmp_path)
    async with serving(studio, SPARSE_S, working=False) as client:
        for typed in (("−22,45", "−51,4", "21,500"), ("22°27'00,0\"S", "51º24'00\"O", "21,5 m")):
            position = dict(zip(ORDER, typed, strict=False))
            job = (await client.post(ROUTE, json=ORDER | position)).json()
            ordered_m = studio.service.rinex_jobs.get(job["id"]).order.position_m
            assert to_degrees(ordered_m) == pytest.approx((-22.45, -51.4, 21.5), abs=1e-8)
            told = (await client.get("/api/v1/position", params=position)).json()
            assert tuple(told["position"]["ecef_m"]) == ordered_m
            assert told["angles"] == "22°27'00.0000\"S 51°24'00.0000\"W"
        [wrong] = (await client.get("/api/v1/rovers?limit=many")).json()["detail"]
        assert (wrong["loc"], wrong["msg"]) == (["query", "limit"], "must be a whole number")
        assert "/openapi.json" in (await client.get("/api/v1/rinx")).text


async def test_a_rover_login_has_a_share_of_the_queue_and_sees_only_its_own(tmp_path, monkeypatch):
    database = accounts(tmp_path, monkeypatch)
    limits = {"max_per_user": 1, "max_waiting": 2}
    studio = Studio(tmp_path, caster={"database": database}, rinex=limits)
    async with serving(studio, SPARSE_S, working=False) as client:

        async def order(**options):
            return await client.post(ROUTE, json=ORDER, **options)

        assert (await order(auth=("ana", "wrong"))).status_code == 401
        assert (await order(headers={"Authorization": "Basic ="})).status_code == 401
        assert (await order(headers={"X-Forwarded-For": "proxied"})).status_code == 403
        own = f"{ROUTE}/{(await order(auth=ANA)).json()['id']}"
        assert [(await order(auth=who)).status_code for who in (ANA, RUI, None)] == [429, 202, 429]
        seen = [(await client.get(own, auth=who)).status_code for who in (ANA, RUI, None)]
        assert seen == [200, 404, 200]
        files = [(await client.get(f"{own}/file", auth=who)).status_code for who in (ANA, RUI)]
        assert files == [409, 404]
        listed = [(await client.get(ROUTE, auth=who)).json() for who in (ANA, None)]
        assert [[job["user"] for job in each] for each in listed] == [["ana"], ["rui", "ana"]]
        assert [(await client.delete(own, auth=who)).status_code for who in (RUI, ANA)] == [
            404,
            204,
        ]
        assert (await order(auth=ANA)).status_code == 202


@pytest.mark.parametrize(
    ("limits", "error"),
    [({"timeout_min": 1e-4}, "not done within"), ({"max_megabytes": 0.2}, "File too large")],
)
async def test_a_job_over_its_limits_fails_leaves_nothing_and_expires(tmp_path, limits, error):
    studio = Studio(tmp_path, rinex=limits)
    async with serving(studio, seconds(31, FIRST_S, 5)) as client:
        job = await finished(client)
        assert error in job["error"]
        assert str(tmp_path) not in job["error"]
        assert [path.name for path in tmp_path.glob("rinex/*")] == [f"{job['id']}.json"]
        studio.service.rinex_jobs.get(job["id"]).expires_unix_s = 1.0
        for _ in range(600):
            if is_gone := not list(tmp_path.glob("rinex/*")):
                break
            await asyncio.sleep(0.05)
        assert is_gone
        assert (await client.get(f"{ROUTE}/{job['id']}")).status_code == 404


async def test_orders_and_their_files_outlast_a_restart(tmp_path, monkeypatch):
    studio, permits = Studio(tmp_path), [True]
    work_in_process(monkeypatch, lambda: permits and permits.pop())
    async with serving(studio, seconds(31, FIRST_S, 5)) as client:
        done = await finished(client)
        file = (await client.get(f"{ROUTE}/{done['id']}/file")).content
        cut_off = (await client.post(ROUTE, json=ORDER)).json()
        await until(lambda: studio.service.rinex_jobs.get(cut_off["id"]).state == "running")
    later = {"format": 2, "kind": "rinex"}
    others = {"a" * 32 + ".json": json.dumps(later), "b" * 32 + ".json": '{"format": 1, "ki'}
    for name, text in others.items():
        (tmp_path / "rinex" / name).write_text(text)
    (stray := tmp_path / "rinex" / ("c" * 32)).mkdir()
    permits.append(True)
    async with serving(studio, []) as client:
        await until(lambda: studio.service.rinex_jobs.get(cut_off["id"]).state == "done")
        again, same = (await client.get(ROUTE)).json()
        assert (again["id"], again["epochs"], same) == (cut_off["id"], 30, done)
        assert (await client.get(f"{ROUTE}/{done['id']}/file")).content == file
    assert {name: (tmp_path / "rinex" / name).read_text() for name in others} == others
    assert not stray.exists()


async def test_a_signal_to_its_process_queues_a_job_again_and_cancelling_ends_it(
    tmp_path, monkeypatch
):
    children, start = [], asyncio.create_subprocess_exec

    async def watched(*words, **options):
        children.append(await start(*words, **options))
        return children[-1]

    monkeypatch.setattr(asyncio, "create_subprocess_exec", watched)
    monkeypatch.setattr(jobs, "_STOPPING_S", 0.0)
    monkeypatch.setattr(jobs, "_LOOK_EVERY_S", 0.02)
    async with serving(Studio(tmp_path), SPARSE_S) as client:
        first, second = [(await client.post(ROUTE, json=ORDER)).json()["id"] for _ in range(2)]
        (await until(lambda: children))[0].terminate()
        await until(lambda: len(children) == 2)
        listed = [(job["id"], job["state"]) for job in (await client.get(ROUTE)).json()]
        assert listed == [(second, "queued"), (first, "running")]
        assert (await client.delete(f"{ROUTE}/{first}")).status_code == 204
        assert children[1].returncode is not None
        await until(lambda: len(children) == 3)
        assert (await client.delete(f"{ROUTE}/{second}")).status_code == 204
        assert ((await client.get(ROUTE)).json(), list(tmp_path.glob("rinex/*"))) == ([], [])


async def test_the_recorded_times_are_told_and_an_order_outside_them_or_the_reach_is_refused(
    tmp_path,
):
    def between(first_s, last_s):
        return {"start": gpstime.to_text(first_s), "end": gpstime.to_text(last_s)}

    async with (studio := Studio(tmp_path)).running():
        studio.play([*seconds(5, FIRST_S, 1000), FIRST_S + 4001])
    # The station has gone since, so only the recording knows where it stood.
    studio = Studio(tmp_path, ["FARR"])
    async with serving(studio, seconds(3, FIRST_S + 5000, 30), working=False) as client:

        async def refusal(**changes):
            answer = await client.post(ROUTE, json=ORDER | changes)
            return answer.status_code != 202 and answer.json()["detail"][0]["msg"]

        told = (await client.get(f"{ROUTE}/limits")).json()
        assert told["gps_minus_utc_s"] == 18
        spans_s = [[parse_time(time) - FIRST_S for time in s.values()] for s in told["recorded"]]
        assert spans_s == [[0, 4000], [5000, 5030]]  # a played log is filed an epoch late
        assert "nothing is recorded" in await refusal(**between(FIRST_S + 4100, FIRST_S + 4900))
        west = [dict(zip(ORDER, to_degrees(place(km, 0)), strict=False)) for km in (-295, -305)]
        assert not await refusal(**west[0])
        assert re.search("305 km from .* HOME .* reached 300 km$", await refusal(**west[1]))
        assert "should the latitude be south" in await refusal(lat_deg=-ORDER["lat_deg"])


async def test_the_timeout_counts_processor_time(tmp_path, monkeypatch):
    async def in_this_process(work, timeout_s, niceness):
        assert timeout_s >= 10 * 0.06
        return work()

    monkeypatch.setattr("vrs_server.replay.jobs.in_child", in_this_process)
    monkeypatch.setattr("vrs_server.replay.jobs.sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr("tempfile.tempdir", None)
    studio = Studio(tmp_path, rinex={"timeout_min": 1e-3})
    async with serving(studio, seconds(31, FIRST_S, 5)) as client:
        assert "0.06 s of processor time" in (await finished(client))["error"]
