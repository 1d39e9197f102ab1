"""A table of stations: code, position of the ARP, and perhaps antenna and frame.

The position is ECEF, or latitude and longitude, or UTM, the last two with an ellipsoidal height.

Of several forms ECEF is used, and the other two must agree within 2 cm.
"""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from models.antenna import antenna_key, is_null_antenna
from models.coordinates import from_degrees, is_on_earth
from models.errors import InputError
from models.formats.text import read_text
from models.frames.frame import SIRGAS2000, Frame, frame_name, parse_frame
from models.observations import StationInfo, Vector
from models.positions import (
    decimal_mark,
    from_grid,
    parse_height,
    parse_latitude,
    parse_longitude,
    parse_metres,
    plain,
)

_HEADINGS = {
    "station": ("station", "code", "site", "marker", "id", "estacao", "name"),
    "x": ("x", "ecefx"),
    "y": ("y", "ecefy"),
    "z": ("z", "ecefz"),
    "antenna": ("antenna", "antennatype", "antena"),
    "frame": ("frame", "referenceframe", "referencial"),
    "epoch": ("epoch", "epoca"),
}
# Read only in a list without x, y and z, so that they stay free for notes in one that has those.
_OTHER_HEADINGS = {
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon", "long", "lng"),
    "zone": ("zone", "fuso", "zona"),
    "hemisphere": ("hemisphere", "hemisferio"),
    "east": ("east", "easting", "e", "este", "leste", "utmx"),
    "north": ("north", "northing", "n", "norte", "utmy"),
    "height": (
        "ellipsoidalheight", "ellipsoidheight", "heightellipsoidal", "hellipsoid", "hell",
        "alturaelipsoidal", "alturageometrica", "altitudeelipsoidal", "altitudegeometrica",
        "altgeo", "h", "height", "altura",
    ),
    "antenna height": ("antennaheight", "alturadaantena", "alturaantena"),
    "frame": (*_HEADINGS["frame"], "datum"),
}  # fmt: skip
_ABOVE_SEA_LEVEL = r"alt|altitude|elev|elevation|elevacao|cota|.*orth?ometric.*|.*normal"
_ECEF, _ANGLES, _UTM = ("x", "y", "z"), ("latitude", "longitude"), ("zone", "east", "north")
_UNITS = "m", "deg", "degrees", "graus", "dd", "dms", "gms", "utm"
_WANTED = (
    "the headings station, x, y and z; or station, latitude, longitude and height; "
    "or station, zone, east, north and height"
)
_AGREEMENT_M = 0.02
_Rows = list[tuple[int, list[str]]]


@dataclass(frozen=True, slots=True)
class StationList:
    path: Path
    stations: dict[str, StationInfo]
    """The stations by their four-character codes, in upper case."""
    frames: dict[str, Frame | None]

    def common_frame(self) -> Frame | None:
        """The frame of all the stations, or None if the list declares none.

        A mixture is refused.
        """
        groups: dict[Frame | None, list[str]] = {}
        for code, frame in self.frames.items():
            same = next((each for each in groups if each and frame and each.agrees(frame)), frame)
            groups.setdefault(same, []).append(code)
        if len(groups) > 1:
            parts = (
                f"{', '.join(codes)} in {frame or 'no declared frame'}"
                for frame, codes in sorted(groups.items(), key=lambda group: len(group[1]))
            )
            raise InputError(
                f"{self.path}: the frames are mixed: {'; '.join(parts)}. "
                "`vrs-server stations import` brings them into one"
            )
        return next(iter(groups))


def read_stations(path: Path) -> dict[str, StationInfo]:
    """Read a station list, by code. A list that mixes reference frames is refused."""
    listed = read_station_list(path)
    listed.common_frame()
    return listed.stations


def format_stations(stations: Mapping[str, StationInfo], frame: Frame | None) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    declared = {"frame": frame.name, "epoch": round(frame.epoch_yr, 4)} if frame else {}
    writer.writerow(["station", "x", "y", "z", "antenna", *declared])
    for code, info in stations.items():
        position = (f"{value_m:.4f}" for value_m in info.position_m or ())
        writer.writerow([code, *position, info.antenna, *declared.values()])
    return text.getvalue().encode()


def read_station_list(path: Path) -> StationList:
    separator, headings, rows = _table(path, read_text(path))
    columns = _columns(headings)
    rows_by_name = [
        (line, row, {name: "".join(row[index : index + 1]) for name, index in columns.items()})
        for line, row in rows
    ]
    numeric = [name for name in (*_ECEF, *_ANGLES, "east", "north", "height") if name in columns]
    mark = decimal_mark(cells[name] for _, _, cells in rows_by_name for name in numeric)
    stations: dict[str, StationInfo] = {}
    frames: dict[str, Frame | None] = {}
    for line_number, row, cells in rows_by_name:
        try:
            if any(row[len(headings) :]):
                raise ValueError("there are more cells than headings; is a comma a decimal mark?")
            code = _code(cells["station"])
            if code in stations:
                raise ValueError(f"{code} is listed twice")
            for name in numeric:
                _refuse_rounded(name, cells[name])
            if "x" in columns:
                position_m = _ecef_m(code, cells, mark)
            else:
                _refuse_split(row, columns, numeric, separator)
                position_m = _geographic_m(cells, mark)
            antenna = _antenna(cells.get("antenna", ""))
            frames[code] = _frame(cells.get("frame", ""), cells.get("epoch", ""))
        except ValueError as error:
            raise InputError(f"{path}, line {line_number}: {error}") from None
        stations[code] = StationInfo(position_m, antenna)
    if not stations:
        raise InputError(f"{path}: lists no stations")
    return StationList(path, stations, frames)


def looks_like_station_list(path: Path) -> bool:
    """Whether a file is a table that may have been meant as a station list."""
    try:
        text = read_text(path)
        if path.suffix.lower() not in (".csv", ".tsv"):
            _table(path, text)
    except InputError:
        return False
    return bool(text.strip())


def _table(path: Path, text: str) -> tuple[str, list[str], _Rows]:
    """The separator that makes headings appear, those headings, and the rows below them."""
    nearest = ""
    for separator in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [_clean(cell) for cell in row]) for row in reader]
        except csv.Error:
            raise InputError(
                f"{path}, line {reader.line_num}: is no row of a table; is a quote left open?"
            ) from None
        for index, (line_number, headings) in enumerate(rows):
            columns = _columns(headings)
            if (lack := _lack(columns, headings)) is None:
                words = [_word(heading) for heading in headings]
                if any(words.count(words[at]) > 1 for at in columns.values()):
                    raise InputError(f"{path}, line {line_number}: a heading appears twice")
                below = rows[index + 1 :]
                return separator, headings, [r for r in below if not _is_remark(r[1], headings)]
            if not nearest and sum(bool(_name_of(each)) for each in headings) + len(columns) > 2:
                nearest = f"{path}, line {line_number}: {lack}"
    if not text.strip():
        raise InputError(f"{path}: is empty")
    raise InputError(nearest or f"{path}: no row has {_WANTED}")


def _lack(columns: Mapping[str, int], headings: list[str]) -> str | None:
    """What these headings lack, if they are not those of a station list."""
    if "station" not in columns:
        return "no column is headed station"
    if "x" in columns:
        return None
    if {"latitude", "zone"} & columns.keys():
        words = [_word(heading) for heading in headings]
        if "height" in columns:
            if words[columns["height"]] == "altura" and "altitude" in words:
                return "altura may be the antenna's; head the ellipsoidal height `height`"
            return None
        for heading in headings:
            if re.fullmatch(_ABOVE_SEA_LEVEL, _word(heading)):
                return (
                    f"{heading!r} may be above sea level, which is metres off; "
                    "give the ellipsoidal height, in a column headed height"
                )
        return "no column is headed height; give the ellipsoidal height in metres"
    if {"east", "north"} <= set(map(_name_of, headings)):
        return "UTM needs a column headed zone, with such as 22S for zone 22 south"
    return f"it needs {_WANTED}"


def _is_remark(row: list[str], headings: list[str]) -> bool:
    """A blank row, a row of units, a comment, or the headings again."""
    units = all(cell.strip("()[]").lower() in ("", "-", "°", *_UNITS) for cell in row)
    return units or row[0].startswith("#") or row == headings


def _clean(cell: str) -> str:
    # Not `plain` whole: the spaces in an antenna's name count.
    return " ".join(map(plain, re.split(r"\s", cell))).strip()


def _word(heading: str) -> str:
    """The heading without case, accents, punctuation or the unit."""
    text = unicodedata.normalize("NFKD", heading).encode("ascii", "ignore").decode().lower()
    word = re.sub(rf"[^a-z0-9]|(?<![a-z])({'|'.join(_UNITS)})(?![a-z])", "", text)
    return f"utm{word}" if word in _ECEF and "utm" in text else word


def _name_of(heading: str) -> str | None:
    return next((name for name, each in _OTHER_HEADINGS.items() if _word(heading) in each), None)


def _columns(headings: list[str]) -> dict[str, int]:
    """Where each thing is. The coordinates of one form are there together, or not at all."""
    words = [_word(heading) for heading in headings]
    for known in (_HEADINGS, _HEADINGS | _OTHER_HEADINGS):
        columns = {
            name: words.index(spelling)
            for name, spellings in known.items()
            for spelling in reversed(spellings)  # so that the first spelling wins
            if spelling in words
        }
        if columns.keys() >= set(_ECEF):
            break
    partial = [form for form in (_ECEF, _ANGLES, _UTM) if not columns.keys() >= set(form)]
    return {name: at for name, at in columns.items() if not any(name in form for form in partial)}


def _code(cell: str) -> str:
    """A station's code, also from a mountpoint such as BELE0 or a long name like BELE00BRA."""
    if not re.fullmatch(r"[A-Z0-9]{4}(\d|\d\d[A-Z]{3}\d?)?", cell.upper()):
        raise ValueError(f"{cell!r} is no four-character station code")
    return cell[:4].upper()


def _ecef_m(code: str, cells: Mapping[str, str], mark: str | None) -> Vector:
    x_m, y_m, z_m = (parse_metres(cells[axis], axis, mark) for axis in _ECEF)
    if not is_on_earth((x_m, y_m, z_m)):
        raise ValueError(
            f"{code} is not on the Earth; x, y and z are ECEF metres. For other coordinates, "
            "head the columns latitude, longitude and height, or zone, east, north and height"
        )
    return x_m, y_m, z_m


def _geographic_m(cells: Mapping[str, str], mark: str | None) -> Vector:
    if re.search("[1-9]", cells.get("antenna height", "")):
        raise ValueError(
            "the height must be that of the antenna reference point; "
            "add the antenna height to it, and remove that column"
        )
    # Heights are often typed in beside pasted angles, so another mark does not prove a grouping.
    height_m = parse_height(cells["height"], mark if mark and mark in cells["height"] else None)
    places_m = []
    has_grid = "zone" in cells and (cells["east"] or "latitude" not in cells)
    if "latitude" in cells and (cells["latitude"] or not has_grid):
        angles_deg = parse_latitude(cells["latitude"]), parse_longitude(cells["longitude"])
        places_m.append(from_degrees(*angles_deg, height_m))
    if has_grid:
        zone = cells["zone"] + cells.get("hemisphere", "") * cells["zone"].isdigit()
        places_m.append(from_grid(zone, cells["east"], cells["north"], height_m, mark))
    if (apart_m := math.dist(places_m[0], places_m[-1])) > _AGREEMENT_M:
        raise ValueError(
            f"the latitude and longitude are {apart_m:.2f} m from the UTM coordinates; "
            "remove the columns of the less exact ones"
        )
    return places_m[0]


def _refuse_split(
    row: list[str], columns: Mapping[str, int], numeric: list[str], separator: str
) -> None:
    """Refuse a coordinate whose decimals, minutes or hemisphere seem to be in the next cell."""
    taken = {columns[name] for name in (*numeric, "station", "zone", "epoch") if name in columns}
    for name in numeric:
        cell, following = [*row[columns[name] : columns[name] + 2], "", ""][:2]
        if columns[name] + 1 in taken:
            continue
        if name in _ANGLES and re.fullmatch("[NSEWLO]", following) and cell[-1:] != following:
            raise ValueError(f"write the {name} and its letter in one cell, like {cell}{following}")
        is_whole = re.fullmatch("[-+]?[0-9]+°?", cell) and re.fullmatch("[0-9]+'?", following)
        if is_whole and (name in _ANGLES or separator == ","):
            raise ValueError(
                f"{name} {cell!r} is followed by {following!r}; put all of it in one cell, "
                f"or write {cell}.0 if that is all"
            )


def _refuse_rounded(name: str, cell: str) -> None:
    """Refuse what a spreadsheet makes of a number in a narrow column, such as 6.38E+06."""
    if found := re.fullmatch(r"[-+]?[0-9]+(?:[.,]([0-9]*))?[eE]([-+]?[0-9]+)", cell):
        decimals = len(found[1] or "") - int(found[2])
        if decimals < (7 if name in _ANGLES else 2):
            raise ValueError(f"{name} {cell!r} has been rounded; write it out with its decimals")


def _frame(name: str, epoch: str) -> Frame | None:
    if not name:
        if epoch:
            raise ValueError(f"the epoch {epoch!r} needs a frame beside it")
        return None
    if not epoch and "@" not in name and frame_name(name) != SIRGAS2000.name:
        raise ValueError(
            f"coordinates in {name!r} need an epoch column, with a year such as 2024.5"
        )
    return parse_frame(f"{name}@{epoch}" if epoch else name)


def _antenna(name: str) -> str | None:
    """The antenna's name laid out in the IGS's columns, by which rovers look it up."""
    key = antenna_key(name)
    if not key.isascii() or len(key) > 20:
        raise ValueError(f"{name!r} is not an IGS antenna name, such as TRM59800.00 NONE")
    return key if name and not is_null_antenna(name) else name or None
