import datetime as dt
import re

import numpy as np
import pytest

from models import gpstime
from models.errors import InputError
from models.formats.compression import Unpacker
from models.formats.rinex_cells import CellDecoder, RecordError
from models.formats.rinex_header import Header
from models.formats.rinex_obs import ObservationReader
from models.observations import PhaseAlignment
from models.signals import LIGHT_M_S, NO_CHANNEL, satellite_named
from tests.models.formats.samples import (
    OBSERVATIONS_2,
    OBSERVATIONS_3,
    by_name,
    epoch_2,
    epoch_3,
    epochs_of,
    event_3,
    header,
    record,
    saved,
    told,
    types_2,
    types_3,
)

NOON_S = gpstime.from_calendar(dt.datetime(2024, 3, 5, 12))
L1_M = LIGHT_M_S / 1575.42e6
GPS = types_3("G", "C1C L1C")
PAIR = (2.2e7, 1.2e8)


@pytest.fixture
def read(tmp_path):
    return lambda text: [by_name(epoch) for epoch in epochs_of(saved(tmp_path, text))]


@pytest.mark.parametrize(
    "text",
    [OBSERVATIONS_3, OBSERVATIONS_3.replace("\n", "\r\n") + "\r\n\x1a", OBSERVATIONS_3.rstrip()],
    ids=["plain", "dos", "no last line end"],
)
def test_values_come_in_metres_and_sorted(read, text):
    last = read(text)[3]
    assert list(last) == ["G07 1C", "R03 1C"]
    assert last["G07 1C"].tolist()[4:8] == pytest.approx(
        (22000003, 120000003 * L1_M, 1234.5 * L1_M, 45.25), abs=1e-6
    )
    assert last["R03 1C"]["phase_m"] == pytest.approx(110000003 * LIGHT_M_S / 1604.8125e6, abs=1e-6)


@pytest.mark.parametrize(
    ("version", "types", "shifts", "aligned"),
    [
        (3.00, "L2W L2L", [], False),
        (3.01, "L2W L2L", [], True),
        (3.04, "L2W L2L", ["G L2W", "G L2L -0.25000", "S"], True),
        (3.04, "L2W L2L", ["G"], False),
        (3.04, "L2W L2L", [""], False),
        (3.04, "L1C L2W", ["G"], True),
        (4.00, "L2W L2L", ["G"], True),
    ],
)
def test_phases_are_aligned_where_the_format_says_so(tmp_path, version, types, shifts, aligned):
    records = [record(text, "SYS / PHASE SHIFT") for text in shifts]
    text = header(types_3("G", types), *records, version=version) + epoch_3(0, G07=PAIR)
    info = ObservationReader(saved(tmp_path, text), {}).info
    assert info.alignment is (PhaseAlignment.ALIGNED if aligned else None)


def test_version_2_says_nothing_of_alignment(tmp_path):
    assert ObservationReader(saved(tmp_path, OBSERVATIONS_2), {}).info.alignment is None


def test_position_is_the_antenna_reference_point(tmp_path):
    delta = record(f"{1.5:14.4f}{0.2:14.4f}{0.3:14.4f}", "ANTENNA: DELTA H/E/N")
    biases = record(" C1C  -71.940 C1P          C2C    0.000", "GLONASS COD/PHS/BIS")
    text = header(GPS, delta, biases) + epoch_3(7, G07=PAIR)
    reader = ObservationReader(saved(tmp_path, text), {})
    assert reader.info.position_m == pytest.approx((6378138.5, 0.2, 0.3), abs=1e-6)
    np.testing.assert_equal(reader.info.glonass_biases_m, (-71.94, np.nan, 0, np.nan))
    assert (reader.marker, reader.first_s) == ("TEST", NOON_S + 7)
    nowhere = saved(tmp_path, text.replace("6378137.", "      0."))
    assert ObservationReader(nowhere, {}).info.position_m is None


@pytest.mark.parametrize(
    "body", ["Belém".ljust(60).encode(), "Belém".encode().ljust(60), b"Bel\xe9m".ljust(60)]
)
def test_accents_do_not_hide_a_label(tmp_path, body):
    content = OBSERVATIONS_3.encode().replace(b"TEST".ljust(60), body)
    assert ObservationReader(saved(tmp_path, content), {}).marker == "Belém"


@pytest.mark.parametrize(
    ("system", "stated", "lag_s"),
    [("M", "GAL", 0), ("M", "GLO", 18), ("M", "BDT", 14), ("R", "", 18), ("C", "", 14)],
)
def test_time_becomes_gps_time(tmp_path, system, stated, lag_s):
    first = record(f"{'':48}{stated}", "TIME OF FIRST OBS")
    [epoch] = epochs_of(saved(tmp_path, header(GPS, first, system=system) + epoch_3(0, G07=PAIR)))
    assert epoch.time_s == NOON_S + lag_s


def test_lock_flags_and_power_failure(read):
    flagged = {f"G0{lli}": (2e7, (1e8, lli)) for lli in (1, 2, 4)}
    first, restarted = read(header(GPS) + epoch_3(0, **flagged) + epoch_3(1, flag=1, G04=PAIR))
    np.testing.assert_equal([cell["lock_s"] for cell in first.values()], [0, np.nan, np.nan])
    assert [cell["half_cycle"] for cell in first.values()] == [False, True, False]
    assert restarted["G04 1C"]["lock_s"] == 0


def test_zero_and_blank_are_missing(read):
    [epoch] = read(header(GPS) + epoch_3(0, G01=(0, 1e8), G02=(2e7, None), G03=(0, 0)))
    assert list(epoch) == ["G01 1C", "G02 1C"]
    assert np.isnan([epoch["G01 1C"]["code_m"], epoch["G02 1C"]["phase_m"]]).all()


def test_events_change_antenna_and_types_from_where_they_stand(tmp_path):
    text = (
        header(GPS)
        + epoch_3(0, G07=PAIR)
        + epoch_3(0, flag=6, G07=(None, 3))
        + event_3(flag=5)
        + event_3(record("> nothing new", "COMMENT"))
        + event_3(record(f"{'':20}LEIAR20", "ANT # / TYPE"), types_3("G", "L1C C1C"), flag=3)
        + epoch_3(1, G07=PAIR[::-1])
    )
    before, info, after = ObservationReader(saved(tmp_path, text), {})
    assert info.antenna == "LEIAR20"
    assert before.cells["code_m"] == after.cells["code_m"] == 2.2e7


def test_scale_factor_divides_the_listed_types(read):
    scale = record("G   10   1 L1C", "SYS / SCALE FACTOR")
    [epoch] = read(header(GPS, scale) + epoch_3(0, G07=PAIR))
    assert epoch["G07 1C"].tolist()[4:6] == pytest.approx((2.2e7, 1.2e7 * L1_M))


@pytest.mark.parametrize(
    ("version", "code", "meant"), [(3.02, "1I", "2I"), (3.02, "1X", "2X"), (4.01, "1X", "1X")]
)
def test_beidou_band_one_depends_on_the_version(read, version, code, meant):
    [epoch] = read(header(types_3("C", f"C{code}"), version=version) + epoch_3(0, C20=(2e7,)))
    assert list(epoch) == [f"C20 {meant}"]


def test_glonass_channel_is_taken_up_as_soon_as_it_is_known(tmp_path):
    channels = {}
    file = saved(tmp_path, OBSERVATIONS_3.replace("R03  5", "R04  5"))
    epochs = iter(ObservationReader(file, channels))
    unknown = next(epochs).cells[1]
    channels[satellite_named("R03")] = -7
    known = next(epochs).cells[1]
    assert (unknown["channel"], unknown["code_m"]) == (NO_CHANNEL, 2.1e7)
    assert np.isnan(unknown["phase_m"])
    assert known["phase_m"] == pytest.approx(110000001 * LIGHT_M_S / 1598.0625e6, abs=1e-6)


def test_values_of_unknown_signals_are_counted(tmp_path):
    text = header(types_3("G", "C1C C1M"), types_3("S", "C1C L1C")) + epoch_3(0, G07=PAIR, S31=PAIR)
    reader = ObservationReader(saved(tmp_path, text), {})
    assert [len(epoch.cells) for epoch in reader] == [1]
    assert reader.unknown_signals == 3


def test_satellite_with_two_different_records_is_dropped(read):
    twice = epoch_3(0, G01=PAIR, G11=PAIR, G02=PAIR, G12=(2.3e7, 1e8)).replace("G1", "G0")
    assert list(read(header(GPS) + twice)[0]) == ["G01 1C"]


def test_version_2_phase_changes_signal_only_with_a_slip(read):
    codes = [(2e7, 2e7), (None, None), (None, 2e7), (None, 2e7), (2e7, 2e7)]
    epochs = read(
        header(types_2("P2 C2 L2"), version=2.11)
        + "".join(epoch_2(s, G07=(*pair, 9e7)) for s, pair in enumerate(codes))
    )
    phases = [
        (name[4:], cell["lock_s"] == 0)
        for epoch in epochs
        for name, cell in epoch.items()
        if np.isfinite(cell["phase_m"])
    ]
    assert phases == [("2W", False), ("2W", False), ("2X", True), ("2X", False), ("2W", True)]


def test_version_2_galileo_bands(read):
    text = epoch_2(0, E11=(21e6, 25e6, 27e6, 28e6))
    [epoch] = read(header(types_2("C1 C5 C7 C8"), version=2.11) + text)
    codes_m = {name[4:]: cell["code_m"] for name, cell in epoch.items()}
    assert codes_m == {"1X": 21e6, "5X": 25e6, "7X": 27e6, "8X": 28e6}


def test_version_2_l1_goes_with_p1_only_without_c1(read):
    text = epoch_2(0, G01=(2e7, 2e7, 1e8), G02=(None, 2e7, 1e8))
    [epoch] = read(header(types_2("C1 P1 L1"), version=2.11) + text)
    has_phase = {name: np.isfinite(cell["phase_m"]) for name, cell in epoch.items()}
    assert has_phase == {"G01 1C": True, "G01 1W": False, "G02 1W": True}


def test_version_2_half_cycle_is_the_wavelength_factor_unless_flagged(read):
    factors = [
        record(body, "WAVELENGTH FACT L1/2")
        for body in ("     1     2", "     1     1     1   G 3")
    ]
    text = epoch_2(0, G01=(2e7, (9e7, 4)), G02=(2e7, (9e7, 2)), G03=(2e7, (9e7, 4)))
    [epoch] = read(header(types_2("P2 L2"), *factors, version=2.11) + text)
    assert [cell["half_cycle"] for cell in epoch.values()] == [True, False, False]


def test_version_2_long_list_of_unlettered_satellites_with_blank_lines(read):
    satellites = {f"{n:3d}": (2e7 + n, *[None] * 5) for n in range(1, 26)}
    [epoch] = read(header(types_2("C1 L1 P2 L2 S1 S2"), version=2.1) + epoch_2(0, **satellites))
    assert (len(epoch), epoch["G25 1C"]["code_m"]) == (25, 2e7 + 25)


@pytest.mark.parametrize(
    ("old", "new", "message", "counts"),
    [
        ("22000001.000", "2200x001.000", "line 14: .*2200x001", [2, 1, 2, 2]),
        ("22000001.000", "2200001.000", "line 14: .*F14.3", [2, 1, 2, 2]),
        ("22000001.000", "         nan", "line 14: .*nan", [2, 1, 2, 2]),
        ("  22000001.000", "*" * 14, r"line 14: .*\*{14}", [2, 1, 2, 2]),
        ("110000001.000", "110000001.000          45.000", "line 13: .*more obs", [2, 1, 2, 2]),
        ("03 05 12 00  1.", "13 05 12 00  1.", "line 12: .*not a date.*to line 14", [2, 2, 2]),
        ("1.0000000  0  2", "1.0000000  0  3", "line 12: .*announces 3 records but has 2", [2] * 4),
        ("1.0000000  0  2", "1.0000000  4  2", "line 13: expected an epoch record", [2, 2, 2]),
        ("1.0000000  0  2", "1.0000000  6  2", "line 12: .*the flag of slips", [2, 2, 2]),
        ("R    2", "E    2", "line 10: .*no observation types for R03", [1] * 4),
        ("  6378137.0000", "  6378x37.0000", "line 4: .*APPROX POSITION XYZ is left", [2] * 4),
    ],
)
def test_fault_is_told_with_its_line(tmp_path, old, new, message, counts):
    file = saved(tmp_path, OBSERVATIONS_3.replace(old, new))
    assert [len(epoch.cells) for epoch in epochs_of(file)] == counts
    assert re.search(f"sample, {message}", told(file))


@pytest.mark.parametrize(
    ("old", "new", "remark"),
    [
        ("1.0000000  0  2", "1.0000000  0  1", "miscounted epochs, the first at line 12"),
        ("END OF HEADER", "COMMENT", "no END OF HEADER before line 9"),
        ("G    4", "G    5", "5 G observation types are announced but 4 listed"),
        ("G    4", "G    3", "3 G observation types are announced but 4 listed"),
    ],
)
def test_miscount_that_costs_nothing_is_a_remark(tmp_path, old, new, remark):
    whole = [repr(epoch) for epoch in epochs_of(saved(tmp_path, OBSERVATIONS_3))]
    file = saved(tmp_path, OBSERVATIONS_3.replace(old, new))
    assert [repr(epoch) for epoch in epochs_of(file)] == whole
    assert (told(file), file.losses.remarks()[0][: len(remark)]) == ("", remark)


@pytest.mark.parametrize("listed", ["C1C D1C S1C", "C1C C2W L1C D1C S1C", "C1C S1C L1C D1C S2W"])
def test_miscounted_types_that_do_not_fit_the_records_cost_their_system(tmp_path, listed):
    file = saved(tmp_path, OBSERVATIONS_3.replace("C1C L1C D1C S1C    ", listed.ljust(19)))
    assert [list(by_name(epoch)) for epoch in epochs_of(file)] == [["R03 1C"]] * 4
    assert "records do not fit the list" in told(file)


@pytest.mark.parametrize("columns", [5, 6])
def test_version_2_records_decide_between_the_count_and_the_list(read, columns):
    values = (2e7, 2e7 + 1, 1e8, 8e7, -500, -390)[:columns]
    types = types_2("C1 P2 L1 L2 D1 D2").replace("6", "5", 1)
    text = header(types, version=2.11) + "".join(epoch_2(s, G01=values, G02=values) for s in (0, 1))
    cell = read(text)[1]["G02 2W"]
    assert (cell["code_m"], np.isfinite(cell["rate_m_s"])) == (2e7 + 1, columns == 6)


@pytest.mark.parametrize("second", ["   {}.000000", "     {}.0000"])
def test_version_2_time_may_be_spaced_otherwise(read, second):
    text = OBSERVATIONS_2.replace("  0.0000000", "   .0000000")
    for count in (1, 2):
        text = text.replace(f"  {count}.0000000", second.format(count))
    assert [len(epoch) for epoch in read(text)] == [4] * 3


def test_unknown_version_is_refused(read):
    with pytest.raises(InputError, match="sample, line 1: RINEX 5"):
        read(OBSERVATIONS_3.replace("3.04", "5.00"))


@pytest.mark.parametrize("padding", ["", "\0" * 200_000], ids=["", "zeroed disk"])
@pytest.mark.parametrize("text", [OBSERVATIONS_3, OBSERVATIONS_2], ids=["3", "2"])
def test_every_cut_inside_the_last_epoch_costs_that_epoch_and_is_told(tmp_path, text, padding):
    start, count = max(text.rfind("> 2024"), text.rfind(" 24  3  5")), text.count(".0000000")
    for end in range(start + 2, len(text) - 1, 13 if padding else 1):
        assert len(epochs_of(file := saved(tmp_path, text[:end] + padding))) == count - 1
        assert re.match(r".*sample, line \d+: THE FILE ENDS EARLY", told(file))


@pytest.mark.parametrize(("last", "is_cut"), [(2, False), (3, False), (4, True)])
def test_cut_between_epochs_shows_by_the_headers_last_epoch(tmp_path, last, is_cut):
    stated = record(f"  2024     3     5    12     0{last:13.7f}     GPS", "TIME OF LAST OBS")
    file = saved(tmp_path, header(GPS, stated) + "".join(epoch_3(s, G07=PAIR) for s in range(3)))
    assert len(epochs_of(file)) == 3
    assert ("THE FILE ENDS EARLY" in told(file)) == is_cut


def test_many_losses_are_counted_after_the_first_few(tmp_path):
    text = header(GPS) + "".join(epoch_3(s, G07=PAIR, G08=(2.3e7, 1e8)) for s in range(30))
    epochs_of(file := saved(tmp_path, text.replace("23000000.", "2300x000.")))
    assert told(file).splitlines()[8:] == [f"{file.name}: 22 more such losses, the last at line 96"]


def place(x_m):
    return record(f"{x_m:14.4f}{0:14.4f}{0:14.4f}", "APPROX POSITION XYZ")


def height(up_m):
    return record(f"{up_m:14.4f}{0:14.4f}{0:14.4f}", "ANTENNA: DELTA H/E/N")


@pytest.mark.parametrize(
    ("between", "moves_m", "words"),
    [
        (event_3(place(6378144)), [], "7.00 m from the first, which stays in force"),
        (event_3(place(6378237)), [], "is it the same station"),
        (event_3(place(0)), [], ""),
        (event_3(place(6378144), height(1.5)), [1.5], "stays in force"),
        (header(GPS).replace("6378137.", "6378144."), [], "stays in force"),
        (event_3(place(6378144), flag=3), [7.0], "line 9: an event says that the station moved"),
    ],
    ids=["splice", "far", "zeros", "new height", "joined files", "new site"],
)
def test_only_an_event_that_says_so_moves_the_station(tmp_path, between, moves_m, words):
    file = saved(tmp_path, header(GPS) + epoch_3(0, G07=PAIR) + between + epoch_3(1, G07=PAIR))
    _, *infos, last = ObservationReader(file, {})
    assert [info.position_m[0] - 6378137 for info in infos] == pytest.approx(moves_m)
    assert last.time_s == NOON_S + 1
    assert words in "".join([told(file), *file.losses.remarks()])


@pytest.mark.parametrize("blanks", [16, 20])
def test_antenna_height_counts_though_its_label_has_slid(tmp_path, blanks):
    edited = height(1.5).replace(" " * 18 + "ANT", " " * blanks + "ANT")
    reader = ObservationReader(saved(tmp_path, header(GPS, edited) + epoch_3(0, G07=PAIR)), {})
    assert reader.info.position_m[0] == pytest.approx(6378138.5)


def test_joined_file_brings_its_own_types_and_new_arcs(read):
    second = header(types_3("G", "L1C C1C")) + epoch_3(1, G07=PAIR[::-1])
    cell = read(header(GPS) + epoch_3(0, G07=PAIR) + second)[1]["G07 1C"]
    assert (cell["code_m"], cell["lock_s"]) == (2.2e7, 0)


def test_epochs_of_a_moving_antenna_are_left_out(tmp_path):
    first, moving, last = (epoch_3(s, G07=PAIR) for s in range(3))
    text = header(GPS) + first + event_3(flag=2) + moving + event_3(flag=3) + last
    epochs = epochs_of(file := saved(tmp_path, text))
    assert [epoch.time_s - NOON_S for epoch in epochs] == [0, 2]
    assert epochs[1].cells["lock_s"] == 0
    assert "line 9: an event says that the antenna moves" in told(file)


@pytest.mark.parametrize(
    ("types", "carriers_mhz", "signals"),
    [
        ("C2 L2 C7 L7", (1561.098, 1207.14), ["2I", "7I"]),
        ("C1 L1 P2 L2", (1561.098, 1207.14), ["2I", "7I"]),
        ("C1 L1 C2 L2", (1575.42, 1561.098), ["2I", "1X"]),
        ("C2 L2 C6 L6", (1400.0, 1268.52), ["6I"]),
    ],
    ids=["RTKLIB", "as if GPS", "with B1C", "no carrier of BeiDou's"],
)
def test_version_2_beidou_bands_are_known_by_their_carriers(read, types, carriers_mhz, signals):
    def values(range_m):
        return [x for mhz in carriers_mhz for x in (range_m, range_m * mhz * 1e6 / LIGHT_M_S)]

    epochs = [epoch_2(10 * s, C20=values(2.2e7 + 4000 * s)) for s in range(5)]
    last = read(header(types_2(types), version=2.11) + "".join(epochs))[-1]
    assert list(last) == [f"C20 {signal}" for signal in signals]
    for cell in last.values():
        assert (cell["code_m"], cell["phase_m"]) == pytest.approx((22_016_000,) * 2, abs=1e-3)


def test_version_2_beidou_band_2_is_b1i_until_the_data_says_otherwise(read):
    [epoch] = read(header(types_2("C1 C2"), version=2.11) + epoch_2(0, C20=(2.1e7, 2.2e7)))
    assert {name: cell["code_m"] for name, cell in epoch.items()} == {"C20 2I": 2.2e7}


def test_epoch_without_satellites_is_empty(read):
    assert read(header(GPS) + epoch_3(0)) == [{}]
    assert read(header(types_2("C1 P1 L1"), version=2.11) + epoch_2(0)) == [{}]


def test_header_alone_is_an_error(read):
    with pytest.raises(InputError, match="holds no observations"):
        read(header(GPS))


def test_a_caller_that_keeps_no_losses_gets_the_first_fault_as_an_error(tmp_path):
    head = Header()
    head.version, head.types = 3.04, {"G": ["C1C"]}
    rows = np.array([b"  20000000.000  ", b"  2000000x.000  "]).view(np.uint8).reshape(2, -1)
    names, epochs = np.array([b"G01", b"G02"]), np.zeros(2, np.int64)
    cells, _ = CellDecoder(head).decode(names[:1], rows[:1], epochs[:1])
    assert cells["code_m"].tolist() == [2e7]
    with pytest.raises(RecordError) as raised:
        CellDecoder(head).decode(names, rows, epochs)
    assert raised.value.record == 1

    (path := tmp_path / "endless.rnx").write_bytes(b"x" * (1 << 22))
    with Unpacker(path.name) as unpacker:
        unpacker.unpack(path, ())
        unpacker.limit_lines()
        with pytest.raises(InputError, match="a line of over"):
            unpacker.stream.readline()
