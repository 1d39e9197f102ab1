"""What a station measured, and what it says about itself."""

import enum
from dataclasses import dataclass, fields, replace
from typing import Self, TypeAlias

import numpy as np

from models.compiled import Records
from models.signals import NO_CHANNEL

Vector: TypeAlias = tuple[float, float, float]

CELL = np.dtype(
    [
        ("sat", np.int16),
        ("signal", np.uint8),
        ("channel", np.int8),  # GLONASS, -7 to 6, or NO_CHANNEL
        ("half_cycle", np.bool_),  # the phase may be half a cycle off
        ("code_m", np.float64),
        ("phase_m", np.float64),  # grows with range
        ("rate_m_s", np.float64),  # phase range rate: minus Doppler times wavelength
        ("cn0_dbhz", np.float64),
        # The phase has been continuous for at least this long. A source that only flags slips
        # gives 0 at a slip and NaN otherwise.
        ("lock_s", np.float64),
    ],
    align=True,
)
"""One signal of one satellite. A missing value is NaN."""


def zero_cells(count: int) -> Records:
    """Cells of zero bytes, for a decoder to fill: numpy zeroes records field by field."""
    return np.frombuffer(bytearray(count * CELL.itemsize), CELL)


def empty_cells(count: int) -> Records:
    """Cells with every value missing."""
    missing = (0, 0, NO_CHANNEL, False, np.nan, np.nan, np.nan, np.nan, np.nan)
    # As bytes, which numpy copies many times faster than records.
    return np.tile(np.array([missing], CELL).view(np.uint8), count).view(CELL)


@dataclass(frozen=True, slots=True, eq=False)
class Epoch:
    """One station's observations at one moment."""

    time_s: float
    """The receiver's tag, which may be milliseconds from true GPS time."""
    cells: Records
    """Known signals only, each once, sorted by satellite and then by signal."""


class PhaseAlignment(enum.IntEnum):
    """Whether the phases of different signals on one band agree, apart from whole cycles.

    The values are those of RTCM's quarter-cycle indicator, DF364. In RTCM it speaks only of the
    legacy messages 1001-1004 and 1009-1012: MSM phases are aligned whatever it says.
    """

    UNSPECIFIED = 0
    ALIGNED = 1
    UNALIGNED = 2


@dataclass(frozen=True, slots=True)
class StationInfo:
    """A station's description. A field that is None is not known."""

    position_m: Vector | None = None
    """ECEF position of the antenna reference point (ARP)."""
    antenna: str | None = None
    """Type and radome, spaced as the source has them."""
    receiver: str | None = None
    glonass_biases_m: tuple[float, float, float, float] | None = None
    """Code-phase biases of 1C, 1P, 2C and 2P as in RTCM 1230; NaN for one that is not given."""
    glonass_aligned: bool | None = None
    """Whether the observations have had those biases applied already."""
    alignment: PhaseAlignment | None = None
    """What the source says about quarter cycles between the signals of a band."""

    def updated(self, other: Self) -> Self:
        """This description with each field that `other` knows replaced; itself if none differs."""
        news = {
            name: value
            for name in _INFO_FIELDS
            if (value := getattr(other, name)) is not None and value != getattr(self, name)
        }
        return replace(self, **news) if news else self


_INFO_FIELDS = tuple(field.name for field in fields(StationInfo))
