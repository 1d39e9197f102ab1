"""A simulated RINEX file against what a service has recorded."""

import math

import pytest

from models.coordinates import offset
from models.errors import InputError
from models.formats.rinex_writer import RinexWriter
from models.observations import StationInfo
from tests.recorded import Studio
from tests.simulated import START_S, seconds
from tests.vrs_server.network.rig import place
from vrs_server.simulation.world import Receiver
from vrs_server.survey.from_recording import place_upload
from vrs_server.survey.result import Status

BASE_M = place(12, 5)


def written(path, world, times_s):
    """A file whose header has no position, and an antenna 1.5 m over its mark."""
    receiver = Receiver(world, "OBRA", BASE_M)
    with path.open("wb") as out:
        writer = RinexWriter(out, "OBRA")
        writer.describe(StationInfo(BASE_M, "UNLISTED        NONE"))
        for time_s in times_s:
            writer.write(receiver.observe(time_s))
        writer.close()
    values = {"APPROX POSITION XYZ": (0, 0, 0), "ANTENNA: DELTA H/E/N": (1.5, 0, 0)}
    lines = path.read_text().splitlines(keepends=True)
    for at, line in enumerate(lines):
        if three := values.get(line[60:].strip()):
            lines[at] = "".join(f"{each:14.4f}" for each in three).ljust(60) + line[60:]
    path.write_text("".join(lines))
    return path


async def test_a_file_without_a_position_is_placed_across_a_restart_of_the_service(tmp_path):
    studio, times_s = Studio(tmp_path / "recording"), seconds(26, step_s=30)
    for part_s in (times_s[:8], times_s[8:]):
        async with studio.running():
            studio.play(part_s)
    path = written(tmp_path / "obra.rnx", studio.world, times_s)
    placed = place_upload(path, tmp_path / "recording", longest_s=660)
    assert (placed.status, placed.rough_arp_m, placed.calibrated) == (Status.FIXED, None, False)
    assert math.dist(placed.mark_m, offset(BASE_M, 0, 0, -1.5)) < 0.02
    assert placed.vertical_95_m > 0.15 > 0.03 > placed.horizontal_95_m
    assert placed.span_s[0] < times_s[3] < placed.span_s[1] == START_S + 660
    assert [each.en for each in placed.remarks] == ["Only the file's first 11 minutes were used."]

    late = written(tmp_path / "late.rnx", studio.world, seconds(3, START_S + 1800, 30))
    with pytest.raises(InputError, match=r"late\.rnx: .* no reference station was recorded then"):
        place_upload(late, tmp_path / "recording")
