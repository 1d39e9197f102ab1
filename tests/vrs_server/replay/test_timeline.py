"""Files as surveyors have them: a bad one costs only itself, and what is lost is told."""

import gzip
import math

import numpy as np
import pytest

from models import gpstime
from models.errors import InputError
from models.signals import LIGHT_M_S, PER_SYSTEM, satellite_name
from ntrip.rtcm import Framer, encode_ephemeris, message_type
from ntrip.rtcm.editing import with_glonass_tag_moved
from tests.models.formats import samples
from tests.models.formats.test_files import zipped
from tests.ntrip.rtcm.streams import with_field
from tests.simulated import HOME_M, START_S, decoded, east_of_home, log_of, seconds
from vrs_server.config.models import ModelsConfig
from vrs_server.engine.stations import Stations
from vrs_server.network.network import Network
from vrs_server.products import ProductStore
from vrs_server.replay.doubts import station_doubts
from vrs_server.replay.from_files import from_files
from vrs_server.replay.offline_rover import Request
from vrs_server.replay.rounds import prepared_rounds
from vrs_server.replay.timeline import Timeline
from vrs_server.simulation.world import Receiver, World

L1_M = LIGHT_M_S / 1575.42e6


@pytest.fixture(scope="module")
def world():
    return World(START_S)


@pytest.fixture(scope="module")
def log(world):
    return log_of(Receiver(world, "HOME", HOME_M), seconds(8))


@pytest.fixture(scope="module")
def rinex(world):
    """Makes a file of GPS L1 at some minutes after the start, with its header so far off."""
    receiver = Receiver(world, "HOME", HOME_M)
    epochs = decoded(log_of(receiver, seconds(16, step_s=60)))

    def make(minutes, off_m=0.0):
        place = "".join(f"{axis_m:14.4f}" for axis_m in np.add(HOME_M, (off_m, 0, 0)))
        text = samples.header(
            samples.types_3("G", "C1C L1C"), samples.record(place, "APPROX POSITION XYZ")
        )
        for epoch in (epochs[minute] for minute in minutes):
            cells = epoch.cells[(epoch.cells["sat"] < PER_SYSTEM) & (epoch.cells["signal"] == 2)]
            text += f"> {gpstime.to_calendar(epoch.time_s):%Y %m %d %H %M %S}.0000000  0"
            text += f"{len(cells):3d}\n" + "".join(
                f"{satellite_name(cell['sat'])}"
                f"{samples.fields(cell['code_m'], cell['phase_m'] / L1_M)}\n"
                for cell in cells
            )
        return text

    return make


@pytest.fixture
def play(world, tmp_path):
    """Opens files beside the ephemerides, and gives the timeline and its prepared epochs."""

    def run(files):
        files = files | {"orbits": b"".join(map(encode_ephemeris, world.ephemerides(START_S)))}
        for name, content in files.items():
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        store = ProductStore(ModelsConfig())
        timeline = Timeline(Stations(store.products), store, [tmp_path / name for name in files])
        return timeline, [each for _, ready in prepared_rounds(timeline) for _, each in ready]

    return run


EMPTY_NAVIGATION = samples.navigation_header(2.11, kind="H: GEO NAV MSG DATA")
SIDE_FILES = {
    "holds no ephemerides": EMPTY_NAVIGATION,
    "is empty": "",
    "before END OF HEADER": samples.NAVIGATION[:100],
    "interpolation needs": samples.SP3[:400],
    "relative calibrations": samples.antex(kind="R"),
    "the header gives no grid": samples.IONEX.replace("LAT1", "LAT?"),
    "not RTCM 3": samples.record("     2.11           METEOROLOGICAL DATA", "RINEX VERSION / TYPE"),
    "holds no observations": samples.header(samples.types_3("G", "C1C")),
    "Data_types": "! Data_types: VMF3\n",
}


@pytest.mark.parametrize("cause", SIDE_FILES)
def test_useless_side_file_costs_only_itself(play, rinex, cause):
    timeline, epochs = play({"side": SIDE_FILES[cause], "home": rinex(range(3))})
    [warning] = timeline.warnings
    assert len(epochs) == 3
    assert cause in warning.partition("side")[2].partition("/side")[2]
    assert timeline.losses() == []


def test_empty_navigation_in_an_archive(play, rinex):
    timeline, epochs = play(
        {"day.zip": zipped({"s.25o": rinex(range(3)), "s.25h": EMPTY_NAVIGATION})}
    )
    assert len(epochs) == 3
    assert "day.zip:s.25h: holds no ephemerides" in timeline.warnings[0]


@pytest.mark.parametrize(
    ("name", "content", "error"),
    [
        ("side.gz", gzip.compress(samples.NAVIGATION.encode())[:-9], "compressed data is cut"),
        ("list.csv", "station,x,y,z\n", "--stations"),
    ],
    ids=["archive", "station list"],
)
def test_side_file_that_must_not_be_missed_is_an_error(play, rinex, name, content, error):
    with pytest.raises(InputError, match=error):
        play({name: content, "home": rinex(range(3))})


def test_next_files_rough_position_does_not_move_the_station(play, rinex):
    timeline, epochs = play({"a": rinex(range(3)), "b": rinex(range(12, 15), off_m=6.0)})
    assert [math.dist(e.info.position_m, HOME_M) < 1e-3 for e in epochs] == [True] * 6
    [recording] = timeline.recordings.values()
    assert "6.00 m from the first" in recording.remarks()[0]


def test_what_is_lost_starts_new_arcs_as_it_may_have_hidden_a_slip(play, rinex):
    lines = rinex(range(7)).splitlines(keepends=True)
    starts = [at for at, line in enumerate(lines) if line.startswith(">")]
    _, whole = play({"home": "".join(lines)})
    name = satellite_name(whole[1].cells["sat"][0])
    at = next(at for at in range(starts[1], starts[2]) if lines[at].startswith(name))
    lines[at] = lines[at].replace(".", "x", 1)
    lines[starts[4]] = "garbage\n"
    timeline, epochs = play({"home": "".join(lines)[:-20]})
    assert [epoch.time_s - START_S for epoch in epochs] == [0, 60, 120, 180, 300]
    assert epochs[2].cells["lock_s"][0] == 0 < epochs[2].cells["lock_s"][1:].max()
    assert not epochs[4].cells["lock_s"].any()
    places = [loss.partition("home, ")[2].split(":")[0] for loss in timeline.losses()]
    assert places == [f"line {number}" for number in (len(lines), at + 1, starts[4] + 1)]


def test_damaged_antenna_is_told_once_it_is_needed(play, rinex):
    entry = samples.antenna("TRM59800.00     SCIS", {"G01": (0, 0, 60)}).replace("60.", "6x.")
    timeline, epochs = play({"table": samples.ANTEX + entry, "home": rinex(range(3))})
    assert [epoch.info.antenna for epoch in epochs] == ["TRM59800.00     SCIS"] * 3
    [loss] = timeline.losses()
    assert "table, line 21: '6x.00' is not a number" in loss


@pytest.mark.parametrize("late_ms", [1000, -1000])
def test_glonass_with_a_wrong_leap_second_is_put_right(play, log, late_ms):
    frames = Framer().feed(log)
    wrong = [with_glonass_tag_moved(f, late_ms) if message_type(f) == 1087 else f for f in frames]
    (_, whole), (timeline, epochs) = play({"home": log}), play({"home": b"".join(wrong)})
    for index, (epoch, sound) in enumerate(zip(epochs, whole, strict=True)):
        wanted = sound.cells[(sound.cells["sat"] // PER_SYSTEM != 1) | (index >= 2)]
        assert epoch.cells["code_m"].tolist() == wanted["code_m"].tolist()
    assert "wrong leap second; 6 messages re-tagged, 2 left out" in timeline.losses()[0]


@pytest.mark.parametrize(
    ("numbers", "words", "count"),
    [
        ({1077: 1073, 1087: 1083, 1097: 1093, 1127: 1123}, "(1073, 1083, 1093, 1123: MSM3)", 0),
        ({1077: 1003, 1087: 1083, 1097: 1092, 1127: 1122}, "(1003, 1083, 1092, 1122: MSM2", 0),
        ({1097: 1093}, "some of its observations (1093: MSM3)", 8),
    ],
)
def test_messages_that_cannot_be_used_are_named(play, log, numbers, words, count):
    frames = [
        with_field(frame, 0, 12, numbers.get(number := message_type(frame), number))
        for frame in Framer().feed(log)
    ]
    timeline, epochs = play({"home": b"".join(frames)})
    assert len(epochs) == count
    assert words in timeline.losses()[0]
    assert "1004 and 1012 are needed" in timeline.explain(*timeline.recordings)


def test_damaged_and_cut_frames_are_told_with_their_place(play, log):
    at = log.index(next(f for f in Framer().feed(log) if message_type(f) == 1097))
    timeline, epochs = play({"home": log[: at + 30] + bytes(4) + log[at + 34 : -9]})
    cut, damage = timeline.losses()
    assert len(epochs) == 8
    assert "THE FILE ENDS EARLY" in cut
    assert f"home, byte {at:,}: a frame's checksum is wrong" in damage


def test_only_the_nearest_stations_are_played_and_the_next_takes_over_from_one_that_ends(
    world, tmp_path
):
    for number in range(18):  # the farthest comes first, and the nearest ends early
        receiver = Receiver(world, f"S{number:03d}", east_of_home(90 - 5 * number))
        log = log_of(receiver, seconds(2 if number == 17 else 6, step_s=30))
        (tmp_path / receiver.code).write_bytes(log)
    store = ProductStore(ModelsConfig())
    timeline = Timeline(Stations(store.products), store, sorted(tmp_path.iterdir()))
    network = Network(timeline.stations, enabled=False)
    assert len(list(from_files(timeline, network, Request(HOME_M)))) >= 5
    assert [station.epochs for station in timeline.stations] == [0, 4, *[6] * 15, 2]
    assert station_doubts(timeline) == []
