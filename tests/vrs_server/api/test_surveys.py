"""Uploaded files of a simulated base, against a recording of simulated stations."""

import asyncio
import gzip
import io
import math
import re
import zipfile
from dataclasses import replace

import hatanaka
import pytest

from models.coordinates import offset, to_degrees
from models.formats.rinex_writer import RinexWriter
from tests.recorded import ANA, RUI, Studio, accounts, serving, work_in_process
from tests.simulated import START_S, seconds
from tests.vrs_server.network.rig import SQUARE_KM, place
from vrs_server.api import upload
from vrs_server.replay import jobs
from vrs_server.simulation.world import Receiver

ROUTE, BASE_M = "/api/v1/surveys", place(12, 9)
RECORDED_S = seconds(30, step_s=30)
OCCUPIED_S = RECORDED_S[-20:]


def rinex(world, times_s=OCCUPIED_S, position_m=BASE_M, step_m=0.0):
    """Its header is 3 m off. It goes `step_m` east at each epoch."""
    receiver = Receiver(world, "OBRA", position_m)
    writer = RinexWriter(out := io.BytesIO(), "OBRA")
    writer.describe(replace(receiver.info, position_m=offset(position_m, 2.0, -1.0, 2.0)))
    for index, time_s in enumerate(times_s):
        receiver.stand_at(offset(position_m, index * step_m, 0.0, 0.0))
        writer.write(receiver.observe(time_s))
    writer.close()
    return out.getvalue()


async def finished(client, auth=None, **request):
    answer = await client.post(ROUTE, auth=auth, **request)
    assert answer.status_code == 202, answer.text
    job = answer.json()
    async with asyncio.timeout(120):
        while job["state"] in ("queued", "running"):
            await asyncio.sleep(0.05)
            job = (await client.get(f"{ROUTE}/{job['id']}", auth=auth)).json()
    return job


async def test_a_rover_account_gets_its_base_placed_and_nobody_else_sees_it(tmp_path, monkeypatch):
    monkeypatch.setattr(jobs, "NICENESS", 0)  # or the other tests would slow it tenfold
    studio = Studio(
        tmp_path, list(SQUARE_KM)[:3], caster={"database": accounts(tmp_path, monkeypatch)}
    )
    with zipfile.ZipFile(archive := io.BytesIO(), "w") as zipped:
        zipped.writestr("dia/obra.25d.gz", hatanaka.compress(rinex(studio.world)))
    async with serving(studio, RECORDED_S) as client:
        form = {"file": ("C:\\Obras\\São José.zip", archive.getvalue())}
        job = await finished(client, ANA, files=form, data={"antenna_height_m": "1,500"})
        result, own = job["result"], f"{ROUTE}/{job['id']}"
        assert (job["error"], job["file_name"]) == (None, "S_o_Jos_.zip")
        assert result["status"] == "fixed"
        assert math.dist(result["arp"]["ecef_m"], BASE_M) < 0.03
        assert result["mark"]["height_m"] == pytest.approx(to_degrees(BASE_M)[2] - 1.5, abs=0.03)
        assert result["shift"]["utm_m"][:2] == pytest.approx((-2.0, 1.0), abs=0.03)
        assert [path.name for path in tmp_path.glob("rinex/*")] == [f"{job['id']}.json"]

        page = await client.get(f"{own}/report?language=pt", auth=ANA)
        assert f"{result['mark']['utm']['east_m']:.3f}".replace(".", ",") in page.text
        assert "Solução fixa" in page.text
        for route in (own, f"{own}/report"):
            seen = [(await client.get(route, auth=who)).status_code for who in (ANA, RUI, None)]
            assert seen == [200, 404, 200]
        listed = [len((await client.get(ROUTE, auth=who)).json()) for who in (ANA, RUI, None)]
        assert listed == [1, 0, 1]
        assert (await client.get(own.replace("surveys", "rinex"), auth=ANA)).status_code == 404
        assert (await client.post(ROUTE, content=b"x", auth=("ana", "no"))).status_code == 401
    async with serving(studio, [], working=False) as client:  # after a restart
        assert (await client.get(own, auth=ANA)).json() == job
        assert (await client.get(f"{own}/report?language=pt", auth=ANA)).text == page.text
        waiting = (await client.post(ROUTE, content=b"an upload", auth=RUI)).json()
    async with serving(studio, [], working=False) as client:
        assert (await client.get(ROUTE, auth=RUI)).json() == [waiting]
        assert [path.read_bytes() for path in tmp_path.glob("rinex/*/upload/*")] == [b"an upload"]
        for each in (own, f"{ROUTE}/{waiting['id']}"):
            assert (await client.delete(each)).status_code == 204
        assert not list(tmp_path.glob("rinex/*"))


async def test_a_file_that_cannot_be_placed_fails_with_its_cause(tmp_path, monkeypatch):
    work_in_process(monkeypatch)
    studio = Studio(tmp_path)
    world, short_s = studio.world, OCCUPIED_S[-4:]
    causes = {
        "RINEX": b"station,x,y,z\n",
        "damaged|cut": gzip.compress(rinex(world, short_s))[:-200],
        "04:10:00 to .* the recorded hours run": rinex(world, seconds(4, START_S - 7200, 30)),
        r"\d km": rinex(world, short_s, place(600, 0)),
        "not one static occupation": rinex(world, OCCUPIED_S[-12:], step_m=0.3),
    }
    async with serving(studio, OCCUPIED_S[-12:]) as client:
        for cause, content in causes.items():
            job = await finished(client, content=content, params={"file_name": "obra.25o"})
            assert re.search(cause, job["error"] or ""), job
            assert str(tmp_path) not in job["error"]
            assert (await client.get(f"{ROUTE}/{job['id']}/report")).status_code == 409
        result = (await finished(client, content=rinex(world, seconds(12, short_s[0], 30))))[
            "result"
        ]
        assert "only part of it" in " ".join(result["remarks"])
        assert (result["status"], result["arp"], result["shift"]) == ("insufficient", None, None)


async def test_a_refused_upload_leaves_no_job_and_no_file(tmp_path, monkeypatch):
    monkeypatch.setattr(upload, "SILENCE_S", 0.05)
    limits = {"surveys": {"max_upload_megabytes": 0.002}, "rinex": {"max_megabytes": 0.012}}

    async def stalling():
        yield b"x"
        await asyncio.Event().wait()

    one, two = {"file": ("a", b"x")}, [("file", ("a", b"x")), ("file", ("b", b"x"))]
    refused = [
        (413, "over 0.002 MB", {"content": bytes(2001)}),
        (422, "is empty", {"content": b""}),
        (422, "one file", {"files": two}),
        (422, "from 0 to 10", {"content": b"x", "params": {"antenna_height_m": "153"}}),
        (422, "not a number", {"files": one, "data": {"antenna_height_m": "alta"}}),
        (422, "spelling", {"files": one, "data": {"height": "1.5"}}),
        (403, "another site", {"content": b"x", "headers": {"Sec-Fetch-Site": "cross-site"}}),
        (411, "Content-Length", {"content": stalling()}),
        (408, "stalled", {"content": stalling(), "headers": {"Content-Length": "9"}}),
    ]
    async with serving(Studio(tmp_path, **limits), [START_S], working=False) as client:
        for status, words, request in refused:
            answer = await client.post(ROUTE, **request)
            assert (answer.status_code, words in answer.text) == (status, True), answer.text
        assert (await client.get(ROUTE)).json() == []
        assert not list(tmp_path.glob("rinex/*"))
        told = (await client.get(f"{ROUTE}/limits")).json()
        assert (told["max_upload_bytes"], told["max_span_h"]) == (2000, 6)
        waiting = [(await client.post(ROUTE, content=bytes(2000))).status_code for _ in range(2)]
        assert waiting == [202, 429]
