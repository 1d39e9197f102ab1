import math
from dataclasses import replace

import numpy as np
import pyrtklib as rtk
import pytest

from models import gpstime
from models.errors import InputError
from models.formats.files import find_inputs
from models.formats.rinex_nav import read_navigation
from models.formats.sp3 import read_sp3
from models.orbits.broadcast import BroadcastOrbits, Lack
from models.orbits.combined import Orbits
from models.orbits.precise import PreciseOrbits
from models.signals import satellite_name
from tests.authority import gunzipped, numbers, to_time
from tests.simulated import START_S
from vrs_server.simulation.world import World


def real(data, pattern):
    return read_sp3(*find_inputs(next(data.glob(pattern))))


def at(orbits, sats, time_s):
    return orbits.states(np.array(sats), time_s, np.zeros(len(sats)))


def thinned(issue, keep):
    positions_m, clocks_s = issue.positions_m[:, keep].copy(), issue.clocks_s[:, keep].copy()
    return PreciseOrbits("thinned", issue.times_s[keep], issue.sats, positions_m, clocks_s)


def test_five_minute_epochs_left_out_of_a_fifteen_minute_file_come_back_within_1_cm(data):
    full = real(data, "orbits/COD0MGX*")
    sparse, errors_m = thinned(full, slice(None, None, 3)), []
    sats = [s for s in full.sats.tolist() if satellite_name(s) not in ("E14", "E18")]  # eccentric
    for index in range(9, len(full.times_s) - 9):
        truth_m = full.positions_m[np.isin(full.sats, sats), index]
        errors_m.append(
            np.linalg.norm(at(sparse, sats, full.times_s[index])[:, :3] - truth_m, axis=1)
        )
    print("worst", np.max(errors_m), "rms", np.sqrt(np.mean(np.square(errors_m))))
    assert np.max(errors_m) < 0.01


def test_an_epoch_left_out_of_a_predicted_day_comes_back_within_1_cm(data):
    full, errors_m = real(data, "orbits/igu16295_00*"), []
    for index in range(104, len(full.times_s) - 6):
        sparse = thinned(full, np.arange(len(full.times_s)) != index)
        found_m = at(sparse, full.sats, full.times_s[index])[:, :3]
        errors_m.append(np.linalg.norm(found_m - full.positions_m[:, index], axis=1))
    print("worst", np.nanmax(errors_m))
    assert np.nanmax(errors_m) < 0.01


@pytest.mark.parametrize("pattern", ["orbits/COD0MGX*", "orbits/ESA0*", "rinex/*/esa18836*"])
def test_position_velocity_and_clock_agree_with_rtklib(data, tmp_path, pattern):
    issue, nav = real(data, pattern), rtk.nav_t()
    plain = tmp_path / "orbits.sp3"
    (tmp_path / gunzipped(next(data.glob(pattern)), tmp_path)).rename(plain)
    rtk.readsp3(str(plain), nav, 0)
    time_s, compared = issue.times_s[40] + 123.0, 0
    for sat, ours in zip(issue.sats.tolist(), at(issue, issue.sats, time_s), strict=True):
        state, clock, number = (
            rtk.Arr1Ddouble(6),
            rtk.Arr1Ddouble(2),
            rtk.satid2no(satellite_name(sat)),
        )
        if (
            rtk.peph2pos(to_time(time_s), number, nav, 0, state, clock, rtk.Arr1Ddouble(1))
            and clock[0]
        ):
            assert ours[:6] == pytest.approx(numbers(state, 6), abs=3e-3)
            assert ours[6] == pytest.approx(clock[0], abs=1e-12)
            compared += 1
    assert compared > 50


def test_precise_and_broadcast_orbits_of_one_day_are_metres_apart(data):
    ephemerides = read_navigation(*find_inputs(next(data.glob("orbits/ESBC*")))).ephemerides
    orbits = Orbits(BroadcastOrbits(ephemerides))
    orbits.precise = [real(data, "orbits/COD0MGX*")]
    time_s = orbits.precise[0].times_s[100]
    sats = [e.sat for e in orbits.broadcast.usable(time_s) if e.sat < 64]
    apart_m = np.linalg.norm(
        (at(orbits, sats, time_s) - at(orbits.broadcast, sats, time_s))[:, :3], axis=1
    )
    assert 1.0 < np.median(apart_m) < 2.0


def test_a_new_ultra_rapid_issue_takes_over_without_a_step(data):
    old, new = real(data, "orbits/igu16295_00*"), real(data, "orbits/igu16295_18*")
    orbits, start_s, tracks_m = Orbits(), old.span_s[1] - 7200, []
    orbits.precise = [old]
    sats = np.flatnonzero(
        np.isfinite(at(old, range(64), start_s) + at(new, range(64), start_s)).all(1)
    )
    for time_s in start_s + np.arange(0, 700, 5.0):
        orbits.precise = [old] if time_s < start_s + 30 else [old, new]
        tracks_m.append((at(orbits, sats, time_s) - at(new, sats, time_s))[:, :3])
    assert np.abs(tracks_m[0]).max() > 0.2
    assert np.abs(np.diff(tracks_m, axis=0)).max() < np.abs(tracks_m[0]).max() / 100
    assert not tracks_m[-1].any()


def sp3_text(world, count=13, version="c", start_s=START_S - 5400):
    """Two satellites, a metre from their broadcast orbits, the second without a clock."""
    lines = [f"#{version}P2025  3 12  0  0  0.00000000 {count:7d} ORBIT IGS20 HLM  TST"]
    for time_s in start_s + 900.0 * np.arange(count):
        lines.append(f"*  {gpstime.to_calendar(time_s):%Y %m %d %H %M %S}.00000000")
        for number, state in enumerate(world.constellation.states(time_s, 0.0)[:2], start=1):
            clock_us = state[6] * 1e6 if number == 1 else 999999.999999
            name = f"{number:3d}" if version == "a" else f"G{number:02d}"
            values = [*(state[:3] + 1.0) / 1000, clock_us]
            lines.append(f"P{name}" + "".join(f"{value:14.6f}" for value in values))
    return "\n".join([*lines, "EOF", ""])


class TestCombined:
    @pytest.fixture(autouse=True)
    def orbits(self, tmp_path):
        self.world, self.path = World(START_S), tmp_path / "test.sp3"
        self.ephemerides = self.world.ephemerides(START_S)[:3]
        self.orbits = Orbits(BroadcastOrbits(self.ephemerides))
        self.orbits.precise = [self.read(sp3_text(self.world))]

    def read(self, text):
        self.path.write_text(text)
        return read_sp3(*find_inputs(self.path))

    @pytest.mark.parametrize("version", "abcd")
    def test_every_version_is_read(self, version):
        state = at(self.read(sp3_text(self.world, version=version)), [0], START_S + 100)[0]
        truth = self.world.constellation.states(START_S + 100, 0.0)[0]
        assert state[:3] == pytest.approx(truth[:3] + 1.0, abs=5e-3)

    @pytest.mark.parametrize("cut", [-20, -66, -400])
    def test_a_truncated_file_is_read_up_to_the_cut(self, cut):
        self.path.write_text(sp3_text(self.world)[:cut])
        [file], [whole] = find_inputs(self.path), self.orbits.precise
        found_m = read_sp3(file).positions_m
        known = np.isfinite(found_m)
        assert 18 <= known[..., 0].sum() < 26
        assert (found_m == whole.positions_m[:, : found_m.shape[1]])[known].all()
        assert "THE FILE ENDS EARLY" in file.losses.warnings()[0]

    def test_a_file_cut_before_it_can_be_interpolated_is_refused(self):
        with pytest.raises(InputError, match=r"test.sp3: is truncated"):
            self.read(sp3_text(self.world)[:800])

    def test_a_clock_of_zero_is_none(self):
        self.orbits.precise = [self.read(sp3_text(self.world).replace("999999.999999", f"{0:13f}"))]
        assert self.orbits.census(START_S)[1] == "SP3 test.sp3"
        assert at(self.orbits, [1], START_S)[0, 6] == at(self.orbits.broadcast, [1], START_S)[0, 6]

    def test_no_orbit_is_interpolated_across_several_missing_epochs(self):
        lines = sp3_text(self.world, count=24).splitlines(keepends=True)
        issue = self.read("".join(lines[:31] + lines[40:]))
        assert np.isnan(at(issue, [0], START_S - 5400 + 11 * 900)).all()
        assert np.isfinite(at(issue, [0], START_S)).all()

    def test_the_broadcast_fills_in_missing_satellites_and_clocks(self):
        assert self.orbits.census(START_S) == {0: "SP3 test.sp3", 1: "SP3 test.sp3", 2: "broadcast"}
        assert at(self.orbits, [1], START_S)[0, 6] == at(self.orbits.broadcast, [1], START_S)[0, 6]

    def test_without_any_clock_a_satellite_is_not_used(self):
        self.orbits.broadcast = BroadcastOrbits()
        assert list(self.orbits.census(START_S)) == [0]

    def test_the_broadcast_has_the_last_word_on_health_and_manoeuvres(self):
        self.orbits.broadcast.add(replace(self.ephemerides[0], health=1))
        self.orbits.broadcast.add(
            replace(self.ephemerides[1], m0_rad=self.ephemerides[1].m0_rad + 1e-5)
        )
        assert self.orbits.census(START_S) == {1: "broadcast", 2: "broadcast"}
        assert self.orbits.lack(0, START_S) is Lack.UNHEALTHY

    @pytest.mark.parametrize("step_s", [1.0, 30.0])
    def test_an_issue_that_runs_out_hands_over_without_a_step(self, step_s):
        times_s = START_S + 5400 + np.arange(-90, 660, step_s)
        gaps_m = [
            math.dist(at(self.orbits, [0], t)[0, :3], at(self.orbits.broadcast, [0], t)[0, :3])
            for t in times_s
        ]
        assert gaps_m[0] > 0.5
        assert np.abs(np.diff(gaps_m)).max() < gaps_m[0] * (step_s / 500 + 0.002)
        assert gaps_m[-1] == 0

    @pytest.mark.parametrize("step_s", [1.0, 30.0])
    @pytest.mark.parametrize("arrives", [True, False])
    def test_the_only_issue_comes_or_goes_without_a_step(self, step_s, arrives):
        issues, gaps_m = self.orbits.precise, []
        for since_s in np.arange(-64, 690, step_s):
            self.orbits.precise = issues if (since_s >= 3) == arrives else []
            ours, theirs = (
                at(each, [0], START_S + since_s) for each in (self.orbits, self.orbits.broadcast)
            )
            gaps_m.append(math.dist(ours[0, :3], theirs[0, :3]))
        assert gaps_m[0 if arrives else -1] == 0
        assert gaps_m[-1 if arrives else 0] > 0.5
        assert np.abs(np.diff(gaps_m)).max() < max(gaps_m) * (step_s / 500 + 0.002)
