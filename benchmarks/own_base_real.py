"""A real station as an own base: when the service adopts coordinates, and how far off they are.

python -m benchmarks.own_base_real ../shared/data

The real 30 s epochs are pushed as MSM7 into the service, on the data's own clock and without
sockets. The base tells a position 3 m off, and begins 40 minutes after the others. Every hour its
observations are moved by 20 cm. The errors are against the set's station list.
"""

import argparse
import logging
import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.network_real import RECORDINGS, opened
from benchmarks.own_base import direction, error_in_words
from benchmarks.own_base_watch import planted
from benchmarks.restart import stream
from models import gpstime
from models.coordinates import offset
from models.signals import SATELLITES, SIGNAL_SLOTS
from ntrip import rtcm
from vrs_server.config import Config
from vrs_server.replay.rounds import prepared_rounds
from vrs_server.service.service import Service

BASES = {"netherlands-2021-001": "ROVN", "basque-2026-120": "SCOA", "catalonia-2002-030": "EBRE"}
LEAD_S, MOVE_EVERY_S, SPAN_S = 2400, 3600, 5 * 3600
NO_SLIPS = np.zeros((SATELLITES, SIGNAL_SLOTS))


def service_for(folder, patterns, codes, base, first_s, clock):
    push = {"kind": "push", "password": "unused"}
    products = [p for each in patterns for p in folder.glob(each) if not is_observations(p, codes)]
    config = Config(
        recording_date=gpstime.to_calendar(first_s).date(),
        caster={"anonymous": True},
        files={"products": products},
        sources=[
            push | {"mountpoints": [code for code in codes if code != base]},
            push | {"mountpoints": [base], "survey": True},
        ],
    )
    return Service.from_config(config, clock=clock)


def is_observations(path, codes):
    return path.name[:4].upper() in codes


def follow(folder, patterns, base):
    # Without the calibrations, so that the antennas stay in the epochs for the service to remove.
    network, timeline = opened(folder, [each for each in patterns if "atx" not in each])
    codes, rng = [station.code for station in network.stations], np.random.default_rng(0)
    service, now_s, first_s, move_m, told = None, 0.0, math.inf, np.zeros(3), 0
    for now_s, prepared in prepared_rounds(timeline):
        first_s = min(first_s, now_s)
        if (base_s := round(now_s - first_s - LEAD_S)) > SPAN_S:
            break
        service = service or service_for(folder, patterns, codes, base, first_s, lambda: now_s)  # noqa: B023
        upstreams = {each.endpoint.mountpoint: each for each in service.sources.upstreams.values()}
        if base_s > 0 and base_s % MOVE_EVERY_S == 0:
            move_m = move_m + direction(rng, 0.2)
            print(f"  {base_s / 60:5.1f} min: it is moved")
        for station, master in prepared:
            if station.code == base:
                true_m = offset(master.info.position_m, *move_m)
                info = replace(master.info, position_m=offset(master.info.position_m, 2, -1, 2))
                master = replace(master, info=info, cells=planted(master, move_m, NO_SLIPS).cells)
            if station.code != base or base_s >= 0:
                upstreams[station.code].receive(rtcm.Framer().feed(stream(master, {})))
        service.runner.flush()
        service.own_bases.review()
        [status] = service.own_bases.statuses()
        for event in status.events[told:]:
            is_new = event.kind in ("placed", "refined", "confirmed")
            off = f"{error_in_words(true_m, status.adopted.arp_m)} off; " if is_new else ""
            print(f"  {base_s / 60:5.1f} min, {event.kind}: {off}{event.text.split('; ')[-1]}")
        told = len(status.events)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of recordings")
    data = parser.parse_args().data
    logging.basicConfig(level=logging.ERROR)
    for name, code in BASES.items():
        print(f"{code} in {name}")
        follow(data / "rinex" / name, RECORDINGS[name], code)
