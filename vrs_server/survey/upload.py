"""An uploaded observation file, as a job on the recordings."""

import contextlib
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from vrs_server.replay.jobs import without_folders
from vrs_server.survey.from_recording import place_upload
from vrs_server.survey.result import Placement, Remark

_LONGEST_NAME = 60
_DEVICES = r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\.|$)"  # to Windows, in any folder


@dataclass(frozen=True, slots=True)
class Surveyed:
    """A finished survey. It keeps no file, so the upload is removed at once."""

    placement: Placement
    size_bytes: int = 0


@dataclass(frozen=True, slots=True)
class Upload:
    """A file to place. An antenna or a height that is not None replaces the header's."""

    file_name: str
    antenna: str | None
    antenna_height_m: float | None
    longest_s: float

    def path_in(self, folder: Path) -> Path:
        """Where the file is stored, apart from the job's other files."""
        return folder / "upload" / self.file_name

    def make(self, root: Path, folder: Path, on_progress: Callable[[float], None]) -> Surveyed:
        # From beside the file, messages name it as its owner does.
        with contextlib.chdir(self.path_in(folder).parent):
            placed = place_upload(
                Path(self.file_name),
                root,
                antenna=self.antenna,
                antenna_height_m=self.antenna_height_m,
                longest_s=self.longest_s,
                on_progress=on_progress,
            )
        remarks = tuple(
            Remark(
                without_folders(r.en, root, folder), r.pt and without_folders(r.pt, root, folder)
            )
            for r in placed.remarks
        )
        return Surveyed(replace(placed, remarks=remarks))


def plain_name(name: str, usual: str) -> str:
    """A name without folders that any file system and an HTTP header can hold."""
    last = re.split(r"[/\\]", name)[-1]
    plain = re.sub(r"[^A-Za-z0-9_.-]", "_", last)[:_LONGEST_NAME].strip(".-")
    return plain if plain and not re.match(_DEVICES, plain) else usual
