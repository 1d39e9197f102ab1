"""Damage one line of a good file: the rest is unchanged, nothing is wrong, and the loss is told.

A digit that turns into another is left out of the damages, since no reader can see it.
"""

import itertools
import re
from random import Random

import hatanaka
import numpy as np
import pytest

from models.antenna import find_calibration
from models.formats.antex import read_antex
from models.formats.ionex import read_ionex
from models.formats.rinex_nav import read_navigation
from models.formats.sp3 import read_sp3
from tests.models.formats import samples
from tests.models.formats.samples import epochs_of, saved

EPOCHS, ROUNDS = 8, 60


def at_a_digit(edit):
    def damage(line, random):
        digits = [found.start() for found in re.finditer(r"\d", line)]
        return edit(line, random.choice(digits)) if digits else line

    return damage


def slid(edit):
    """Before a number's point, which then leaves its column."""

    def damage(line, random):
        points = [found.start() for found in re.finditer(r"\d\.", line)]
        return edit(line, random.choice(points)) if points else line

    return damage


DAMAGES = {
    "lost": lambda line, random: "",
    "doubled": lambda line, random: line * 2,
    "garbage": lambda line, random: "~lost carrier, retrying~\n",
    "garbage before": lambda line, random: "$GPGGA,,,,,,0*66\n" + line,
    "letter": at_a_digit(lambda line, at: line[:at] + "x" + line[at + 1 :]),
    "zeroed": slid(lambda line, at: line[: at - 1] + "\0" + line[at:]),
    "cut": slid(lambda line, at: line[: at + 1] + "\n"),
    "split": slid(lambda line, at: line[: at + 1] + "\n" + line[at + 1 :]),
    "overflow": slid(lambda line, at: line[:at] + "11125" + line[at:]),
    "digit lost": slid(lambda line, at: line[:at] + line[at + 1 :]),
}


def damaged(header, parts, seed, damages=tuple(DAMAGES)):
    """The text with one line of one part damaged, that part's index, and the damage."""
    random = Random(seed)
    index, name = random.randrange(len(parts)), random.choice(damages)
    lines = parts[index].splitlines(keepends=True)
    at = random.randrange(len(lines))
    lines[at] = DAMAGES[name](lines[at], random)
    text = header + "".join([*parts[:index], *lines, *parts[index + 1 :]])
    return text, index, f"seed {seed}: line {at} of part {index} {name}"


def observations(version, satellites, types):
    def values(number, second):
        range_m = 2.1e7 + 1e5 * number + (70 * number - 400) * second + 0.125
        both = (range_m, (5.25 * range_m, " "), range_m + 3, 4.09 * range_m, 40.5, 30.25)
        return both[:types]

    names, write = ["C1C", "L1C", "C2W", "L2W", "S1C", "S2W"], samples.epoch_3
    listed = samples.types_3("G", " ".join(names[:types]))
    if version < 3:
        names, write = ["C1", "L1", "P2", "L2", "S1", "S2"], samples.epoch_2
        listed = samples.types_2(" ".join(names[:types]))
    epochs = [
        write(5 * step, **{f"G{n:02d}": values(n, 5 * step) for n in range(1, satellites + 1)})
        for step in range(EPOCHS)
    ]
    return samples.header(listed, version=version), epochs


def values_of(epoch):
    names = ("code_m", "phase_m", "cn0_dbhz")
    return {
        (int(cell["sat"]), int(cell["signal"]), name, float(cell[name]))
        for cell in epoch.cells
        for name in names
        if np.isfinite(cell[name])
    }


def check_epochs(file, whole, may_change, note):
    found = epochs_of(file)
    by_time = {epoch.time_s: epoch for epoch in found}
    assert len(by_time) == len(found), note
    assert by_time.keys() <= {epoch.time_s for epoch in whole}, note
    has_lost = False
    for index, sound in enumerate(whole):
        epoch = by_time.get(sound.time_s)
        if epoch and has_lost:
            assert (epoch.cells["lock_s"] == 0).all(), note
        has_lost, values = epoch is None, values_of(epoch) if epoch else set()
        assert values <= values_of(sound), note
        if values != values_of(sound):
            assert index in may_change, note
            assert re.match(r".*sample, line \d+", "".join(file.losses.warnings())), note
    return found


@pytest.mark.parametrize(
    "layout", [(3.04, 5, 6), (4.01, 3, 2), (2.11, 4, 4), (2.11, 14, 6)], ids=str
)
def test_observations(tmp_path, layout):
    header, epochs = observations(*layout)
    whole = epochs_of(saved(tmp_path, header + "".join(epochs)))
    assert [len(values_of(epoch)) for epoch in whole] == [layout[1] * layout[2]] * EPOCHS
    for seed in range(ROUNDS):
        text, index, note = damaged(header, epochs, seed)
        check_epochs(saved(tmp_path, text), whole, {index}, note)


@pytest.mark.parametrize("layout", [(3.04, 5, 6), (2.11, 4, 4), (2.11, 14, 6)], ids=str)
def test_lines_lost_from_one_epoch_into_the_next_are_not_joined(tmp_path, layout):
    header, epochs = observations(*layout)
    whole = epochs_of(saved(tmp_path, header + "".join(epochs)))
    first, second = (epochs[at].splitlines(keepends=True) for at in (3, 4))
    pairs = list(itertools.product(range(1, len(first)), range(1, len(second))))
    for kept, resumed in Random(0).sample(pairs, min(len(pairs), 25)):
        if kept != resumed:  # that would be a whole epoch to look at, and is left to the engine
            parts = [header, *epochs[:3], *first[:kept], *second[resumed:], *epochs[5:]]
            check_epochs(saved(tmp_path, "".join(parts)), whole, {3, 4}, (kept, resumed))


@pytest.mark.parametrize("index", range(1, EPOCHS - 1))
@pytest.mark.parametrize("seconds", [0, 7, 15, 20, 59])
def test_epoch_with_a_time_out_of_order_costs_only_itself(tmp_path, index, seconds):
    header, epochs = observations(3.04, 3, 2)
    whole = epochs_of(saved(tmp_path, header + "".join(epochs)))
    if abs(seconds - 5 * index) >= 5:
        epochs[index] = epochs[index][:18] + f"{seconds:11.7f}" + epochs[index][29:]
        found = check_epochs(saved(tmp_path, header + "".join(epochs)), whole, {index}, "")
        assert len(found) == EPOCHS - 1


@pytest.mark.parametrize("layout", [(3.04, 5, 6), (2.11, 14, 6)], ids=str)
def test_hatanaka_is_read_up_to_the_damage_and_from_its_next_fresh_start(tmp_path, layout):
    header, epochs = observations(*layout)
    plain = header + "".join(epochs)
    whole = epochs_of(saved(tmp_path, plain))
    lines = hatanaka.rnx2crx(plain, reinit_every_nth=4).splitlines(keepends=True)
    size = layout[1] + 2
    start = len(lines) - EPOCHS * size
    parts = ["".join(lines[at : at + size]) for at in range(start, len(lines), size)]
    for seed in range(40):
        damages = ("lost", "doubled", "garbage", "garbage before", "letter")
        text, index, note = damaged("".join(lines[:start]), parts, seed, damages)
        check_epochs(saved(tmp_path, text), whole, range(index - 1, index // 4 * 4 + 4), note)


@pytest.mark.parametrize("version", [2.11, 3.04, 4.0])
def test_navigation(tmp_path, version):
    def entry(number):
        if version < 3:
            return samples.kepler(f"{number:2d} 24  3  5 12  0  0.0", sqrt_a=5150.5 + number)
        if number % 2:
            record, kind = samples.glonass(f"R{number:02d} 2024 03 05 12 15 00", number - 7), "FDMA"
        else:
            record = samples.kepler(f"G{number:02d} 2024 03 05 12 00 00", sqrt_a=5150.5 + number)
            kind = "LNAV"
        return f"> EPH {record[:3]} {kind}\n" * (version >= 4) + record

    header, records = samples.navigation_header(version), [entry(n) for n in range(1, 7)]
    whole = read_navigation(saved(tmp_path, header + "".join(records))).ephemerides
    assert len(whole) == len(records)
    for seed in range(ROUNDS):
        text, index, note = damaged(header, records, seed)
        found = read_navigation(file := saved(tmp_path, text)).ephemerides
        if found != whole:
            assert found == whole[:index] + whole[index + 1 :], note
            assert ", line " in file.losses.warnings()[0], note


def test_sp3(tmp_path):
    header = "".join(samples.SP3.splitlines(keepends=True)[:3])
    epochs = [
        f"*  2024  3  5 {step // 4:2d} {15 * (step % 4):2d}  0.00000000\n"
        + "".join(
            f"PG0{n}{15000.5 + step:14.6f}{-15000.5 - n:14.6f}{15000.5:14.6f}{12.5 + n:14.6f}\n"
            for n in (1, 2, 3)
        )
        for step in range(12)
    ]

    def nodes(file):
        orbits = read_sp3(file)
        return {
            (time_s, sat, *orbits.positions_m[row, at], orbits.clocks_s[row, at])
            for row, sat in enumerate(orbits.sats.tolist())
            for at, time_s in enumerate(orbits.times_s.tolist())
            if np.isfinite(orbits.positions_m[row, at, 0])
        }

    whole = nodes(saved(tmp_path, header + "".join(epochs) + "EOF\n"))
    times_s = sorted({node[0] for node in whole})
    for seed in range(ROUNDS):
        text, index, note = damaged(header, epochs, seed)
        found = nodes(file := saved(tmp_path, text + "EOF\n"))
        assert found <= whole, note
        assert {node[0] for node in whole - found} <= {times_s[index]}, note
        assert found == whole or ", line " in "".join(file.losses.warnings()), note


def test_ionex(tmp_path):
    header, end = samples.ionex("|").split("|")
    parts = [samples.ionex_map(hour, [[101 + hour, 102, 103], [104, 105, 9]]) for hour in range(5)]

    def maps(file):
        found = read_ionex(file)
        return list(zip(found.times_s.tolist(), found.tecu.tolist(), strict=True))

    whole = maps(saved(tmp_path, header + "".join(parts) + end))
    for seed in range(ROUNDS):
        text, index, note = damaged(header, parts, seed)
        if (found := maps(file := saved(tmp_path, text + end))) != whole:
            assert found == whole[:index] + whole[index + 1 :], note
            assert ", line " in file.losses.warnings()[0], note


def test_antex(tmp_path):
    names = ["FIRST", "SECOND", "THIRD"]
    parts = [
        samples.antenna(name, {"G01": (1, 2, 60 + n), "G02": (3, 4, 50)}, rows_mm=[(0, 1, n)] * 4)
        for n, name in enumerate(names)
    ]

    def errors_m(file):
        table, frequencies_hz = read_antex(file), np.array([1575.42e6, 1227.6e6])
        directions = np.zeros(2), frequencies_hz, np.ones(2), np.full(2, 0.5)
        found = (find_calibration(table, name) for name in names)
        return [each and each.range_errors_m(*directions).round(9).tolist() for each in found]

    whole = errors_m(saved(tmp_path, samples.antex(*parts)))
    assert all(whole)
    for seed in range(ROUNDS):
        text, index, note = damaged(samples.antex(), parts, seed)
        if (found := errors_m(file := saved(tmp_path, text))) != whole:
            assert found == [*whole[:index], None, *whole[index + 1 :]], note
            assert ", line " in file.losses.warnings()[0], note
