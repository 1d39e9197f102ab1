"""The files that a user names, alone or by their folder."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from models.errors import InputError
from models.formats.compression import ArchiveError, Unpacker
from models.formats.files import InputFile, Kind, find_inputs
from models.formats.station_list import looks_like_station_list
from ntrip.rtcm import Framer, message_type
from vrs_server.recording.hours import list_hours
from vrs_server.replay.output import MADE_BY

_HEAD_BYTES = 1 << 16
_PHYSICAL_STATION = 1032  # only a virtual station sends it
_MOST_FILES = 5000


@dataclass
class Found:
    """The files to read, with what was left out of folders."""

    paths: list[Path] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    passed_over: list[Path] = field(default_factory=list)
    """Files that hold no GNSS data, such as reports and pictures."""


def is_recording(path: Path) -> bool:
    """Whether it is the folder of a service's recording."""
    return os.path.isdir(path) and bool(list_hours(path))  # noqa: PTH112, as Path's may raise


def is_same_file(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except (OSError, ValueError):
        return False


def find_files(
    paths: Sequence[Path], lists: Sequence[Path] = (), outputs: Sequence[Path] = ()
) -> Found:
    """The files named, and those in and below the folders named, each once.

    A folder may also hold the command's station `lists`, and its `outputs` of an earlier run.
    """
    found = Found()
    for path in paths:
        if is_recording(path):
            raise InputError(f"{path}: is a service's recording, which only `replay` reads, alone")
        if not os.path.isdir(path):  # noqa: PTH112
            _check_named(path, found)
            found.paths.append(path)
            continue
        before = len(found.paths)
        for count, file in enumerate(_files_below(path)):
            if count == _MOST_FILES:
                raise InputError(f"{path}: holds over {_MOST_FILES} files; name a smaller folder")
            if not any(is_same_file(file, each) for each in lists):
                _sort(file, found, any(is_same_file(file, each) for each in (*paths, *outputs)))
        if len(found.paths) == before:
            raise InputError(f"{path}: is a folder, but holds no recording and no GNSS files")
    found.paths = list({os.path.realpath(path): path for path in found.paths}.values())
    return found


def _check_named(path: Path, found: Found) -> None:
    if path.suffix.lower() in (".xls", ".xlsx", ".ods"):
        raise InputError(f"{path}: is a spreadsheet; save it as CSV, and give it with --stations")
    try:
        files = find_inputs(path)
    except InputError:
        return  # its reader tells the cause
    if files[0].kind is Kind.OTHER and not _messages(files[0]) and looks_like_station_list(path):
        raise InputError(f"{path}: is a table, not GNSS data; give it with --stations {path}")
    if any(map(_is_virtual, files)):
        found.warnings.append(f"{path}: is itself a virtual station, and is used as a real one")


def _sort(path: Path, found: Found, is_named: bool) -> None:
    try:
        files = [f for f in find_inputs(path) if f.kind is not Kind.OTHER or _messages(f)]
    except ArchiveError:
        raise
    except InputError:  # it is empty, or a document that is a zip archive
        files = []
    is_virtual = any(map(_is_virtual, files))
    if files and not is_virtual:
        found.paths.append(path)
    elif is_named:
        return
    elif is_virtual:  # taken for a station, an earlier result would be the nearest master of all
        found.warnings.append(f"{path}: is a virtual station, so is not used unless you name it")
    elif looks_like_station_list(path):
        found.warnings.append(f"{path}: is not used; for a station list, add --stations {path}")
    elif not path.stat().st_size:
        found.warnings.append(f"{path}: is empty")
    else:
        found.passed_over.append(path)


def _files_below(folder: Path) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: cannot be read: {error.strerror}")

    for root, folders, names in os.walk(folder, onerror=refuse):
        visible = (name for name in folders if not name.startswith((".", "__MACOSX")))
        folders[:] = sorted(name for name in visible if not is_recording(Path(root, name)))
        paths = (Path(root, name) for name in sorted(names) if not name.startswith("."))
        yield from filter(Path.is_file, paths)


def _messages(file: InputFile) -> set[int]:
    """The types of the RTCM frames near its start."""
    with file.open() as stream:
        return set(map(message_type, Framer().feed(stream.read(_HEAD_BYTES))))


def _is_virtual(file: InputFile) -> bool:
    if file.kind is Kind.OTHER:
        return _PHYSICAL_STATION in _messages(file)
    if file.kind is not Kind.RINEX_OBSERVATION:
        return False
    with Unpacker(file.name) as unpacker:  # unlike `open`, this leaves Hatanaka's format as it is
        unpacker.unpack(file.path, file.members)
        return MADE_BY.encode() in unpacker.head()
