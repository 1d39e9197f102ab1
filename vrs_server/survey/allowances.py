"""Errors that a station's own data cannot show, and that every stated uncertainty must hold.

They are assumed, as one sigma: 4 mm and 0.03 ppm east and north, and 6 mm and 0.07 ppm in height.
An antenna without a calibration, here or at the nearest held station, is placed at about its phase
centre and widens the height's uncertainty, unless both are of one type.
"""

import enum

import numpy as np

from models.antenna import antenna_key, is_null_antenna
from models.compiled import Floats
from models.coordinates import local_axes, to_geodetic
from models.observations import Vector
from vrs_server.engine.station import Station
from vrs_server.survey.result import Remark

# East, north and up, as standard deviations. These are assumed: for the errors of calibrations and
# of multipath that outlast a session, and with distance for ocean loading and the orbits' frame.
_LASTING_M, _LASTING_M_KM = np.array([0.004, 0.004, 0.006]), np.array([3e-5, 3e-5, 7e-5])
# Of the NGS table's 1,024 antennas, 95 % have the L1 phase centre within 4 mm of the axis and 17 cm
# of the reference point. Its variations add some centimetres in height.
_UNKNOWN_CENTRE_M = np.array([0.002, 0.002, 0.10])
_SAME_TYPE_M = np.array([0.002, 0.002, 0.005])


class Antennas(enum.Enum):
    """What is left of two stations' antennas in their differences."""

    CALIBRATED = enum.auto()
    SAME_TYPE = enum.auto()
    """Neither is calibrated, but they cancel."""
    OWN_UNKNOWN = enum.auto()
    MASTER_UNKNOWN = enum.auto()

    @classmethod
    def of(cls, own: Station, master: Station) -> "Antennas":
        """A held station's null antenna has been removed. Many a base sends it for "unknown"."""
        ours, theirs = own.info.antenna or "", master.info.antenna or ""
        if own.calibration:
            is_removed = master.calibration or is_null_antenna(theirs)
            return cls.CALIBRATED if is_removed else cls.MASTER_UNKNOWN
        is_named = ours.strip(" -").upper()[:4] not in ("", "NONE", "UNKN") and not is_null_antenna(
            ours
        )
        is_same = is_named and antenna_key(ours) == antenna_key(theirs)
        return cls.SAME_TYPE if is_same else cls.OWN_UNKNOWN

    @property
    def cancel(self) -> bool:
        return self in (Antennas.CALIBRATED, Antennas.SAME_TYPE)

    @property
    def variances_m2(self) -> Floats:
        """What they add east, north and up."""
        if self is Antennas.CALIBRATED:
            return np.zeros(3)
        sigmas_m: Floats = _SAME_TYPE_M if self.cancel else _UNKNOWN_CENTRE_M
        return sigmas_m**2

    @property
    def remarks(self) -> tuple[Remark, ...]:
        """What a report does not say by itself."""
        return (_REMARKS[self],) if self in _REMARKS else ()


_REMARKS = {
    Antennas.SAME_TYPE: Remark(
        "The nearest reference station has the same type of antenna, so the two nearly cancel.",
        "A estação de referência mais próxima tem antena do mesmo tipo, e as duas quase se anulam.",
    ),
    Antennas.MASTER_UNKNOWN: Remark(
        "The nearest reference station's antenna has no calibration, so the height's uncertainty "
        "is widened.",
        "A antena da estação de referência mais próxima não tem calibração, por isso a incerteza "
        "da altitude foi ampliada.",
    ),
}


def lasting_m2(distance_km: float) -> Floats:
    """The variances east, north and up that no session averages away, so far from the master."""
    variances_m2: Floats = _LASTING_M**2 + (_LASTING_M_KM * distance_km) ** 2
    return variances_m2


def in_ecef_m2(position_m: Vector, local_m2: Floats) -> Floats:
    """A covariance east, north and up, in ECEF."""
    axes = local_axes(*to_geodetic(position_m)[:2])
    return axes.T @ local_m2 @ axes
