"""Reads RINEX 2, 3 and 4 observation files as a stream of epochs.

Python only finds where each epoch begins and ends. The satellite records between are decoded
some thousands at a time. A damaged record or epoch is left out, and noted in the file's losses.

- A field that overflows, has slid or is no number costs that satellite in that epoch.
- A damaged epoch record, or a time out of order, costs that epoch. So does a wrong count of
  records, except in RINEX 3 and 4 where the next epoch's time shows that none can be another's.
- A file that ends early, or in zeros, is used up to its last whole epoch. A cut between two epochs
  shows only by `TIME OF LAST OBS`.
- A list of types whose count is wrong is used if the records fit it; otherwise that system is left
  out. In files joined end to end, each header applies from there on.
- The station stays at the first header's position, unless a new site (flag 3) moves it. A new
  antenna offset always counts. Epochs between "start moving" (flag 2) and a new site are left out,
  unless the file opens with that flag.

Lost lines that join the start of one epoch to the matching end of another cannot be seen.
"""

import math
from collections.abc import Generator, Iterator, Mapping

import numpy as np

from models.compiled import Flags, Integers, Records
from models.coordinates import is_on_earth
from models.errors import InputError
from models.formats.files import InputFile, Kind
from models.formats.rinex_blocks import (
    EVENTS,
    MOVING,
    NEW_SITE,
    POWER_FAILURE,
    Block,
    Scanner,
)
from models.formats.rinex_cells import FIELD_WIDTH, CellDecoder, in_metres
from models.formats.rinex_header import FIELDS_PER_LINE, Header
from models.observations import Epoch, StationInfo, Vector

_BATCH_LINES = 4000
_ROUGH_M = 15.0  # a receiver's own position, as headers have it, is seldom further off


class ObservationReader:
    """Iterating gives every epoch, and a StationInfo after each event that changes it.

    `glonass_channels` fills in for the header, and may grow while the file is read.
    """

    def __init__(self, file: InputFile, glonass_channels: Mapping[int, int]) -> None:
        file.require(Kind.RINEX_OBSERVATION)
        self.file = file
        self.unknown_signals = 0
        """How many values were passed over, for want of an MSM signal id or of their system."""
        self._glonass_channels = glonass_channels
        self._earlier: Header | None = None
        with file.open(only_start=True) as stream:
            scanner = Scanner(file, stream)
            self._header = scanner.header
            self.marker: str = scanner.header.marker
            self.info: StationInfo = scanner.header.info()
            for block in scanner.blocks():
                if block.flag not in EVENTS:
                    self.first_s: float = block.time_s
                    """The tag of the first epoch, which headers often misstate."""
                    return
                if not self._read_event(block):
                    break
        causes = [told.removeprefix(file.name).lstrip(",: ") for told in file.losses.warnings()]
        raise InputError("; ".join([f"{file.name}: holds no observations", *causes[:1]]))

    def follow(self, earlier: "ObservationReader") -> None:
        """Keep the marker where the station's file before left it, whatever this header says.

        Iterating then begins with the station's description.
        """
        self._earlier = earlier._header

    def __iter__(self) -> Iterator[Epoch | StationInfo]:
        self.file.losses.clear()
        with self.file.open() as stream:
            scanner = Scanner(self.file, stream)
            header = self._header = scanner.header
            if self._earlier:
                self._hold_marker(self._earlier.marker_m, f"the header of {self.file.stem}")
                yield header.info()
            decoder = CellDecoder(header, self.file.losses)
            batch: list[Block] = []
            has_lost = False
            for block in self._at_rest(scanner.blocks()):
                is_event = block.flag in EVENTS
                if not is_event:
                    batch.append(block)
                if batch and (is_event or block.line - batch[0].line > _BATCH_LINES):
                    has_lost = yield from self._epochs(batch, has_lost, scanner, decoder)
                    batch = []
                if is_event:
                    before = header.info()
                    if not self._read_event(block):
                        return
                    decoder.follow_header()
                    # As text, because a bias that is not given is NaN.
                    if repr(info := header.info()) != repr(before):
                        yield info
            if batch:
                yield from self._epochs(batch, has_lost, scanner, decoder)

    def _at_rest(self, blocks: Iterator[Block]) -> Iterator[Block]:
        """The blocks without the epochs in which the antenna is on its way to another site."""
        has_rested = is_moving = has_moved = False
        for block in blocks:
            if block.flag == MOVING and not is_moving:
                # Some receivers open every file so, a base's too.
                is_moving = has_moved = has_rested
                outcome = "left out up to a new site" if is_moving else "taken to be at rest"
                self.file.losses.add(
                    block.line, f"an event says that the antenna moves; its epochs are {outcome}"
                )
            is_moving &= block.flag != NEW_SITE
            if block.flag in EVENTS:
                yield block
            elif not is_moving:
                block.follows_loss |= has_moved
                has_rested, has_moved = True, False
                yield block

    def _read_event(self, block: Block) -> bool:
        """Give the header an event's records. False if the rest cannot be read for a fault."""
        header, losses = self._header, self.file.losses
        marker_m, is_placed, number = header.marker_m, header.info().position_m, block.line
        try:
            for number, line in enumerate(block.lines, block.first_line):
                if fault := header.read(line):
                    losses.add(number, fault)
            header.check()
            if block.flag != NEW_SITE:
                self._hold_marker(marker_m, f"line {block.line}")
            if is_placed and not header.info().position_m:
                raise ValueError("the antenna's position is not known from here on")
        except ValueError as error:
            losses.cut(number, error)
            return False
        if is_placed and (moved_m := math.dist(marker_m, header.marker_m)):
            losses.add(block.line, f"an event says that the station moved, by {moved_m:,.2f} m")
        return True

    def _hold_marker(self, marker_m: Vector, source: str) -> None:
        """Put the marker back: spliced and hourly files each have a rough position of their own."""
        if not is_on_earth(marker_m):
            return
        stated_m, self._header.marker_m = self._header.marker_m, marker_m
        if is_on_earth(stated_m) and (apart_m := math.dist(stated_m, marker_m)):
            text = f"another APPROX POSITION XYZ ({source}), {apart_m:,.2f} m from the first"
            if apart_m > _ROUGH_M:
                self.file.losses.add(None, f"{text}, is not used; is it the same station?")
            else:
                self.file.losses.remark("position", f"{text}, which stays in force")

    def _epochs(
        self, batch: list[Block], has_lost: bool, scanner: Scanner, decoder: CellDecoder
    ) -> Generator[Epoch, None, bool]:
        """The batch's epochs. `has_lost`, and the result, say that the epoch before was lost."""
        in_cycles, epochs, lost = self._decode(batch, scanner, decoder)
        self.unknown_signals = decoder.unknown_signals
        restarted = np.array([block.flag == POWER_FAILURE or block.follows_loss for block in batch])
        restarted |= np.concatenate([[has_lost], lost[:-1]])
        in_cycles["lock_s"][restarted[epochs]] = 0.0
        bounds = np.searchsorted(epochs, np.arange(len(batch) + 1)).tolist()
        channels = None
        for index in np.flatnonzero(~lost).tolist():
            if channels != self._glonass_channels:
                channels = dict(self._glonass_channels)
                cells = in_metres(in_cycles, scanner.header, channels)
            yield Epoch(batch[index].time_s, cells[bounds[index] : bounds[index + 1]])
        return bool(lost[-1])

    def _decode(
        self, batch: list[Block], scanner: Scanner, decoder: CellDecoder
    ) -> tuple[Records, Integers, Flags]:
        """The cells, the epoch of each, and which epochs are lost as a whole."""
        lines: list[bytes] = []
        for block in batch:
            lines += block.lines
        per_record = scanner.lines_per_record()
        counts = [len(block.lines) // per_record for block in batch]
        modern = scanner.header.version >= 3
        if modern:
            # One field more than any system has, to notice a header that lists too few.
            width = FIELD_WIDTH * (max(map(len, scanner.header.types.values())) + 1)
            padded = np.array(lines, f"S{width + 3}")
            names, text = padded.astype("S3"), padded.view(np.uint8).reshape(-1, width + 3)[:, 3:]
        else:
            width = FIELD_WIDTH * FIELDS_PER_LINE
            names = np.frombuffer(b"".join(block.names for block in batch), "S3")
            text = np.array(lines, f"S{width}").view(np.uint8).reshape(-1, width * per_record)
        epochs = np.repeat(np.arange(len(batch)), counts)
        doubted = np.array([block.is_doubted for block in batch])
        cells, cell_epochs, faults = decoder.decode_sound(
            names, text, width, epochs, doubted[epochs]
        )
        lost, starts = np.zeros(len(batch), np.bool_), np.cumsum([0, *counts])
        for record, field, cause in faults:
            block = batch[index := epochs[record]]
            line = block.first_line + int(record - starts[index]) * per_record
            line += 0 if modern else field // FIELDS_PER_LINE
            if not lost[index]:
                lost[index] = block.is_doubted or scanner.runs_on(block)
                cost = block.title if lost[index] else f"this record of {block.title}"
                self.file.losses.add(line, f"{cause}; {cost} is left out")
        return cells, cell_epochs, lost
