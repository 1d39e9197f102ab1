"""A simulated base that pushes to the service on `tests.rbmc_ip`, and what rovers were told."""

import asyncio
import contextlib
import math

from models.coordinates import from_degrees, offset
from models.observations import StationInfo
from ntrip import rtcm
from ntrip.rtcm.layout import Reader
from ntrip.rtcm.stations import _PHYSICAL_STATION, _STATION
from ntrip.sourcetable import StreamEntry, format_sourcetable
from tests.rbmc_ip import EPHEMERIDES, HOST
from vrs_server.clock import wall_clock_s
from vrs_server.simulation.antennas import ANTENNAS, antex
from vrs_server.simulation.makes import MAKES
from vrs_server.simulation.world import Receiver

NAME, PASSWORD = "FARM", "the base's password"
CENTRE_DEG = -20.0, -51.0
_LATENCY_S, _KM_PER_DEG = 0.2, 111.2


def place_m(east_km, north_km, height_m=450.0):
    lat_deg = CENTRE_DEG[0] + north_km / _KM_PER_DEG
    lon_deg = CENTRE_DEG[1] + east_km / _KM_PER_DEG / math.cos(math.radians(CENTRE_DEG[0]))
    return from_degrees(lat_deg, lon_deg, height_m)


def lattice_table(spacing_km):
    """A sourcetable of equilateral triangles, with a corner at `CENTRE_DEG`."""
    entries = [StreamEntry(EPHEMERIDES, details="1019,1020,1042,1045,1046", carrier=0)]
    for number in range(16):
        row, column = (each - 1 for each in divmod(number, 4))
        east_km, north_km = spacing_km * (column + row / 2), spacing_km * row * math.sqrt(0.75)
        lon_deg = east_km / _KM_PER_DEG / math.cos(math.radians(CENTRE_DEG[0]))
        entries.append(
            StreamEntry(
                f"SP{number:02}0",
                details="1006(1),1008(10),1077(1),1087(1),1097(1)",
                lat_deg=CENTRE_DEG[0] + north_km / _KM_PER_DEG,
                lon_deg=CENTRE_DEG[1] + lon_deg,
                generator=("TRIMBLE NETR9", "SEPT POLARX5S", "LEICA GR50")[number % 3],
            )
        )
    return format_sourcetable(entries)


def write_config(rbmc, base=""):
    """The template with the base as a further source. `base` is added to that section."""
    section = f'[[sources]]\nkind = "push"\nmountpoints = ["{NAME}"]\npassword = "{PASSWORD}"\n'
    rbmc.write_config(end=f"{section}survey = true\n{base}\n")
    (rbmc.config_path.parent / "made-up.atx").write_text(antex(ANTENNAS.values()))
    text = rbmc.config_path.read_text(encoding="utf-8")
    text = text.replace("[files]\n", '[files]\nproducts = ["made-up.atx"]\n')
    rbmc.config_path.write_text(text, encoding="utf-8")


class PushingBase:
    """It stands at `true_m`, and tells a position that is `wrong_m` east, north and up of that."""

    def __init__(self, rbmc, true_m, wrong_m=(2.0, -1.0, 2.0)):
        self.rough_m, self._rbmc = offset(true_m, *wrong_m), rbmc
        antenna = ANTENNAS["ground plane"]
        self.receiver = Receiver(
            rbmc.world, NAME, self.rough_m, make=MAKES["pilot"], antenna=antenna
        )
        self.true_m = true_m
        self.move(0.0, 0.0, 0.0)

    def move(self, east_m, north_m, up_m):
        self.true_m = offset(self.true_m, east_m, north_m, up_m)
        self.receiver.stand_at(self.true_m)

    @contextlib.asynccontextmanager
    async def pushing(self, port):
        _, writer = await asyncio.open_connection(HOST, port)
        writer.write(f"SOURCE {PASSWORD} /{NAME}\r\nSource-Agent: NTRIP base\r\n\r\n".encode())
        task = asyncio.create_task(self._send(writer))
        try:
            yield
            assert not task.done(), task.exception()
        finally:
            task.cancel()
            writer.close()

    async def _send(self, writer):
        second = math.floor(wall_clock_s())
        while True:
            second += 1
            await asyncio.sleep(second + _LATENCY_S - wall_clock_s())
            if second % self._rbmc.interval_s == 0:
                writer.write(self.receiver.transmit(float(second)))


def positions_told_m(rover):
    """Every real or virtual station's position in a rover's stream, 1032 included."""
    told_m = {each.position_m for each in rover.decoded(StationInfo) if each.position_m}
    for frame in rtcm.Framer().feed(rover.data):
        if rtcm.message_type(frame) == 1032:
            values = Reader(frame).fields(_STATION + _PHYSICAL_STATION)
            told_m.add((values["x_m"], values["y_m"], values["z_m"]))
    return told_m


async def until(condition, longest_s):
    """The seconds that it took for `condition()` to hold, or None if it did not."""
    start_s = wall_clock_s()
    while not condition():
        if wall_clock_s() - start_s > longest_s:
            return None
        await asyncio.sleep(1.0)
    return wall_clock_s() - start_s
