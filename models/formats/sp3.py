"""Reads SP3-a to SP3-d precise orbits (Hilla 2016). Velocities and correlations are passed over.

A clock of 0.000000 means none, so the broadcast one serves. A damaged record is a gap in that
satellite's orbit.
"""

import math
import re
from dataclasses import dataclass, field

import numpy as np

from models import gpstime
from models.errors import InputError
from models.formats.columns import calendar_s, number, out_of_order
from models.formats.files import InputFile, Kind
from models.formats.losses import Losses
from models.orbits.precise import FEWEST_NODES, PreciseOrbits
from models.signals import satellite_name, satellite_named

_NO_CLOCK_US = 999_999.0
_RADII_M = 1.5e7, 5e7
_LONGEST_GAP = 2.5  # steps; a polynomial bridges one missing epoch well, and no more
_MISSING = [math.nan] * 4
_NAME = re.compile(r"[A-Z][ \d]\d")
_OTHER_RECORDS = ("P", "V", "EP", "EV", "EOF", "/*", "#", "+", "%")


@dataclass(slots=True)
class _Node:
    """An epoch, with each satellite's position and clock."""

    line: int
    time_s: float
    records: dict[int, list[float]] = field(default_factory=dict)


def read_sp3(file: InputFile) -> PreciseOrbits:
    """A damaged record or epoch is a gap in the orbits, and is noted in the file's losses."""
    file.require(Kind.SP3)
    file.losses.clear()
    lines = file.read().decode("latin-1").rstrip(" \r\n\x1a\0").split("\n")
    try:
        nodes = _nodes(lines, file.losses)
    except ValueError as error:
        raise InputError(f"{file.name}: {error}") from None
    if not any(line.startswith("EOF") for line in lines[-3:]):
        _check_end(lines, nodes, file.losses)
    _note_missing(nodes, file.losses)
    nodes = _on_the_grid(nodes, file.losses)
    sats = np.array(sorted({sat for node in nodes for sat in node.records}))
    if len(nodes) < FEWEST_NODES or not len(sats):
        cause = f"interpolation needs {FEWEST_NODES} epochs of GNSS positions"
        raise InputError(f"{file.name}: {'is truncated; ' * bool(file.losses.early_end)}{cause}")
    table = np.full((len(sats), len(nodes), 4), np.nan)
    for at, node in enumerate(nodes):
        if node.records:
            table[np.searchsorted(sats, list(node.records)), at] = list(node.records.values())
    positions_m, clocks_s = table[..., :3].copy(), table[..., 3].copy()
    # A satellite's clock is never zero to the picosecond: that is some producers' word for none.
    if zeroed := sats[(clocks_s == 0.0).any(axis=1) & ~(np.abs(clocks_s) > 0).any(axis=1)].tolist():
        names = " ".join(map(satellite_name, zeroed[:4])) + " and others" * (len(zeroed) > 4)
        file.losses.add(None, f"the clocks of {names} are all 0.000000; broadcast ones are needed")
    clocks_s[clocks_s == 0.0] = np.nan
    times_s = np.array([node.time_s for node in nodes])
    return PreciseOrbits(f"SP3 {file.stem}", times_s, sats, positions_m, clocks_s)


def _nodes(lines: list[str], losses: Losses) -> list[_Node]:
    scale = next((line[9:12].strip(" c") for line in lines if line.startswith("%c")), "") or "GPS"
    gpstime.from_scale(0.0, scale)
    nodes: list[_Node] = []
    node, is_skipping = None, False
    for line_number, line in enumerate(lines, start=1):
        try:
            if line.startswith("*"):
                node, is_skipping = None, True
                node = _Node(line_number, gpstime.from_scale(calendar_s(line[2:31]), scale))
                nodes.append(node)
                is_skipping = False
            elif line.startswith("P") and not is_skipping:
                # Version a has GPS alone, and no letter.
                name = line[1:2].replace(" ", "G") + line[2:4]
                if not _NAME.fullmatch(name):
                    raise ValueError(f"expected a satellite but found {name!r}")
                if (sat := satellite_named(name)) is None:
                    continue
                if node is None or sat in node.records:
                    is_skipping = _take_twin(node, sat, _values(line), line_number, losses)
                else:
                    node.records[sat] = _MISSING
                    node.records[sat] = _values(line)
            elif node and line.strip() and not line.startswith(_OTHER_RECORDS):
                raise ValueError(f"{line[:20].strip()!r} is no SP3 record")
        except ValueError as error:
            if line_number == len(lines):
                losses.cut(line_number, "in the middle of a line")
            else:
                cost = "its epoch" if is_skipping else "the record"
                losses.add(line_number, f"{error}; {cost} is left out")
    return nodes


def _take_twin(
    node: _Node | None, sat: int, values: list[float], line: int, losses: Losses
) -> bool:
    """Deal with a satellite that comes again. True if the records up to the next epoch are lost."""
    if node and repr(node.records[sat]) == repr(values):
        return False
    if node is None or sat == next(iter(node.records)):
        losses.add(line, "expected an epoch record; the positions up to the next are left out")
    else:  # a wrong name, or lines that were lost from the middle of one epoch to the next
        losses.add(line, f"{satellite_name(sat)} comes twice; its epoch is left out")
        node.records.clear()
    return True


def _values(line: str) -> list[float]:
    """Position and clock. Zeros stand for a missing position, and nines for a missing clock."""
    # A digit too few or too many leaves a blank in some field's last column, or a digit after it.
    ends = line[17:18] + line[31:32] + line[45:46] + (line[59:60] if line[46:60].strip() else "0")
    if len(ends) < 4 or not ends.isdecimal() or line[60:61].isdecimal():
        raise ValueError("the record is cut short or out of its columns")
    position_m = [1000 * number(line[start : start + 14]) for start in (4, 18, 32)]
    clock_us = number(line[46:60], _NO_CLOCK_US)
    manoeuvred = line[78:79] == "M"  # since the last epoch, so no curve may pass through both
    if manoeuvred or not any(position_m):
        position_m = [np.nan] * 3
    elif not _RADII_M[0] < math.hypot(*position_m) < _RADII_M[1]:
        raise ValueError("no navigation satellite can be at this position")
    return [*position_m, clock_us * 1e-6 if abs(clock_us) < _NO_CLOCK_US else np.nan]


def _check_end(lines: list[str], nodes: list[_Node], losses: Losses) -> None:
    """Some files lack EOF, so without it the counts decide."""
    count = next(line for line in lines if line.strip())[32:39].strip()
    announced = int(count) if count.isdecimal() else 0
    is_short = len(nodes) > 1 and len(nodes[-1].records) < len(nodes[-2].records)
    if len(nodes) < announced or is_short:
        losses.cut(len(lines), f"truncated after {len(nodes)} of {announced} epochs")


def _note_missing(nodes: list[_Node], losses: Losses) -> None:
    """Every epoch should list every satellite, if only with zeros."""
    for at, node in enumerate(nodes[: -1 if losses.early_end else None]):
        around = [set(each.records) for each in nodes[max(at - 1, 0) : at + 2] if each is not node]
        if node.records and around and (missing := set.intersection(*around) - set(node.records)):
            losses.add(
                node.line, f"the epoch lacks {' '.join(map(satellite_name, sorted(missing)))}"
            )


def _on_the_grid(nodes: list[_Node], losses: Losses) -> list[_Node]:
    """The epochs that are in order and evenly spaced, with an empty one in each longer gap."""
    wrong = out_of_order([node.time_s for node in nodes])
    steps_s = np.diff([node.time_s for at, node in enumerate(nodes) if at not in wrong])
    step_s = float(np.median(steps_s)) if len(steps_s) else math.inf
    kept: list[_Node] = []
    for at, node in enumerate(nodes):
        around_s = [each.time_s - node.time_s for each in nodes[max(at - 2, 0) : at + 3]]
        fitting = sum(abs(math.remainder(apart_s, step_s)) < 1e-3 for apart_s in around_s)
        if at in wrong or (fitting == 1 and len(around_s) > 2):
            losses.add(node.line, "the epoch's time is out of line with the others; it is left out")
            continue
        if kept and node.time_s - kept[-1].time_s > _LONGEST_GAP * step_s:
            kept.append(_Node(0, kept[-1].time_s + step_s))
        kept.append(node)
    return kept
