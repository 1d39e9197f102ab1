"""One virtual RINEX: what is asked for, and its making.

An own base can be its master while that was placed; one that is kept to `users` only in those
accounts' orders. A span across a change of the stations' frame is refused.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from models import gpstime
from models.observations import Vector
from vrs_server.config.mountpoints import OffsetKm
from vrs_server.recording.span import Span
from vrs_server.replay.from_recording import write_recorded
from vrs_server.replay.output import Target


@dataclass(frozen=True, slots=True)
class Result:
    """The size of a finished file, and remarks on how it was made."""

    size_bytes: int
    epochs: int
    remarks: list[str]


@dataclass(frozen=True, slots=True)
class Order:
    """The virtual RINEX to make: its ECEF position, span in GPS time, interval and version."""

    position_m: Vector
    start_s: float
    end_s: float
    interval_s: int
    version: str
    offset_km: OffsetKm = 0.0
    user: str = ""
    """The account that ordered it, whose own base may be its master."""

    @property
    def file_name(self) -> str:
        start = gpstime.to_calendar(self.start_s)
        if self.version == "2.11":
            return f"vrs0{start:%j}{chr(ord('a') + start.hour)}.{start:%y}o"
        return f"VRS_{start:%Y%j%H%M}_{self.interval_s:02d}S_MO.rnx"

    def make(self, root: Path, folder: Path, on_progress: Callable[[float], None]) -> Result:
        """Replay the recording at `root` into the file `file_name` in `folder`."""
        out, span = folder / self.file_name, Span(self.start_s, self.end_s)
        target = Target(
            out, rinex_version=self.version, interval_s=self.interval_s, offset_km=self.offset_km
        )
        outcome, playback = write_recorded(
            root, span, target, self.position_m, on_progress, self.user
        )
        remarks = outcome.lines() + playback.remarks()
        return Result(out.stat().st_size, outcome.masters.total(), remarks)
