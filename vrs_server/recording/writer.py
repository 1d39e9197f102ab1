"""The thread that puts records on disk.

After a fault it drops records until the next opening, so no file has a hole in its middle.

It writes twice a second and does not sync, so a killed process loses under a second, and a power
cut what the operating system still held. After a fault it tries again every 10 s.
"""

import logging
import math
import shutil
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable
from typing import NamedTuple

from models.errors import InputError
from vrs_server.config.recording import RecordingConfig
from vrs_server.recording.copies import Copies
from vrs_server.recording.hours import Hour
from vrs_server.recording.notes import Note, Opening, ProductNote
from vrs_server.recording.records import FIRST_LINE, Kind, Record
from vrs_server.recording.retention import USES, Retention

WRITE_EVERY_S = 0.5
RETRY_S = 10.0
_PRUNE_EVERY_S = 30.0
_MOST_WAITING = 50_000  # some minutes of a national network
_CLOSING_S = 5.0

log = logging.getLogger(__name__)


class Entry(NamedTuple):
    """A record that waits to be written, with its folder and file."""

    hour: Hour
    file: str
    record: Record
    note: Callable[[], Note] | None
    """Gives the content, where that takes too long for the event loop."""


class Writer:
    """Writes queued records in its own thread, and removes old hours."""

    def __init__(self, config: RecordingConfig, copies: Copies) -> None:
        self.problem: str | None = None
        self.retention = Retention(config, copies)
        self._root = config.folder
        self._queue: deque[Entry] = deque()
        self._hour: Hour | None = None
        self._failed_s: float | None = None
        self._overflowed = False
        self._uncopied: set[str] = set()
        self._pruned_s = -math.inf
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="recording", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._stop.set()
        self._thread.join(_CLOSING_S)

    def put(self, entry: Entry) -> None:
        """Queue a record. After an overflow, records are dropped until the next opening."""
        self._overflowed &= entry.record.kind is not Kind.OPENING
        if len(self._queue) >= _MOST_WAITING:
            self._overflowed = True
            self._fail("the disk does not keep up")
        if not self._overflowed:
            self._queue.append(entry)

    def take_retry(self) -> bool:
        """True once after each fault, when it is time for a new opening."""
        if self._failed_s is None or time.monotonic() - self._failed_s < RETRY_S:
            return False
        self._failed_s = None
        return True

    def _run(self) -> None:
        is_last = False
        while not is_last:
            is_last = self._stop.wait(WRITE_EVERY_S)
            try:
                self._write([self._queue.popleft() for _ in range(len(self._queue))])
                if time.monotonic() - self._pruned_s > _PRUNE_EVERY_S:
                    self._prune()
            except Exception as error:  # the service must go on, and so must the tries
                if not isinstance(error, OSError | InputError):
                    log.exception("recording: internal error")
                self._hour = None
                self._fail(getattr(error, "strerror", None) or str(error))

    def _write(self, entries: list[Entry]) -> None:
        batch: defaultdict[str, list[bytes]] = defaultdict(list)
        for entry in entries:
            if entry.record.kind is Kind.OPENING:
                self._append(batch)
                self._open(entry)
            elif entry.hour == self._hour:
                batch[entry.file].append(self._pack(entry))
        self._append(batch)

    def _open(self, entry: Entry) -> None:
        self._root.mkdir(parents=True, exist_ok=True)
        self._hour = None
        self._prune()
        entry.hour.folder.mkdir()
        self._hour = entry.hour
        try:
            self._append({entry.file: [self._pack(entry)]})
        except OSError:
            shutil.rmtree(entry.hour.folder, ignore_errors=True)
            raise

    def _pack(self, entry: Entry) -> bytes:
        if entry.note is None:
            return entry.record.pack()
        note = entry.note()
        for product in note.products if isinstance(note, Opening) else [note]:
            if isinstance(product, ProductNote):
                self._uncopied.discard(product.name)
                for reading in product.readings:
                    if reading.files is None:
                        self._uncopied.add(product.name)
                    for file in reading.files or ():
                        (entry.hour.folder / f"{file.digest}{USES}").touch()
        return entry.record._replace(content=note.pack()).pack()

    def _append(self, batch: dict[str, list[bytes]]) -> None:
        if not (self._hour and batch):
            return
        for name, parts in batch.items():
            with (self._hour.folder / name).open("ab") as stream:
                stream.write(b"".join(parts if stream.tell() else [FIRST_LINE, *parts]))
        batch.clear()
        if not self._overflowed:
            names = ", ".join(sorted(self._uncopied))
            self._report(f"recording without a copy of the product {names}" if names else None)

    def _prune(self) -> None:
        self._pruned_s = time.monotonic()
        if not self.retention.enforce(self._hour):
            raise InputError("recording.max_gigabytes does not hold one hour and its products")

    def _fail(self, cause: str) -> None:
        self._failed_s = time.monotonic()
        self._report(f"not recording: {cause}")

    def _report(self, problem: str | None) -> None:
        if problem != self.problem:
            log.warning("%s: %s", self._root, problem or "recording again")
        self.problem = problem
