"""`replay` on real recordings, judged by RTKLIB."""

import datetime as dt
import gzip
import json
import subprocess
import sys
from collections import Counter, defaultdict

import numpy as np
import pyrtklib as rtk
import pytest

from benchmarks import rovers_real
from models import gpstime
from models.coordinates import offset
from models.errors import InputError
from models.formats.files import find_inputs
from models.formats.rinex_obs import ObservationReader
from models.formats.station_list import read_stations
from models.signals import BANDS, LIGHT_M_S, SIGNAL_CODES, frequencies_hz, satellite_name, system_of
from ntrip import rtcm
from tests.authority import doubles, navigation, satellite_state
from tests.simulated import decoded

STR2_M = -4467074.3577, 2683011.9038, -3667008.2845
_DUTCH_SCORES = {}


@pytest.fixture
def score(cli, data, rtklib, tmp_path):
    def scored(inputs, rover, truth_m, antenna, *options):
        antex, out = data / "antenna/ngs20_l1l2.atx.gz", tmp_path / "vrs.rtcm3"
        cli("replay", *inputs, antex, "--xyz", *truth_m, "--out", out)
        command = [
            *(sys.executable, data.parent / "tools/score_vrs.py", "--base", out, "--rover", rover),
            *("--truth", *truth_m, "--antex", antex, "--rover-antenna", antenna, *options),
        ]
        result = json.loads(subprocess.check_output(list(map(str, command)), timeout=200))
        print(result)
        return result

    return scored


@pytest.fixture
def dutch(data, score):
    def scored(rover, masters, *options):
        if (key := (rover, *masters, *options)) not in _DUTCH_SCORES:
            _DUTCH_SCORES[key] = measured(rover, masters, *options)
        return _DUTCH_SCORES[key]

    def measured(rover, masters, *options):
        folder = data / "rinex/netherlands-2021-001"
        stations, nav = folder / "stations.csv", folder / "brdc0010.21n.gz"
        rover_file, *files = (folder / f"{code.lower()}0010.21d.gz" for code in (rover, *masters))
        truth = read_stations(stations)[rover]
        options = "--nav", nav, "--date", "2021-01-01", "--skip", 30, *options
        inputs = [*files, nav, "--stations", stations]
        return score(inputs, rover_file, truth.position_m, truth.antenna, *options)

    return scored


def test_str2_from_str1_across_the_week_rollover(data, score):
    [master], [rover] = data.glob("rtcm/str1_*"), data.glob("rtcm/str2_*")
    options = "--date", "2018-07-14", "--skip", 3, "--systems", "GE"
    cold = score([master], rover, STR2_M, "LEIAR25.R3      NONE", *options)["cold"]
    assert cold["fixed"] >= 0.98
    assert cold["h_rms"] <= 0.006
    assert abs(cold["v_mean"]) <= 0.008


def test_zegv_from_delf_at_35_km(dutch):
    cold = dutch("ZEGV", ["DELF"])["cold"]
    assert cold["fixed"] >= 0.63
    assert abs(cold["v_mean"]) <= 0.01


def test_rovn_from_zegv_at_101_km(dutch):
    result = dutch("ROVN", ["ZEGV"], "--l1")
    assert result["cold"]["fixed"] >= 0.125
    assert result["l1_float"]["rms_3d"] <= 0.35


@pytest.mark.parametrize(
    ("rover", "cold", "continuous", "h_m", "v_m"),
    [("ZEGV", 0.75, 0.94, 0.018, 0.027), ("ROVN", 0.60, 0.90, 0.021, 0.033)],
)
def test_inside_the_dutch_network(dutch, rover, cold, continuous, h_m, v_m):
    result = dutch(rover, sorted({"DELF", "EIJS", "ROVN", "WSRA", "ZEGV"} - {rover}))
    assert result["cold"]["fixed"] >= cold
    assert result["continuous"]["fixed"] >= continuous
    assert result["continuous"]["h_rms"] <= h_m
    assert result["continuous"]["v_rms"] <= v_m
    assert max(result[run]["wrong"] for run in ("cold", "continuous")) <= 0.005


def test_outside_the_dutch_network_no_more_fixes_are_wrong_than_without_it(dutch):
    network, alone = dutch("ROVN", ["ZEGV", "DELF", "EIJS"]), dutch("ROVN", ["ZEGV"], "--l1")
    for run in ("cold", "continuous"):
        assert network[run]["wrong"] <= alone[run]["wrong"] + 0.005


def observed_minus_computed_m(nav, cells, time_s, position_m):
    """As RTKLIB's own `satposs` and `geodist` have it."""
    code_m = cells["code_m"][0]
    state = satellite_state(nav, cells["sat"][0], time_s, code_m / LIGHT_M_S)
    if state is None:
        return None
    state = satellite_state(nav, cells["sat"][0], time_s, code_m / LIGHT_M_S + state[6])
    range_m = rtk.geodist(doubles(state[:3]), doubles(position_m), rtk.Arr1Ddouble(3))
    return np.array([cells["code_m"], cells["phase_m"]]) - range_m


def test_geometry_100_km_from_bele_agrees_with_rtklib(cli, data, tmp_path):
    folder, out = data / "rinex/rbmc-bele-2024-010", tmp_path / "vrs.rtcm3"
    [observations], [broadcast] = folder.glob("BELE*"), folder.glob("BRDC*")
    reader = ObservationReader(*find_inputs(observations), {})
    here_m = reader.info.position_m
    there_m = np.round(offset(here_m, 70_711.0, -70_711.0, -700.0), 4)
    cli(
        "replay",
        observations,
        broadcast,
        "--xyz",
        *there_m,
        "--out",
        out,
        "--troposphere",
        "none",
        "--ionosphere",
        "none",
    )
    virtuals = {epoch.time_s: epoch for epoch in decoded(out.read_bytes(), near_s=reader.first_s)}
    nav, worst_m, counts = navigation(broadcast, tmp_path), Counter(), Counter()
    for master in list(reader)[::7]:
        virtual = virtuals[master.time_s].cells
        for sat in set(virtual["sat"].tolist()):
            ours, theirs = virtual[virtual["sat"] == sat], master.cells[master.cells["sat"] == sat]
            moved_m = observed_minus_computed_m(nav, ours, master.time_s, there_m)
            if moved_m is None or np.isnan(moved_m[0, 0]):
                continue
            real_m = observed_minus_computed_m(nav, theirs, master.time_s, here_m)
            if satellite_name(sat) == "R10" and abs(real_m[0, 0]) > 1e6:
                continue  # RTKLIB uses the file's corrupt ephemeris of 11:45, and we its neighbours
            code_m, phase_m = moved_m - real_m
            wavelengths_m = LIGHT_M_S / frequencies_hz(ours)
            phase_m -= np.round(phase_m / wavelengths_m) * wavelengths_m * (np.abs(phase_m) > 50)
            system = system_of(sat).name
            worst_m[system] = max(worst_m[system], np.nanmax(np.abs([code_m, phase_m])))
            counts[system] += 1
    print(worst_m, counts)
    assert min(counts[name] for name in ("GPS", "GLONASS", "GALILEO", "BEIDOU")) > 1000
    assert max(worst_m.values()) < 0.002


def test_navigation_of_another_day_is_called_a_wrong_date(cli, data, tmp_path):
    [observations], [broadcast] = data.glob("rinex/*/PASA*"), data.glob("rinex/*/brdc0010*")
    with pytest.raises(InputError, match=r"PASA.*wrong date.*2026-04-30.*2021-01-02"):
        cli("replay", observations, broadcast, "--llh", 43, -2, 50, "--out", tmp_path / "vrs.rnx")
    assert not list(tmp_path.iterdir())


def test_a_day_with_only_precise_orbits_is_replayed(cli, data, tmp_path):
    files = sorted(data.glob("rinex/rbmc-savo*/*"))
    summary = cli("replay", *files, "--llh", -12.5, -38.5, 90, "--out", tmp_path / "vrs.rtcm3")
    print(summary)
    assert "SP3 esa18836" in summary
    assert "2016-02-13 00:00:00 to 2016-02-13 23:44" in summary
    assert "no GLONASS ephemeris to tell its channel" in summary


def test_bands_stay_aligned_through_a_handover_between_unlike_receivers(cli, data, tmp_path):
    folder, out, cut = data / "rinex/basque-2026-120", tmp_path / "vrs.rtcm3", tmp_path / "SCOA.rnx"
    [scoa], [pasa], [nav] = (folder.glob(f"{name}*") for name in ("SCOA", "PASA", "BRDC"))
    cut.write_bytes(gzip.decompress(scoa.read_bytes()).partition(b"> 2026 04 30 11 00")[0])
    stations = read_stations(folder / "stations.csv")
    here_m = 0.7 * np.array(stations["SCOA"].position_m) + 0.3 * np.array(
        stations["PASA"].position_m
    )
    inputs = cut, pasa, nav, *folder.glob("*.atx.gz"), "--stations", folder / "stations.csv"
    cli("replay", *inputs, "--xyz", *here_m, "--out", out)
    epochs = decoded(out.read_bytes(), near_s=gpstime.from_date(dt.date(2026, 4, 30)))
    apart = defaultdict(list)
    for cells in (epoch.cells[epoch.cells["sat"] < 64] for epoch in epochs[121:]):
        cycles = cells["phase_m"] * frequencies_hz(cells) / LIGHT_M_S
        keys = zip(cells["sat"].tolist(), cells["signal"].tolist(), strict=True)
        phases = dict(zip(keys, cycles, strict=True))
        for (sat, signal), value in phases.items():
            reference = {1: 2, 2: 10}.get(BANDS[0, signal], signal)
            if reference != signal and np.isfinite(value - phases.get((sat, reference), np.nan)):
                apart[SIGNAL_CODES[0][signal]].append(value - phases[sat, reference])
    offsets = {code: np.median(np.abs(each - np.round(each))) for code, each in apart.items()}
    counts = [len(set(epoch.cells["sat"][epoch.cells["sat"] < 64].tolist())) for epoch in epochs]
    print(offsets, min(counts), min(len(set(epoch.cells["sat"].tolist())) for epoch in epochs))
    assert np.median(epochs[121].cells["lock_s"]) > 600
    assert {"2S", "1L"} <= offsets.keys()
    assert max(offsets.values()) < 0.05
    assert min(counts) == 5  # all that these stations have at their fewest


def test_a_listed_antenna_is_not_removed_from_a_stream_with_a_null_one(cli, data, tmp_path):
    [log], listed = data.glob("rtcm/leica_*"), tmp_path / "stations.csv"
    here_m = rtcm.survey_log(rtcm.Framer().feed(log.read_bytes()), 2e9).info.position_m
    listed.write_text(f"station,x,y,z,antenna\nLEIC,{str(here_m)[1:-1]},LEIAR25.R4      LEIT\n")
    inputs = log, data / "antenna/ngs20_l1l2.atx.gz", "--xyz", *here_m
    summary = cli("replay", *inputs, "--stations", listed, "--out", tmp_path / "listed.rtcm3")
    cli("replay", *inputs, "--out", tmp_path / "plain.rtcm3")
    assert (tmp_path / "listed.rtcm3").read_bytes() == (tmp_path / "plain.rtcm3").read_bytes()
    assert "GPPNULLANTENNA" in summary
    assert "removed, as" not in summary


@pytest.mark.parametrize(
    ("name", "fixed", "h95_m"), [("SCOA-PASA", 0.50, 0.17), ("EBRE-BELL", 0.0, 0.58)]
)
def test_prs_under_a_lively_ionosphere(data, rtklib, tmp_path, name, fixed, h95_m):
    row, out = rovers_real.ROWS[name], tmp_path / "prs.rtcm3"
    rovers_real.write_base(data.parent, row, "PRS", out)
    print(result := rovers_real.score(data.parent, row, out))
    assert result["fixed"] >= fixed
    assert result["h95"] <= h95_m
    assert result["wrong"] <= 0.005
