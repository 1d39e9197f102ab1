import pytest

from models.signals import PER_SYSTEM, System
from ntrip.rtcm import Framer, message_type
from ntrip.rtcm.editing import with_glonass_tag_moved
from tests.bench import Bench
from tests.ntrip.rtcm.streams import with_field


async def status_after(edit):
    """A bench whose first station has sent edited frames on time, and the API's word on it."""
    bench = Bench()
    receiver, station = bench.members[0]
    for _ in range(8):
        frames = list(map(edit, Framer().feed(receiver.transmit(bench.time_s))))
        bench.service.runner.receive_frames(station, frames, bench.time_s + 0.2)
        bench.time_s += 1
    statuses = (await bench.get("/api/v1/stations")).json()
    return bench, next(each for each in statuses if each["code"] == station.code)


@pytest.mark.parametrize("late_s", [1, -1, 18])
async def test_glonass_with_a_wrong_leap_second_is_served_and_told(caplog, late_s):
    bench, status = await status_after(
        lambda f: with_glonass_tag_moved(f, 1000 * late_s) if message_type(f) == 1087 else f
    )
    station = bench.members[0][1]
    assert (station.epochs, station.refused) == (8, {})
    assert {System.GLONASS, System.BEIDOU} <= set(station.latest.sky.sats // PER_SYSTEM)
    assert f"GLONASS is tagged {abs(late_s)} s" in status["warning"]
    assert caplog.text.count("wrong leap second") == 1


def as_msm3(frame):
    number = message_type(frame)
    return with_field(frame, 0, 12, number - 4) if number in range(1077, 1128) else frame


async def test_a_stream_of_msm3_is_told_what_is_needed():
    _, status = await status_after(as_msm3)
    assert "(1073, 1083, 1093, 1123: MSM3) cannot be used; MSM4 to MSM7" in status["problem"]


async def test_so_is_one_that_changes_to_msm3():
    bench, status = await status_after(lambda frame: frame)
    receiver, station = bench.members[0]
    assert status["problem"] is None
    for _ in range(5):
        bench.time_s += 30
        frames = list(map(as_msm3, Framer().feed(receiver.transmit(bench.time_s))))
        bench.service.runner.receive_frames(station, frames, bench.time_s)
    assert "MSM3" in station.problem
