"""Writes station coordinates and their covariance as SINEX 2.02."""

import math
from collections.abc import Iterable, Iterator, Mapping

from models import gpstime
from models.compiled import Floats
from models.coordinates import to_degrees
from models.frames.frame import Frame, from_year
from models.observations import StationInfo

UNDECLARED = "UNDECLARED"
"""The name written for an unknown frame, so that no reader assumes the IGS's of the day."""


def format_sinex(
    stations: Mapping[str, StationInfo],
    covariance_m2: Floats,
    frame: Frame | None,
    span_s: tuple[float, float],
    created_s: float,
    comments: Iterable[str] = (),
) -> bytes:
    """The SINEX file of the stations' positions.

    `covariance_m2` has rows for x, y and z of each station in turn. Those of a station that was
    held fixed are zero.
    """
    places_m = {code: info.position_m for code, info in stations.items() if info.position_m}
    span, middle = " ".join(map(_time, span_s)), _time(sum(span_s) / 2)
    epoch = _time(from_year(frame.epoch_yr)) if frame else middle
    heads = {code: f" {code:<4}  A    1 P {span}" for code in places_m}
    estimates: list[str] = []
    for code, position_m in places_m.items():
        for axis, value_m in zip("XYZ", position_m, strict=True):
            index = len(estimates)
            sigma_m = math.sqrt(covariance_m2[index, index])
            estimates.append(
                f" {index + 1:5} STA{axis}   {code:<4}  A    1 {epoch} m    {2 if sigma_m else 0} "
                f"{value_m:21.14E} {sigma_m:11.5E}"
            )
    blocks: dict[str, Iterable[str]] = {
        "FILE/REFERENCE": [
            f" {'SOFTWARE':<18} vrs-server",
            f" {'OUTPUT':<18} Antenna reference points, so eccentricities are zero",
            f" {'REFERENCE FRAME':<18} {frame.name if frame else UNDECLARED}",
        ],
        "SITE/ID": [
            f" {code:<4}  A --------- P {code:<22} {_angle(lon % 360)} {_angle(lat)} {height:7.1f}"
            for code, (lat, lon, height) in ((c, to_degrees(m)) for c, m in places_m.items())
        ],
        "SITE/ANTENNA": [
            f"{head} {antenna:<20.20} -----"
            for code, head in heads.items()
            if (antenna := stations[code].antenna)
        ],
        "SITE/ECCENTRICITY": [f"{head} UNE" + 3 * f" {0:8.4f}" for head in heads.values()],
        "SOLUTION/EPOCHS": [f"{head} {middle}" for head in heads.values()],
        "SOLUTION/ESTIMATE": estimates,
        "SOLUTION/MATRIX_ESTIMATE L COVA": _lower_triangle(covariance_m2),
    }
    lines = [f"%=SNX 2.02 VRS {_time(created_s)} VRS {span} P {len(estimates):05} 0 S"]
    lines += [f"* {comment}" for comment in comments]
    for name, body in blocks.items():
        lines += [f"+{name}", *body, f"-{name}"]
    return "\n".join([*lines, "%ENDSNX", ""]).encode("ascii", "replace")


def _lower_triangle(matrix: Floats) -> Iterator[str]:
    for row in range(len(matrix)):
        for column in range(0, row + 1, 3):
            values = matrix[row, column : min(column + 3, row + 1)]
            yield f" {row + 1:5} {column + 1:5}" + "".join(f" {each:21.14E}" for each in values)


def _time(time_s: float) -> str:
    whole_s = round(time_s)
    return f"{gpstime.to_calendar(whole_s):%y:%j}:{whole_s % gpstime.DAY_S:05}"


def _angle(angle_deg: float) -> str:
    minutes, tenths = divmod(round(abs(angle_deg) * 36_000), 600)
    degrees = f"{'-' * (angle_deg < 0)}{minutes // 60}"
    return f"{degrees:>3} {minutes % 60:2} {tenths / 10:4.1f}"
