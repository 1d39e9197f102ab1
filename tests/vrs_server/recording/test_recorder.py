import asyncio
import datetime as dt
import errno
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from models.antenna import NULL_ANTENNA
from models.errors import InputError
from models.formats.ionex_writer import write_ionex
from models.ionosphere.maps import VtecMaps
from models.observations import StationInfo
from ntrip.rtcm import encode_antenna
from tests.recorded import Studio
from tests.simulated import START_S, decoded, east_of_home, seconds
from vrs_server.config.frames import FramesConfig
from vrs_server.config.recording import RecordingConfig
from vrs_server.recording import writer
from vrs_server.recording.copies import Copies
from vrs_server.recording.hours import list_hours
from vrs_server.recording.playback import Playback, prepared_epochs
from vrs_server.recording.records import FIRST_LINE, Kind, Record, read_records
from vrs_server.recording.retention import Retention
from vrs_server.recording.span import WHOLE, Span
from vrs_server.replay.from_recording import from_recording
from vrs_server.replay.output import Target, write_file

NEXT_HOUR_S = START_S + 3000


def replayed(folder, span=WHOLE):
    playback, out = Playback(folder, span), folder / "out.rtcm3"
    outcome = write_file(
        Target(out), from_recording(playback, Target(out).request(east_of_home(5)))
    )
    return decoded(out.read_bytes()), "\n".join(outcome.lines() + playback.remarks())


async def eventually(condition):
    for _ in range(3000):
        if condition():
            return
        await asyncio.sleep(0.01)
    pytest.fail("it never happened")


@pytest.fixture
def maps(tmp_path):
    axis_deg, times_s = np.array([-85.0, 85.0]), START_S - 600 + 7200.0 * np.arange(2)
    flat = VtecMaps(times_s, axis_deg, axis_deg, np.full((2, 2, 2), 18.0), 450e3, 6371e3)
    write_ionex(tmp_path / "maps.inx", flat, "flat")
    return tmp_path / "maps.inx"


def test_a_file_cut_or_damaged_anywhere_gives_only_the_whole_records_before(tmp_path):
    records = [Record(n, Kind.FRAMES, 1, 0.1 * n, START_S + n, bytes(n)) for n in range(3)]
    whole, path = FIRST_LINE + b"".join(each.pack() for each in records), tmp_path / "file"
    ends = len(FIRST_LINE) + np.cumsum([len(each.pack()) for each in records])
    for at in range(len(FIRST_LINE), len(whole)):
        for content in (whole[:at], whole[:at] + bytes([whole[at] ^ 0x40]) + whole[at + 1 :]):
            path.write_bytes(content)
            assert list(read_records(path)) == records[: (ends <= at).sum()]
    for earlier in (b"1\n", b"2\n"):
        path.write_bytes(whole.replace(b"3\n", earlier, 1))
        assert list(read_records(path)) == records
    path.write_bytes(whole.replace(b"3\n", b"4\n", 1))
    with pytest.raises(InputError, match="another version"):
        list(read_records(path))


async def test_an_hour_replays_alone_and_says_that_it_is_not_identical(tmp_path, maps):
    studio = Studio(tmp_path, files=[maps])
    async with studio.running():
        studio.play([START_S, *seconds(20, NEXT_HOUR_S - 9)])
    span = Span(NEXT_HOUR_S + 2, NEXT_HOUR_S + 8)
    whole, summary = replayed(tmp_path, span)
    assert "Identical" in summary
    for hour in list_hours(tmp_path)[:-1]:
        shutil.rmtree(hour.folder)
    maps.unlink()
    alone, summary = replayed(tmp_path, span)
    assert "NOT identical to the live service: the network was run in afresh" in summary
    assert "IONEX maps.inx (7)" in summary
    assert [epoch.time_s for epoch in alone] == seconds(7, NEXT_HOUR_S + 2)
    assert np.array_equal(alone[-1].cells["code_m"], whole[-1].cells["code_m"])

    next(tmp_path.glob("products/*/maps.inx")).write_text("changed")
    assert "the copy of maps.inx is missing or damaged" in replayed(tmp_path, span)[1]


async def test_a_restart_is_told_and_restarts_the_lock_times(tmp_path):
    studio = Studio(tmp_path)
    for first_s in (START_S, START_S + 8):
        async with studio.running():
            studio.play(seconds(5, first_s))
    epochs, summary = replayed(tmp_path)
    assert [bool(epoch.cells["lock_s"].any()) for epoch in epochs] == 2 * [False, *4 * [True]]
    assert "restarted after 2025-03-12 06:10:03" in summary
    day = list(prepared_epochs(tmp_path, dt.date(2025, 3, 12)))
    assert [(code, each.time_s) for code, each in day] == [("HOME", e.time_s) for e in epochs]


async def test_a_station_selected_later_is_replayed(tmp_path):
    studio = Studio(tmp_path, ("EAST", "HOME"))
    home, source = studio.receivers["HOME"], studio.config.sources[0]
    first = source.model_copy(update={"mountpoints": ["EAST"]})
    studio.config = studio.config.model_copy(update={"sources": (first,)})
    async with studio.running() as service:
        studio.play(seconds(3))
        service.sources._listed = {"HOME": StationInfo(home.position_m)}
        service.sources._add(source, "HOME").receive([encode_antenna(1, NULL_ANTENNA)])
        studio.play(seconds(9, START_S + 3))
    assert "Master: HOME" in replayed(tmp_path)[1]


async def test_a_full_disk_is_told_and_the_recording_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "WRITE_EVERY_S", 0.01)
    monkeypatch.setattr(writer, "RETRY_S", 0.0)
    studio = Studio(tmp_path)

    def refuse(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    async with studio.running() as service:
        studio.play(seconds(4))
        await eventually(lambda: sum(len(list(h.records())) for h in list_hours(tmp_path)) == 6)
        with monkeypatch.context() as full:
            full.setattr(Path, "open", refuse)
            studio.play([START_S + 4])
            await eventually(lambda: service.recording_problem)
        assert service.recording_problem == "not recording: No space left on device"
        studio.play(seconds(4, START_S + 5))
        await eventually(lambda: not service.recording_problem)
    epochs, summary = replayed(tmp_path)
    assert [epoch.time_s - START_S for epoch in epochs] == [0, 1, 2, 3, 5, 6, 7, 8]
    assert not epochs[4].cells["lock_s"].any()
    assert "NOT identical to the live service: records are missing after" in summary


async def test_retention_takes_the_oldest_hours_and_then_their_products(tmp_path, maps):
    studio = Studio(tmp_path, files=[maps])
    async with studio.running():
        studio.play([START_S, START_S + 1, NEXT_HOUR_S, NEXT_HOUR_S + 1])
    (tmp_path / "notes").mkdir()

    def enforce(current=None, **limits):
        retention = Retention(RecordingConfig(folder=tmp_path, **limits), Copies(tmp_path))
        return retention.enforce(current), retention.size_bytes

    hours = list_hours(tmp_path)
    for path in hours[0].folder.iterdir():
        os.utime(path, (0, 0))
    _, size_bytes = enforce()
    assert list_hours(tmp_path) == hours[1:]
    assert enforce(max_gigabytes=(size_bytes - 1) / 1e9)[0]
    assert list_hours(tmp_path) == hours[2:]
    assert not enforce(hours[2], max_gigabytes=1e-9)[0]
    assert list(tmp_path.glob("products/*/maps.inx"))
    assert enforce(max_gigabytes=1e-9) == (True, 0)
    assert {path.name for path in tmp_path.rglob("*")} == {"maps.inx", "notes", "products"}


@pytest.mark.parametrize("name", ["out.rnx", "out.25o"])
async def test_a_virtual_rinex_names_its_frame_and_never_holds_two(tmp_path, name):
    studio, out = Studio(tmp_path), tmp_path / name
    for start_s, frame in ((START_S, "SIRGAS2000"), (START_S + 60, "ITRF2020@2025.2")):
        studio.config = studio.config.model_copy(update={"frames": FramesConfig(streams=frame)})
        async with studio.running():
            studio.play(seconds(4, start_s))
    playback = Playback(tmp_path, Span(START_S, START_S + 9))
    write_file(Target(out), from_recording(playback, Target(out).request(east_of_home(5))))
    assert f"{'Frame: SIRGAS2000 at 2000.4':60}COMMENT" in out.read_text()
    with pytest.raises(InputError, match=r"frame changes from SIRGAS2000 at 2000\.4 to ITRF2020"):
        replayed(tmp_path)
