"""`replay` for post-processing: daily files as IBGE packs them, spans, intervals and RINEX 2.11."""

import io
import zipfile

import numpy as np
import pytest

from models import gpstime
from models.errors import InputError
from models.formats.files import find_inputs
from models.formats.rinex2_writer import Rinex2Writer
from models.formats.rinex_obs import ObservationReader
from models.observations import Epoch, StationInfo
from models.signals import SIGNAL_IDS, System
from tests.simulated import HOME_M, START_S, decoded, east_of_home, log_of, seconds
from vrs_server.recording.hours import Hour
from vrs_server.simulation.world import Receiver, World

HERE = "--xyz", *east_of_home(10)


def read(path):
    return [e for e in ObservationReader(*find_inputs(path), {}) if isinstance(e, Epoch)]


def slips(epochs):
    return {
        (epoch.time_s - epochs[0].time_s, sat)
        for epoch in epochs[1:]
        for sat in epoch.cells["sat"][
            (epoch.cells["lock_s"] == 0) & np.isfinite(epoch.cells["phase_m"])
        ].tolist()
    }


@pytest.mark.parametrize("name", ["vrs.rnx", "vrs00710.25o", "vrs.rtcm3"])
def test_a_slip_between_two_written_epochs_is_flagged(cli, tmp_path, name):
    receiver, out = Receiver(World(START_S), "HOME", HOME_M), tmp_path / name
    cells = receiver.observe(START_S).cells
    sat = int(cells["sat"][np.argmax(cells["cn0_dbhz"] * (cells["sat"] < 64))])
    receiver.slip(START_S + 37, sat, [3, 5], flagged=True)
    (tmp_path / "home").write_bytes(log_of(receiver, seconds(90)))
    span = "--start", "2025-03-12T06:10:10", "--end", "2025-03-12T03:10:42-03:00"
    cli("replay", tmp_path / "home", *HERE, "--out", out, "--interval", 15, *span)
    epochs = decoded(out.read_bytes()) if name.endswith("3") else read(out)
    assert [epoch.time_s - START_S for epoch in epochs] == [15, 30, 45, 60]
    assert slips(epochs) == {(30, sat)}
    assert out.read_bytes().startswith(b"     2.11") == name.endswith("o")


def test_zips_of_consecutive_days_are_one_station(cli, tmp_path):
    midnight_s = (START_S // gpstime.DAY_S + 1) * gpstime.DAY_S
    receiver, zips = Receiver(World(midnight_s), "HOME", HOME_M), []
    for day, first_s in enumerate((midnight_s - 900, midnight_s - 60), 71):
        writer = Rinex2Writer(text := io.BytesIO(), "HOME")
        writer.describe(receiver.info)
        for time_s in seconds(16, first_s, 60):
            writer.write(receiver.observe(time_s))
        writer.close()
        zips.insert(0, tmp_path / f"home{day:03d}1.zip")
        with zipfile.ZipFile(zips[0], "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(f"home{day:03d}1.25o", text.getvalue())
            archive.writestr("orbits", receiver.greeting(first_s))
            archive.writestr("Descritivo_HOME.pdf", b"%PDF-1.4 \xd3\x00")
            archive.writestr("leiame.txt", "RELATÓRIO DA ESTAÇÃO".encode("cp1252"))
    summary = cli("replay", *zips, *HERE, "--out", tmp_path / "vrs.obs", "--rinex-version", "2.11")
    epochs = read(tmp_path / "vrs.obs")
    assert [epoch.time_s for epoch in epochs] == seconds(30, midnight_s - 900, 60)
    assert "Master: HOME (30)\n" in summary
    assert "2 epochs that an earlier file covers" in summary
    restarted = [not np.isnan(e.cells["lock_s"][e.cells["phase_m"] > 0]).any() for e in epochs]
    assert np.flatnonzero(restarted).tolist() == [0, 16]


def test_belem_in_a_zip_and_as_crx_gives_the_same_phases(cli, data, tmp_path):
    folder = data / "rinex/rbmc-bele-2024-010"
    with zipfile.ZipFile(tmp_path / "bele0101.zip", "w") as archive:
        for name in ("bele0100.24d.gz", "brdc0100.24n.gz"):
            archive.write(folder / name, name)
    options = "--llh", -1.45, -48.4, 10, "--interval", 60, "--end", "2024-01-10T00:10"
    cli("replay", tmp_path / "bele0101.zip", *options, "--out", tmp_path / "zip.24o")
    compact = *folder.glob("BELE*.crx.gz"), folder / "brdc0100.24n.gz"
    cli("replay", *compact, *options, "--out", tmp_path / "crx.24o")
    last = [read(tmp_path / name)[10].cells for name in ("zip.24o", "crx.24o")]
    one, other = (cells[cells["signal"] == SIGNAL_IDS[System.GPS]["1C"]] for cells in last)
    assert len(one) >= 8
    np.testing.assert_allclose(one["phase_m"], other["phase_m"], atol=0.002, rtol=0)


def test_rinex_2_never_mixes_signals_in_a_band_and_flags_a_change(tmp_path):
    receiver, ids = Receiver(World(START_S), "HOME", HOME_M), SIGNAL_IDS[System.GPS]
    with (tmp_path / "out").open("wb") as stream:
        writer = Rinex2Writer(stream, "HOME")
        for step, time_s in enumerate(seconds(4)):
            cells = receiver.observe(time_s).cells
            cells = cells[cells["sat"] < 64]
            second = np.flatnonzero(cells["signal"] == ids["2W"])
            cells["signal"][second[: 1 if step < 2 else None]] = ids["2L"]
            writer.describe(StationInfo(HOME_M, "OLD" if step < 3 else "NEW"))
            writer.write(Epoch(time_s, cells))
        writer.close()
    events = list(ObservationReader(*find_inputs(tmp_path / "out"), {}))
    assert events.pop(3).antenna.strip() == "NEW"
    on_l2 = [np.isin(e.cells["signal"], [ids["2W"], ids["2X"]]) for e in events]
    phases = [
        e.cells[l2 & np.isfinite(e.cells["phase_m"])] for e, l2 in zip(events, on_l2, strict=True)
    ]
    assert [len(each) - len(second) for each in phases] == [-1, -1, 0, 0]
    assert [(each["lock_s"] == 0).mean() for each in phases[1:]] == [0, 1, 0]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--start", "noon"], "--start: is no time"),
        (["--start", "2025-03-13", "--end", "2025-03-12"], "--end: is before --start"),
        (["--mode", "forecast"], "--mode: does not go with a recording"),
        (["--rinex-version", "3"], "names an RTCM file"),
        ([], "holds no recording"),
    ],
)
def test_a_bad_option_is_named(cli, tmp_path, words, message):
    if words:
        Hour("20250312060000-000000", 0, START_S, tmp_path).folder.mkdir()
    with pytest.raises(InputError, match=message):
        cli("replay", tmp_path, *HERE, "--out", tmp_path / "vrs.rtcm3", *words)
