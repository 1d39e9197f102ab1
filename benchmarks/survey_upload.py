"""Surveys by upload on real data: the errors, and the time that a job takes.

A service records the other stations of a folder as RTCM. Sessions of one station, with the header
3 m off, are then posted over loopback, and the results held against the folder's stations.csv.

    python -m benchmarks.survey_upload FOLDER ANTEX [--station ROVN] [--sessions 6] [--minutes 20]
"""

import argparse
import asyncio
import gzip
import io
import math
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import httpx
import numpy as np

from models import gpstime
from models.coordinates import local_axes, offset, to_geodetic
from models.formats.files import Kind, find_inputs
from models.formats.rinex_writer import RinexWriter
from models.observations import Epoch, StationInfo
from ntrip import rtcm
from vrs_server.api.app import serving
from vrs_server.config import Config
from vrs_server.config.models import ModelsConfig
from vrs_server.engine.messages import describe
from vrs_server.engine.stations import Stations
from vrs_server.products import ProductStore
from vrs_server.replay import jobs
from vrs_server.replay.timeline import Timeline
from vrs_server.service.service import Service

EVERY_S = 7200


async def record(
    paths: list[Path], listed: Path, code: str, until_s: float, folder: Path
) -> tuple[Service, StationInfo, list[Epoch]]:
    """The service that has recorded the others, and the one station's description and epochs."""
    store = ProductStore(ModelsConfig())
    timeline = Timeline(Stations(store.products), store, paths, None, listed)
    now_s = first_s = next(timeline.rounds())[0][1].time_s
    [own] = [station for station in timeline.stations if station.code == code]
    others = [station.code for station in timeline.stations if station is not own]
    products = [p for p in paths if find_inputs(p)[0].kind is not Kind.RINEX_OBSERVATION]
    config = Config(
        recording_date=gpstime.to_calendar(first_s).date(),
        caster={"anonymous": True},
        api={"port": 0},
        files={"stations": listed, "products": products},
        recording={"enabled": True, "folder": folder},
        sources=[{"kind": "push", "mountpoints": others, "password": "secret"}],
    )
    service, epochs = Service.from_config(config, clock=lambda: now_s - first_s), []
    streams = {station.code: each for station, each in service.sources.upstreams.items()}
    locked_s: dict[tuple[str, int, int], float] = {}
    async with service.recorder.running():
        for sent in timeline.rounds():
            if (now_s := sent[0][1].time_s) > first_s + until_s:
                break
            for station, burst in sent:
                epoch, info = burst.events[-1], station.info
                if station is own:
                    epochs.append(epoch)
                    continue
                for cell in epoch.cells:  # RINEX flags slips, and RTCM counts the time since
                    key = station.code, int(cell["sat"]), int(cell["signal"])
                    locked_s[key] = now_s if cell["lock_s"] == 0 else locked_s.get(key, now_s)
                    cell["lock_s"] = now_s - locked_s[key]
                data = describe(station.number, info.position_m, info, virtual=False)
                data += rtcm.encode_epoch(rtcm.ObservationFormat.MSM7, epoch, station.number)
                streams[station.code].receive(rtcm.Framer().feed(data))
            await asyncio.sleep(0.001)
    return service, own.info, epochs


def session(code: str, info: StationInfo, epochs: list[Epoch]) -> bytes:
    writer = RinexWriter(out := io.BytesIO(), code)
    writer.describe(replace(info, position_m=offset(info.position_m, 2.0, -1.0, 2.0)))
    for epoch in epochs:
        writer.write(epoch)
    writer.close()
    return gzip.compress(out.getvalue())


async def main(options: argparse.Namespace, folder: Path) -> None:
    jobs.NICENESS = 0  # so that the time means something on a busy machine
    paths = [*sorted(options.folder.glob("*.gz")), options.antex]
    listed, code = options.folder / "stations.csv", options.station
    service, info, epochs = await record(paths, listed, code, options.sessions * EVERY_S, folder)
    axes, working = local_axes(*to_geodetic(info.position_m)[:2]), service.rinex_jobs.run()
    task = asyncio.create_task(working)
    async with serving(service) as port, httpx.AsyncClient(trust_env=False) as client:
        route = f"http://127.0.0.1:{port}/api/v1/surveys"
        for index in range(options.sessions):
            start_s = epochs[0].time_s + (index + 0.5) * EVERY_S
            own = [e for e in epochs if 0 <= e.time_s - start_s < 60 * options.minutes]
            began_s, upload = time.monotonic(), {"file": session(code, info, own)}
            job = (await client.post(route, files=upload)).json()
            while job["state"] in ("queued", "running"):
                await asyncio.sleep(0.2)
                job = (await client.get(f"{route}/{job['id']}")).json()
            result, told = job["result"], job["error"] or job["result"]["status"]
            if result and result["arp"]:
                east_m, north_m, up_m = axes @ np.subtract(result["arp"]["ecef_m"], info.position_m)
                told += (
                    f", off by {100 * math.hypot(east_m, north_m):.1f} and {100 * up_m:+.1f} cm, "
                    f"95 % {100 * result['horizontal_95_m']:.1f} "
                    f"and {100 * result['vertical_95_m']:.1f} cm"
                )
            print(f"{gpstime.to_text(start_s)} {told}; {time.monotonic() - began_s:.0f} s")
            if options.report and result:
                options.report.write_bytes(
                    (await client.get(f"{route}/{job['id']}/report")).content
                )
    task.cancel()
    await asyncio.wait([task])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("antex", type=Path)
    parser.add_argument("--station", default="ROVN")
    parser.add_argument("--sessions", type=int, default=6, help="one in every two hours")
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--report", type=Path, help="where to save the last report")
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(main(parser.parse_args(), Path(scratch)))
