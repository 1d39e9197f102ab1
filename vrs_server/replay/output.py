"""Writing a virtual station's epochs to an RTCM or RINEX file, with a summary of them."""

import math
import re
import statistics
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

from models import gpstime
from models.errors import InputError
from models.formats.atomic import atomic_write
from models.formats.rinex2_writer import Rinex2Writer
from models.formats.rinex_writer import RinexWriter
from models.frames.frame import Frame
from models.observations import StationInfo, Vector
from models.signals import System
from ntrip.rtcm import ObservationFormat
from vrs_server.config.mountpoints import OffsetKm
from vrs_server.core.offsets import wanted_offsets
from vrs_server.engine.pseudo_reference import Basis
from vrs_server.recording.span import WHOLE, Span
from vrs_server.replay.doubts import by_urgency, doubts_of, format_doubts
from vrs_server.replay.offline_rover import Request, Served
from vrs_server.replay.outcome import Outcome
from vrs_server.version import __version__

MADE_BY = "Virtual station made by vrs-server"
"""How the comments of our RINEX files begin."""
_RTCM, _RINEX, _RINEX_2 = r"\.rtcm3?", r"\.(rnx|obs)", r"\.\d\do"


@dataclass(frozen=True, slots=True)
class Target:
    """A file to write. Its suffix chooses RTCM or RINEX, and `form` applies only to RTCM."""

    path: Path
    form: ObservationFormat = ObservationFormat.MSM7
    rinex_version: str | None = None
    """By default what the name implies."""
    interval_s: int | None = None
    offset_km: OffsetKm = 0.0
    marker: str | None = None
    """The MARKER NAME of a RINEX file; by default VRS. Its accents are dropped."""

    def __post_init__(self) -> None:
        if not self._ends_in(f"{_RTCM}|{_RINEX}|{_RINEX_2}"):
            raise InputError(
                f"--out {self.path}: end the name in .rtcm3 for RTCM, "
                "or .rnx or .obs for RINEX, or like .24o for RINEX 2.11"
            )
        if self.rinex_version and self._ends_in(_RTCM):
            raise InputError(f"--rinex-version: --out {self.path} names an RTCM file")
        if self.marker is not None:
            if self._ends_in(_RTCM):
                raise InputError(f"--marker: --out {self.path} is RTCM, which has no marker name")
            letters = unicodedata.normalize("NFKD", self.marker.strip())
            if not re.fullmatch(r"[ -~]{1,60}", re.sub("[\u0300-\u036f]", "", letters)):
                raise InputError("--marker: give 1 to 60 Latin letters, digits or punctuation")

    @property
    def version(self) -> str | None:
        """The RINEX version to write, or None for RTCM."""
        if self._ends_in(_RTCM):
            return None
        return self.rinex_version or ("2.11" if self._ends_in(_RINEX_2) else "3")

    def request(self, position_m: Vector) -> Request:
        """The virtual station that this file needs."""
        form = None if self.version else self.form
        # Most programs read only the position in a RINEX file's header.
        return Request(position_m, form, self.interval_s, self.offset_km, stays=form is None)

    @property
    def needs_first_pass(self) -> bool:
        """Whether `with_one_offset` must settle its offset before it is written."""
        return self.offset_km == "auto" and self.version is not None

    def with_one_offset(self, epochs: Iterable[Served]) -> "Target":
        """The file with the one offset that suits all these epochs: the RMS of their own.

        Those whose expected error is only assumed count only if there are no others.
        """
        squares_m2: dict[bool, list[float]] = {False: [], True: []}
        for served in epochs:
            [wanted] = wanted_offsets(served.made.view.epoch, [served.made.virtual])
            squares_m2[wanted.basis > Basis.ASSUMED].append(wanted.offset_m**2)
        offset_m = math.sqrt(statistics.fmean(squares_m2[True] or squares_m2[False]))
        return replace(self, offset_km=offset_m / 1000)

    def lost_systems(self, outcome: Outcome) -> list[str]:
        """A warning of the systems that the file's format cannot hold."""
        if self.version == "2.11":
            holds = System.GPS, System.GLONASS, System.GALILEO
            return format_doubts(outcome, "RINEX 2.11", holds)
        if self.version is None and self.form is ObservationFormat.LEGACY:
            return format_doubts(outcome, "legacy RTCM", (System.GPS, System.GLONASS))
        return []

    def _ends_in(self, pattern: str) -> bool:
        return bool(re.fullmatch(pattern, self.path.suffix.lower()))


class _Output:
    def __init__(self, stream: BinaryIO, target: Target, outcome: Outcome) -> None:
        self._stream, self._outcome = stream, outcome
        self._rinex: RinexWriter | Rinex2Writer | None = None
        self._comments = [f"{MADE_BY} {__version__}"]
        self._declared: Frame | None = None
        if target.version:
            writer = Rinex2Writer if target.version == "2.11" else RinexWriter
            self._rinex = writer(stream, (target.marker or "VRS").strip(), self._comments)
        self._described: StationInfo | None = None

    def write(self, served: Served) -> None:
        epoch, view, rtcm, virtual = served.made
        self._note(served.frame, epoch.time_s)
        self._outcome.count(served)
        if self._rinex:
            if view.master.info is not self._described:
                self._described = view.master.info
                self._rinex.describe(replace(view.master.info, position_m=virtual.position_m))
            self._rinex.write(epoch)
        else:
            self._stream.write(rtcm)

    def close(self) -> None:
        if self._rinex and self._outcome.masters:
            # The header is written last. It is ASCII, which has no degree sign.
            lines = [*self._outcome.opening(), *self._outcome.datum_lines()]
            self._comments += [line.strip().replace("°", "d") for line in lines]
        if self._rinex:
            self._rinex.close()

    def _note(self, frame: Frame | None, time_s: float) -> None:
        """Refuse a change of frame: one position in two frames is two places, decimetres apart."""
        if frame and self._declared and not frame.agrees(self._declared):
            raise InputError(
                f"the stations' frame changes from {self._declared} to {frame} at "
                f"{gpstime.to_text(time_s)}; ask for the times before and after that apart"
            )
        self._declared = frame or self._declared


def write_file(
    target: Target,
    epochs: Iterable[Served],
    span: Span = WHOLE,
    more_warnings: Callable[[Outcome], list[str]] = lambda outcome: [],
) -> Outcome:
    """Write the whole file, or none of it.

    `span` is what was asked for. `more_warnings` tells of the inputs, once they have been read.
    """
    outcome = Outcome()
    with atomic_write(target.path) as stream:
        output = _Output(stream, target, outcome)
        for served in epochs:
            output.write(served)
        if outcome.masters:
            warnings = doubts_of(outcome, span, target.interval_s) + target.lost_systems(outcome)
            outcome.warnings = by_urgency(warnings + more_warnings(outcome))
        output.close()
    return outcome
