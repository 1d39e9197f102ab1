"""Input files, recognised by what they hold and never by their names."""

import contextlib
import enum
import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import BinaryIO

from models.errors import InputError
from models.formats.compression import MOST_MEMBERS, ArchiveError, Unpacker
from models.formats.losses import Losses

_DEEPEST_ARCHIVE = 3
_FIRST_EPOCHS = 50
_LARGEST_WHOLE_BYTES = 512 << 20
_DOCUMENT_MAGIC = (
    b"%PDF", b"\x89PNG", b"\xff\xd8\xff", b"GIF8", b"BM", b"II*\0", b"MM\0*", b"RIFF",
    b"\xd0\xcf\x11\xe0",  # Word and Excel before 2007
    b"\0\x05\x16\x07", b"\0\0\0\x01Bud1",  # what macOS adds to an archive
)  # fmt: skip


class Kind(enum.Enum):
    RINEX_OBSERVATION = "RINEX observation"
    RINEX_NAVIGATION = "RINEX navigation"
    IONEX = "IONEX"
    ANTEX = "ANTEX"
    SP3 = "SP3"
    VTEC_MODEL = "VTEC model"
    GRIB = "GRIB"
    GRADS_DESCRIPTOR = "GrADS descriptor"
    VMF_GRID = "VMF grid"
    VMF_OROGRAPHY = "VMF orography"
    ZENITH_GRID = "zenith grid"
    OTHER = "other"


_GRID_PATTERNS = {
    Kind.ZENITH_GRID: rb"\Avrs-server zenith grid ",
    Kind.GRIB: rb"(?s)\A.{0,80}GRIB...[\1\2]",  # after any record mark or bulletin heading
    Kind.GRADS_DESCRIPTOR: rb"(?i)(\A|[\r\n])[ \t]*dset[ \t]+\S",
    Kind.VMF_GRID: rb"! *Data_types: *(VMF|V3GR)",
    # VMF1's begins with its extent. VMF3's is nothing but a height on each line.
    Kind.VMF_OROGRAPHY: rb"\A\s*90\.0+ +-90\.0+ +0\.0+ +360\.|\A(\s*-?\d{1,4}\.\d+ *\r?\n){200}",
}


@dataclass(slots=True)
class _Progress:
    reading: Unpacker | None = None
    fraction: float = 0.0


@dataclass(frozen=True, slots=True)
class InputFile:
    """A file on disk, or one inside a zip archive."""

    path: Path
    kind: Kind
    size_bytes: int
    """The size on disk. The inputs from one archive share its size equally."""
    members: tuple[str, ...] = ()
    """The names of the nested zip members that lead to the file, outermost first."""
    _progress: _Progress = field(default_factory=_Progress, compare=False, repr=False)
    losses: Losses = field(init=False, compare=False, repr=False)
    """What its reader has had to leave out."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "losses", Losses(self.name))

    @property
    def name(self) -> str:
        """The name to show in messages, such as `day.zip:bele0101.24d`."""
        return _name(self.path, self.members)

    @property
    def stem(self) -> str:
        """The file's name without folders or archive, extensions included."""
        return PurePosixPath(self.members[-1]).name if self.members else self.path.name

    @contextlib.contextmanager
    def open(self, only_start: bool = False) -> Iterator[BinaryIO]:
        """The plain content. Reading it raises InputError if its archive is damaged.

        With `only_start`, observations may end after a few epochs, which is quicker.
        """
        with Unpacker(self.name) as unpacker:
            unpacker.unpack(self.path, self.members)
            if unpacker.is_hatanaka():
                unpacker.expand_hatanaka(self.losses, _FIRST_EPOCHS if only_start else None)
            elif self.kind is Kind.RINEX_OBSERVATION:
                unpacker.limit_lines(self.losses)
            self._progress.reading = unpacker
            try:
                yield unpacker.stream
            finally:
                self._progress.fraction = min(unpacker.fraction_read(), 1.0)
                self._progress.reading = None

    def read(self) -> bytes:
        """All the plain content, for the formats that are parsed in memory."""
        content = io.BytesIO()
        with self.open() as stream:
            while block := stream.read(1 << 20):
                content.write(block)
                if content.tell() > _LARGEST_WHOLE_BYTES:
                    raise InputError(f"{self.name}: holds over {_LARGEST_WHOLE_BYTES >> 20} MiB")
        return content.getvalue()

    def fraction_read(self) -> float:
        """How far the latest `open` has come, from 0 to 1."""
        reading = self._progress.reading
        return min(reading.fraction_read(), 1.0) if reading else self._progress.fraction

    def require(self, kind: Kind) -> None:
        if self.kind is not kind:
            found = "" if self.kind is Kind.OTHER else f" but {self.kind.value}"
            raise InputError(f"{self.name}: is no {kind.value} file{found}")

    def error(self, line_number: int, cause: object) -> InputError:
        """The error for a fault in a line of the plain content."""
        return InputError(f"{self.name}, line {line_number}: {cause}")


@contextlib.contextmanager
def naming(name: str) -> Iterator[None]:
    """Put a file's name before each InputError that does not begin with it."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(name):
            raise
        raise type(error)(f"{name}: {error}") from None


def find_inputs(path: Path) -> list[InputFile]:
    """The file itself, or each usable member if it is a zip archive. Never empty."""
    try:
        size_bytes = path.stat().st_size
    except OSError as error:
        raise ArchiveError(f"{path}: cannot be read: {error.strerror}") from None
    if not path.is_file():
        # Recognising the content takes a reading of its own, which a pipe does not allow.
        raise ArchiveError(f"{path}: is {'a folder' if path.is_dir() else 'not a regular file'}")
    found = list(_walk(path, (), itertools.count()))
    if not found:
        raise InputError(f"{path}: the archive holds no GNSS data")
    return [InputFile(path, kind, size_bytes // len(found), members) for members, kind in found]


def _name(path: Path, members: tuple[str, ...]) -> str:
    name = ":".join((str(path), *members))
    return name if name.isprintable() else repr(name)


def _walk(
    path: Path, members: tuple[str, ...], visits: Iterator[int]
) -> Iterator[tuple[tuple[str, ...], Kind]]:
    if next(visits) > MOST_MEMBERS:  # archives within archives multiply
        raise ArchiveError(f"{path}: holds over {MOST_MEMBERS} files")
    with Unpacker(_name(path, members)) as unpacker:
        unpacker.unpack(path, members)
        head, inner = unpacker.head(), unpacker.members()
        kind = Kind.RINEX_OBSERVATION if unpacker.is_hatanaka() else _kind(head)
    if inner is not None:
        for member in dict.fromkeys(inner) if len(members) < _DEEPEST_ARCHIVE else ():
            yield from _walk(path, (*members, member), visits)
    elif not members and not head.strip():
        raise InputError(f"{path}: is empty")
    elif kind is not Kind.OTHER or not members or _may_be_rtcm(head):
        yield members, kind


def _kind(head: bytes) -> Kind:
    first = head.lstrip(b"\r\n").partition(b"\n")[0].upper()
    if b"RINEX VERSION" in first:
        if first[20:21] == b"O":
            return Kind.RINEX_OBSERVATION
        if first[20:21] == b"N" or b"NAV" in first[20:60]:
            return Kind.RINEX_NAVIGATION
    if b"IONEX VERSION" in first:
        return Kind.IONEX
    if re.match(rb'\W*format\W+vrs-server vtec model"', head):
        return Kind.VTEC_MODEL
    if b"ANTEX VERSION" in first:
        return Kind.ANTEX
    for kind, pattern in _GRID_PATTERNS.items():
        if re.search(pattern, head):
            return kind
    return Kind.SP3 if re.match(rb"#[A-D ][PV ]\d{4} ", first) else Kind.OTHER


def _may_be_rtcm(head: bytes) -> bool:
    # 0xD3 is also Windows-1252's Ó, but in a frame a byte below 4 follows it.
    return not head.startswith(_DOCUMENT_MAGIC) and bool(re.search(rb"\xd3[\0-\3]", head))
