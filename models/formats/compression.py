"""Takes the wrappers off a file: gzip, .Z, zip, Hatanaka and Unicode, nested in any order.

Everything streams or goes through a temporary file, so memory does not grow with the input.
Each layer is metered, so that a decompression bomb is refused in its first megabytes.

A file may unpack to 16 GiB, and past 32 MiB to 100 times its size. A zip may hold 2,000 files,
without bzip2 or LZMA. A plain or .Z file that is cut between two records reads as a shorter one.
"""

import codecs
import contextlib
import gzip
import importlib.resources
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import ncompress

from models.errors import InputError
from models.formats.compact_rinex import copy_sound_epochs
from models.formats.losses import Losses, NoLosses
from models.formats.text import marked_encoding

HEAD_BYTES = 4096
LARGEST_BYTES = 16 << 30
"""A day of 1 Hz RINEX with 50 satellites and 20 observables each is 1.3 GiB."""
LARGEST_RATIO = 100
"""The most that any layer may expand over the bytes on disk. Hatanaka in gzip reaches ten."""
ANY_RATIO_BYTES = 32 << 20
"""Content up to this size may expand by any ratio, as small grids that are mostly blank do."""
MOST_MEMBERS = 2000
_BUFFER_BYTES = 1 << 16
_DEEPEST = 8
_ENDS_IN_RETURN = re.compile(rb"[ -~]{60,80}\r[ -~]")  # the line ends of old Macs
_ZIP_MAGIC = (b"PK\x03\x04", b"PK\x05\x06")


class ArchiveError(InputError):
    """A file cannot be opened or unpacked, so nothing that came out of it can be trusted."""


class _Source(io.RawIOBase):
    """Bytes from a function, whose failures become InputError wherever they are read."""

    def __init__(
        self, name: str, read: Callable[[int], bytes], check_size: Callable[[int], None]
    ) -> None:
        self._name, self._read, self._check_size = name, read, check_size
        self._size_bytes = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        with _reporting(self._name):
            block = self._read(len(buffer))
        self._size_bytes += len(block)
        self._check_size(self._size_bytes)
        buffer[: len(block)] = block
        return len(block)


class _Sink:
    """Writes to a file until it is too large."""

    def __init__(self, file: IO[bytes], check_size: Callable[[int], None]) -> None:
        self._file, self._check_size = file, check_size
        self.flush = file.flush

    def write(self, block: bytes) -> int:
        self._check_size(self._file.tell() + len(block))
        return self._file.write(block)


class Unpacker(contextlib.ExitStack):
    """A file opened layer by layer. `stream` is the content of the innermost layer so far."""

    stream: io.BufferedReader
    fraction_read: Callable[[], float]

    def __init__(self, name: str) -> None:
        super().__init__()
        self._name = name
        self._on_disk: IO[bytes] | None = None
        self._reached_bytes = 0

    def unpack(self, path: Path, members: tuple[str, ...]) -> None:
        """Unwrap the file down to its content, entering the zip members that `members` names.

        It stops at a zip archive for which `members` has no further name.
        """
        with _reporting(self._name):
            file = self.enter_context(path.open("rb"))
            self._on_disk = file
            self._use_file(file)
            for _ in range(_DEEPEST):
                head = self.head()
                if head.startswith(b"\x1f\x8b"):
                    self._use(self.enter_context(gzip.GzipFile(fileobj=self.stream)).read)
                elif head.startswith(b"\x1f\x9d"):
                    self._spool(ncompress.decompress)
                elif head.startswith(_ZIP_MAGIC) and members:
                    self._enter_member(members[0])
                    members = members[1:]
                elif head.startswith(codecs.BOM_UTF8):
                    self._use_without_mark()
                elif (encoding := marked_encoding(head)) and _starts_with_text(head, encoding):
                    self._recode(encoding)
                elif b"\n" not in head and _ENDS_IN_RETURN.match(head):
                    self._use_line_feeds()
                else:
                    return
        raise ArchiveError(f"{self._name}: is compressed more than {_DEEPEST} times over")

    def head(self) -> bytes:
        return self.stream.peek(HEAD_BYTES)[:HEAD_BYTES]

    def members(self) -> list[str] | None:
        """The files in the content, if that is a zip archive."""
        if not self.head().startswith(_ZIP_MAGIC):
            return None
        with _reporting(self._name):
            return [name for name in self._archive().namelist() if not name.endswith("/")]

    def is_hatanaka(self) -> bool:
        return b"CRINEX VERS" in self.head()[:82]

    def expand_hatanaka(self, losses: Losses | None = None, most_epochs: int | None = None) -> None:
        """Pipe through the hatanaka package's program; its Python API holds all in memory."""
        self.limit_lines(losses := losses or NoLosses(self._name))
        losses.is_expanded = True
        with _reporting(self._name):
            compact = self._spool(
                lambda source, sink: copy_sound_epochs(source, sink.write, losses, most_epochs)
            )
            os.lseek(compact.fileno(), 0, os.SEEK_SET)
            complaints = self._temporary_file()
            process = self.enter_context(
                subprocess.Popen(
                    [_crx2rnx(), "-"], stdin=compact, stdout=subprocess.PIPE, stderr=complaints
                )
            )
        self.callback(process.kill)

        def read(size: int) -> bytes:
            assert process.stdout is not None
            block = process.stdout.read(size)
            if len(block) < size and process.wait() != 0:
                # The damage passed our checks, so the values given so far may be wrong too.
                complaints.seek(0)
                cause = " ".join(complaints.read(160).decode("ascii", "replace").split())
                raise ArchiveError(f"{self._name}: Hatanaka data cut short or damaged: {cause!r}")
            return block

        self._use(read)

    def limit_lines(self, losses: Losses | None = None) -> None:
        """End at an overlong line, which would fill the memory. Zeros from a disk are shortened."""
        source, losses = self.stream, losses or NoLosses(self._name)
        has_ended = False

        def read(size: int) -> bytes:
            nonlocal has_ended
            block = b"" if has_ended else source.read(size)
            if len(block) >= _BUFFER_BYTES and b"\n" not in block:
                if not block.strip(b"\0"):
                    return b"\0"
                losses.cut(None, f"at a line of over {_BUFFER_BYTES >> 10} KiB")
                has_ended = True
                return b""
            return block

        self._use(read)

    def _check_size(self, size_bytes: int) -> None:
        assert self._on_disk is not None
        offset = os.lseek(self._on_disk.fileno(), 0, os.SEEK_CUR)
        self._reached_bytes = max(self._reached_bytes, offset)
        if size_bytes > max(ANY_RATIO_BYTES, LARGEST_RATIO * self._reached_bytes):
            raise ArchiveError(
                f"{self._name}: unpacks to over {LARGEST_RATIO} times its size; "
                "if you trust it, unpack it yourself"
            )
        if size_bytes > max(LARGEST_BYTES, self._reached_bytes):
            raise ArchiveError(f"{self._name}: unpacks to over {LARGEST_BYTES >> 30} GiB")

    def _use(self, read: Callable[[int], bytes]) -> None:
        self.stream = io.BufferedReader(_Source(self._name, read, self._check_size), _BUFFER_BYTES)
        self._file: IO[bytes] | None = None

    def _use_file(self, file: IO[bytes]) -> None:
        self._use(file.read)
        self._file = file
        size_bytes = max(os.fstat(file.fileno()).st_size, 1)
        # The descriptor's offset also follows a child process that reads from it.
        self.fraction_read = lambda: os.lseek(file.fileno(), 0, os.SEEK_CUR) / size_bytes

    def _use_without_mark(self) -> None:
        self.stream.read(len(codecs.BOM_UTF8))
        self._use(self.stream.read)

    def _use_line_feeds(self) -> None:
        source = self.stream
        self._use(lambda size: source.read(size).replace(b"\r", b"\n"))

    def _temporary_file(self) -> IO[bytes]:
        return self.enter_context(tempfile.TemporaryFile())

    def _spool(self, convert: Callable[[IO[bytes], _Sink], object]) -> IO[bytes]:
        spool = self._temporary_file()
        convert(self.stream, _Sink(spool, self._check_size))
        spool.seek(0)
        self._use_file(spool)
        return spool

    def _recode(self, encoding: str) -> None:
        def convert(source: IO[bytes], target: _Sink) -> None:
            blocks = iter(lambda: source.read(_BUFFER_BYTES), b"")
            for text in codecs.iterdecode(blocks, encoding):
                target.write(text.encode("latin-1", "replace"))  # one byte a column

        self._spool(convert)

    def _seekable(self) -> IO[bytes]:
        return self._file or self._spool(shutil.copyfileobj)

    def _archive(self) -> zipfile.ZipFile:
        archive = self.enter_context(zipfile.ZipFile(self._seekable()))
        if len(archive.infolist()) > MOST_MEMBERS:
            raise ArchiveError(f"{self._name}: holds over {MOST_MEMBERS} files")
        # zipfile gives no more than is declared. The sum also catches members that overlap.
        self._check_size(sum(entry.file_size for entry in archive.infolist()))
        return archive

    def _enter_member(self, name: str) -> None:
        archive = self._archive()
        entry = archive.getinfo(name)
        if entry.flag_bits & 1:
            raise ArchiveError(f"{self._name}: is protected by a password")
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            # zipfile expands a block of bzip2 or LZMA whole, however large it turns out.
            raise ArchiveError(f"{self._name}: is zipped with a method other than Deflate")
        member = self.enter_context(archive.open(entry))
        self._use(member.read)
        self.fraction_read = lambda: member.tell() / max(entry.file_size, 1)


def _crx2rnx() -> str:
    name = "crx2rnx.exe" if sys.platform == "win32" else "crx2rnx"
    return str(importlib.resources.files("hatanaka.bin") / name)


def _starts_with_text(head: bytes, encoding: str) -> bool:
    """Whether the bytes read as text. A binary log may open with a byte-order mark by chance."""
    return max(head[:64].decode(encoding, "replace"), default="") <= "\xff"


@contextlib.contextmanager
def _reporting(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except EOFError:
        raise ArchiveError(f"{name}: the compressed data is cut short") from None
    except UnicodeError as error:
        raise ArchiveError(f"{name}: the text is cut short or damaged ({error})") from None
    except zipfile.BadZipFile as error:
        raise ArchiveError(f"{name}: the zip archive is cut short or damaged ({error})") from None
    except (OSError, zlib.error, ValueError, RuntimeError, KeyError) as error:
        if isinstance(error, OSError) and error.strerror:
            raise ArchiveError(f"{name}: cannot be read: {error.strerror}") from None
        raise ArchiveError(f"{name}: cannot be unpacked: {' '.join(str(error).split())}") from None
