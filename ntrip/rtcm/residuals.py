"""1030 and 1031: how wrong a network expects each satellite's corrections to be."""

import numpy as np

from models import gpstime
from models.compiled import Bytes, Floats, Integers, compiled
from models.signals import PER_SYSTEM
from ntrip.rtcm.bits import write_checksum, write_run
from ntrip.rtcm.framing import OVERHEAD_BYTES, PREAMBLE

_STEP_M = 0.0005
# After the message number and the time: the station, and the counts of stations and satellites.
_HEADER = 12, 7, 5
# Its number; the geometric error, and its growth with distance and height; the dispersive error,
# and its growth with distance. The growths stay zero: a virtual station is where the rover is.
_SATELLITE = 6, 8, 9, 6, 10, 10
_GEOMETRIC, _DISPERSIVE = 1, 4
_MOST_SATELLITES = 31
_FIRST_NUMBER, _TAG_BITS = 1030, (20, 17)  # GPS and GLONASS, which are the first two systems
_HEADER_BITS, _SATELLITE_BITS = 12 + sum(_HEADER), sum(_SATELLITE)


def encode_residuals(
    station_ids: Integers, time_s: float, stations: Integers, sats: Integers, errors_m: Floats
) -> Bytes:
    """A row of frames for each id, for the GPS and GLONASS satellites among `sats`.

    `errors_m` is by id, part (geometric, dispersive) and satellite. An error that its field cannot
    hold, over 0.13 m geometric or 0.51 m dispersive, is sent as the field's largest.
    """
    moscow_s = time_s - gpstime.leap_seconds(time_s) + gpstime.MOSCOW_OFFSET_S
    values = [np.array(each, np.int64) for each in (station_ids, stations, sats)]
    if np.shape(errors_m) != (len(station_ids), 2, len(sats)) or values[1].shape != values[0].shape:
        errors_m = np.broadcast_to(errors_m, (len(station_ids), 2, len(sats)))
        values[1] = np.broadcast_to(values[1], len(station_ids)).copy()
    tags_s = int(time_s) % gpstime.WEEK_S, int(moscow_s) % gpstime.DAY_S
    return _encode(
        values[0], values[1], values[2], np.array(errors_m, np.float64, order="C"), tags_s
    )


@compiled
def _encode(
    station_ids: Integers,
    stations: Integers,
    sats: Integers,
    errors_m: Floats,
    tags_s: tuple[int, int],
) -> Bytes:
    columns, counts = np.empty((2, _MOST_SATELLITES), np.int64), np.zeros(2, np.int64)
    for k in range(len(sats)):
        system = sats[k] // PER_SYSTEM
        if 0 <= system < 2 and counts[system] < _MOST_SATELLITES:
            columns[system, counts[system]] = k
            counts[system] += 1
    ends, end = np.zeros(3, np.int64), 0
    for system in range(2):
        bits = _HEADER_BITS + _TAG_BITS[system] + counts[system] * _SATELLITE_BITS
        end += (OVERHEAD_BYTES + (bits + 7) // 8) * (counts[system] > 0)
        ends[system + 1] = end
    rows = np.zeros((len(station_ids), end), np.uint8)
    for system in range(2):
        start, end, size = ends[system], ends[system + 1], 7 + len(_SATELLITE) * counts[system]
        widths, run = np.empty(size, np.int64), np.zeros(size, np.int64)
        for j, width in enumerate((8, 16, 12, _TAG_BITS[system], *_HEADER)):
            widths[j] = width
        run[0], run[1], run[2] = PREAMBLE, end - start - OVERHEAD_BYTES, _FIRST_NUMBER + system
        run[3], run[6] = tags_s[system], counts[system]
        for i in range(len(rows) if end > start else 0):
            run[4], run[5] = station_ids[i], stations[i]
            for n in range(counts[system]):
                k, at = columns[system, n], 7 + len(_SATELLITE) * n
                for j, width in enumerate(_SATELLITE):
                    widths[at + j] = width
                run[at] = sats[k] % PER_SYSTEM + 1
                for part, field in enumerate((at + _GEOMETRIC, at + _DISPERSIVE)):
                    steps, most = np.rint(errors_m[i, part, k] / _STEP_M), (1 << widths[field]) - 1
                    run[field] = int(steps) if steps < most else most
            write_run(rows[i], 8 * start, widths, run)
            write_checksum(rows[i], start, end)
    return rows
