"""Turns the satellite records of many RINEX epochs into cells at once."""

import functools
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from models.compiled import Bytes, Flags, Floats, Integers, Records, compiled
from models.formats.losses import Losses, NoLosses
from models.formats.rinex_beidou import BeidouBands
from models.formats.rinex_header import FIELDS_PER_LINE, Header
from models.formats.rinex_types import CODE, DOPPLER, PHASE, STRENGTH, Layout, layout
from models.observations import empty_cells
from models.signals import (
    BANDS,
    LETTERS,
    LIGHT_M_S,
    NO_CHANNEL,
    PER_SYSTEM,
    SATELLITES,
    System,
    frequencies_hz,
    satellite_name,
    satellite_named,
    system_of,
)

FIELD_WIDTH = 16
"""F14.3, the loss-of-lock digit and the signal-strength digit."""
_SLIP, _HALF_CYCLE = 1, 2
_LARGEST_DOPPLER_HZ = 1e5  # also bounds a strength in a receiver's own units
_LEAST_CODE_M, _CODES_APART_M = 1e6, 1000.0
_MOST_MISFITS = 0.02
_NAME = re.compile(r"[A-Z ][ 0-9][0-9]")
_satellite_named = functools.cache(satellite_named)


class RecordError(ValueError):
    """A fault in one field of one record."""

    def __init__(self, cause: str, record: int, field: int = 0) -> None:
        super().__init__(cause)
        self.record, self.field = record, field


class Fault(NamedTuple):
    """Why a record is left out."""

    record: int
    field: int
    cause: str


class CellDecoder:
    """Decodes records by the header's types. Faults of the header itself go to `losses`."""

    def __init__(self, header: Header, losses: Losses | None = None) -> None:
        self.unknown_signals = 0
        self._header, self._losses = header, losses or NoLosses("RINEX")
        # By satellite and band: the signal that last had RINEX 2's phase, or 0.
        self._phase_owners = np.zeros((SATELLITES, 3), np.int64)
        self._beidou = BeidouBands()
        self._layouts: list[Layout] = []
        self._unfit_types: list[list[str]] = []

    def follow_header(self) -> None:
        """Call it when the header has changed."""
        self._layouts = []

    def decode(self, names: Records, text: Bytes, epochs: Integers) -> tuple[Records, Integers]:
        """As `decode_sound`, but the first faulty record raises RecordError."""
        width = text.shape[1] if self._header.version >= 3 else FIELD_WIDTH * FIELDS_PER_LINE
        doubted = np.zeros(len(names), np.bool_)
        cells, cell_epochs, faults = self.decode_sound(names, text, width, epochs, doubted)
        if faults:
            raise RecordError(faults[0].cause, faults[0].record, faults[0].field)
        return cells, cell_epochs

    def decode_sound(
        self, names: Records, text: Bytes, line_width: int, epochs: Integers, doubted: Flags
    ) -> tuple[Records, Integers, list[Fault]]:
        """The sorted cells, with phase and rate still in cycles, each one's epoch, and the faults.

        Each record has its satellite's name, a row of `text` with its fields, and its epoch. The
        values of a `doubted` one must also be of the size that their types have.
        """
        sats, type_counts, faults = self._satellites(names)
        values, flags, bad_fields = _fields(text, line_width, type_counts)
        unfit = self._under_unfit_types(sats, values, bad_fields)
        for record in np.flatnonzero((bad_fields >= 0) & ~unfit).tolist():
            field = int(bad_fields[record])
            cause = _field_fault(text[record], field, type_counts[record])
            faults.setdefault(record, Fault(record, field, cause))
        for record in np.flatnonzero(self._implausible(sats, values, doubted & ~unfit)).tolist():
            faults.setdefault(record, Fault(record, 0, "the values do not fit their types"))
        values[list(faults)] = values[unfit] = np.nan
        self.unknown_signals += int(np.isfinite(values[sats < 0]).sum())
        keys = np.where(sats >= 0, epochs * SATELLITES + sats, -1 - np.arange(len(sats)))
        repeated, contradicted = _repeated(keys, text)
        for record in np.flatnonzero(contradicted).tolist():
            cause = f"{satellite_name(sats[record])} has two different records"
            faults.setdefault(record, Fault(record, 0, cause))
        usable = (sats >= 0) & ~repeated
        self._lay_out(sats, values, usable)
        parts, part_epochs = list[Records](), []
        for system, fields in enumerate(self._layouts):
            rows = np.flatnonzero(usable & (sats // PER_SYSTEM == system))
            if parts and not len(rows):
                continue
            cells, records = self._cells(fields, sats[rows], values[rows], flags[rows])
            parts.append(cells)
            part_epochs.append(epochs[rows[records]])
        # Opaque items copy many times faster than records, and keep their padding.
        dtype = parts[0].dtype
        joined = np.concatenate([part.view(f"V{dtype.itemsize}") for part in parts])
        cell_epochs = np.concatenate(part_epochs)
        order = np.argsort(cell_epochs * SATELLITES + joined.view(dtype)["sat"], kind="stable")
        return joined[order].view(dtype), cell_epochs[order], sorted(faults.values())

    def _lay_out(self, sats: Integers, values: Floats, usable: Flags) -> None:
        header = self._header
        if header.version < 3:
            rows = np.flatnonzero(usable & (sats // PER_SYSTEM == int(System.BEIDOU)))
            if len(rows) and self._beidou.measure(header.types[""], sats[rows], values[rows]):
                self._layouts = []
        if not self._layouts:
            self._layouts = [layout(header, system, self._beidou.signals) for system in System]

    def _under_unfit_types(self, sats: Integers, values: Floats, bad_fields: Integers) -> Flags:
        """The records whose list of types is miscounted, and does not fit their columns either."""
        unfit = np.zeros(len(sats), np.bool_)
        for letter, miscount in self._header.miscounts().items():
            types = self._header.types[letter]
            own = sats // PER_SYSTEM == LETTERS.find(letter) if letter else sats >= 0
            if not (own := own & (sats >= 0)).any():
                continue
            wrong = (bad_fields[own] >= len(types)) | self._implausible(sats, values, own)[own]
            if types in self._unfit_types or wrong.mean() > _MOST_MISFITS:
                if types not in self._unfit_types:
                    self._unfit_types.append(types)
                    cause = f"{miscount}, and the records do not fit the list; they are left out"
                    self._losses.add(None, cause)
                unfit |= own
            else:
                self._losses.remark(f"types {letter}", f"{miscount}; the records fit the list")
        return unfit

    def _implausible(self, sats: Integers, values: Floats, judged: Flags) -> Flags:
        """Which `judged` records have a value of another quantity's size, or codes far apart."""
        header, wrong = self._header, np.zeros(len(sats), np.bool_)
        for system in System if judged.any() else ():
            letter = system.letter if header.version >= 3 else ""
            types = header.types.get(letter, [])
            rows = np.flatnonzero(judged & (sats // PER_SYSTEM == int(system)))
            default = header.scales.get((letter, ""), 1)
            scales = [header.scales.get((letter, name), default) for name in types]
            own = values[rows, : len(types)] / np.array(scales, float)
            small = own[:, [name[0] in "DS" for name in types]]
            codes_m = own[:, [name[0] in "CP" for name in types]]
            lowest_m = np.fmin.reduce(codes_m, axis=1, initial=np.inf)
            highest_m = np.fmax.reduce(codes_m, axis=1, initial=-np.inf)
            wrong[rows] = (np.abs(small) > _LARGEST_DOPPLER_HZ).any(axis=1)
            wrong[rows] |= (highest_m > lowest_m + _CODES_APART_M) | (lowest_m < _LEAST_CODE_M)
        return wrong

    def _satellites(self, names: Records) -> tuple[Integers, Integers, dict[int, Fault]]:
        """Each record's satellite, or -1 if it is none of ours, its number of types, and faults."""
        header = self._header
        # Whole numbers sort many times faster than text.
        numbers, inverse = np.unique(names.astype("S4").view(np.uint32), return_inverse=True)
        sats, type_counts, faults = [], [], dict[int, Fault]()
        for index, raw in enumerate(numbers.view("S4").tolist()):
            name, sat, types, cause = raw.decode("latin-1"), None, None, None
            if _NAME.fullmatch(name):
                letter = name[0].strip() or header.system
                types = header.types.get(letter if header.version >= 3 else "")
                sat = _satellite_named(letter + name[1:])
                if not types and sat is not None:
                    cause = f"the header lists no observation types for {name}"
            else:
                cause = f"expected a satellite but found {name!r}"
            if cause:
                records = np.flatnonzero(inverse == index).tolist()
                faults |= {record: Fault(record, 0, cause) for record in records}
            sats.append(-1 if sat is None else sat)
            type_counts.append(len(types) if types else 999)
        return np.array(sats, np.int64)[inverse], np.array(type_counts, np.int64)[inverse], faults

    def _cells(
        self, fields: Layout, sats: Integers, values: Floats, flags: Bytes
    ) -> tuple[Records, Integers]:
        self.unknown_signals += int(np.isfinite(values[:, np.flatnonzero(fields.unused)]).sum())
        for own, second in fields.second_codes:
            values[:, own] = np.fmax(values[:, own], values[:, second])
        measured = values[:, fields.fields] / fields.scales  # by record, signal and quantity
        lock_flags = flags[:, fields.fields[:, PHASE]]
        for rivals in fields.rivals if len(sats) else ():
            self._award_phase(fields.signals, rivals, sats, measured, lock_flags)
        present = np.isfinite(measured)
        records, slots = np.nonzero(
            present[..., CODE] | present[..., PHASE] | present[..., DOPPLER]
        )
        measured, lock_flags = measured[records, slots], lock_flags[records, slots]
        cells = empty_cells(len(records))
        cells["sat"], cells["signal"] = sats[records], fields.signals[slots]
        cells["code_m"], cells["cn0_dbhz"] = measured[:, CODE], measured[:, STRENGTH]
        cells["phase_m"], cells["rate_m_s"] = measured[:, PHASE], -measured[:, DOPPLER]
        cells["lock_s"][lock_flags & _SLIP != 0] = 0.0
        cells["half_cycle"] = lock_flags & _HALF_CYCLE != 0
        if self._header.version < 3:
            # There the bit means the opposite of the header's wavelength factor.
            bands = BANDS[cells["sat"] // PER_SYSTEM, cells["signal"]]
            halved = self._header.half_wavelength[cells["sat"], np.minimum(bands, 2) - 1]
            cells["half_cycle"] ^= halved & (bands <= 2) & np.isfinite(cells["phase_m"])
        return cells, records

    def _award_phase(
        self,
        signals: Integers,
        rivals: tuple[int, int],
        sats: Integers,
        measured: Floats,
        lock_flags: Bytes,
    ) -> None:
        """Assign a band's phase, Doppler and strength to one of its two codes, in place.

        RINEX 2 has both a C and a P code on a band, but only one of each of the others.
        """
        first, second = rivals
        has_code = np.isfinite(measured[:, :, CODE])
        owners = np.select([has_code[:, first], has_code[:, second]], signals[[first, second]], 0)
        band = BANDS[sats[0] // PER_SYSTEM, signals[first]]
        has_phase = np.isfinite(measured[:, first, PHASE])
        changed = _follow_owners(sats, owners, has_phase, self._phase_owners, band, signals[first])
        for slot in rivals:
            lost = owners != signals[slot]
            measured[lost, slot, PHASE:] = np.nan
            # The two signals' phases may differ by a quarter of a cycle.
            lock_flags[changed, slot] |= _SLIP
            lock_flags[lost, slot] = 0


def in_metres(cells: Records, header: Header, glonass_channels: Mapping[int, int]) -> Records:
    """A copy of cells from `decode`, with GLONASS channels and with cycles turned into metres."""
    channels = header.channels.copy()
    for sat, channel in glonass_channels.items():
        if channels[sat] == NO_CHANNEL and system_of(sat) is System.GLONASS:
            channels[sat] = channel
    cells = cells.view(np.uint8).copy().view(cells.dtype)
    cells["channel"] = channels[cells["sat"]]
    wavelengths_m = LIGHT_M_S / frequencies_hz(cells)
    cells["phase_m"] *= wavelengths_m
    cells["rate_m_s"] *= wavelengths_m
    return cells


def _repeated(keys: Integers, text: Bytes) -> tuple[Flags, Flags]:
    """The records to drop, and those among them that are lost for differing from a twin.

    A satellite's second record in an epoch is dropped, and its first too if they differ.
    """
    order = np.argsort(keys, kind="stable")
    twins = np.flatnonzero(np.diff(keys[order]) == 0)
    earlier, later = order[twins], order[twins + 1]
    differing = earlier[(text[earlier] != text[later]).any(axis=1)]
    contradicted = np.isin(keys, keys[differing]) if len(differing) else np.zeros(len(keys), bool)
    repeated = contradicted.copy()
    repeated[later] = True
    return repeated, contradicted


def _fields(text: Bytes, line_width: int, type_counts: Integers) -> tuple[Floats, Bytes, Integers]:
    """Values and loss-of-lock digits by record and field, and each record's first bad field or -1.

    There is one more field than the text has, which is always missing.
    """
    shape = (len(text), text.shape[1] // FIELD_WIDTH + 1)
    values, flags = np.full(shape, np.nan), np.zeros(shape, np.uint8)
    per_line = line_width // FIELD_WIDTH
    return values, flags, _parse(np.ascontiguousarray(text), per_line, type_counts, values, flags)


def _field_fault(text: Bytes, field: int, type_count: int) -> str:
    if field >= type_count:
        return "there are more observations than the header has types"
    found = text[field * FIELD_WIDTH :][:FIELD_WIDTH].tobytes().strip(b" \0\r\n")
    return f"the observation {found.decode('latin-1')!r} is cut short or is no F14.3 number"


@compiled
def _parse(
    text: Bytes, per_line: int, type_counts: Integers, values: Floats, flags: Bytes
) -> Integers:
    """Fill in the values that are not blank or zero. Gives each record's first bad field, or -1.

    The point must be in its column: a line that slid sideways would give plausible numbers. So
    would one whose first digits a disk has zeroed, so a control character must end its line.
    """
    bad_fields = np.full(text.shape[0], -1, np.int64)
    for record in range(text.shape[0]):
        has_ended = False
        for field in range(text.shape[1] // FIELD_WIDTH):
            start = field * FIELD_WIDTH
            has_ended &= field % per_line != 0
            thousandths, sign, point, last, is_bad = 0, 1, -1, -1, False
            for column in range(14):
                char = text[record, start + column]
                if char <= 32:
                    has_ended |= char < 32
                    continue
                is_bad |= has_ended or (last >= 0 and last != column - 1)
                if 48 <= char <= 57:
                    thousandths = 10 * thousandths + (char - 48)
                elif char == 46 and point < 0:
                    point = column
                elif char == 45 and last < 0:
                    sign = -1
                else:
                    is_bad = True
                last = column
            flag = text[record, start + 14]
            if 48 <= flag <= 57:
                flags[record, field] = flag - 48
            elif flag > 32:
                is_bad = True
            has_ended |= flag < 32
            if thousandths:
                is_bad |= point != 10 or last != 13 or field >= type_counts[record]
                values[record, field] = sign * thousandths / 1000.0
            if is_bad:
                bad_fields[record] = field
                break
    return bad_fields


@compiled
def _follow_owners(
    sats: Integers, owners: Integers, has_phase: Flags, last: Integers, band: int, default: int
) -> Flags:
    """Fill in `owners`, the signal that each phase belongs to, and mark where it changes.

    A phase that comes without any code stays with the satellite's previous signal.
    """
    changed = np.zeros(len(sats), np.bool_)
    for record in range(len(sats)):
        before = last[sats[record], band]
        if owners[record] == 0:
            owners[record] = before if before else default
        if has_phase[record]:
            changed[record] = before != 0 and before != owners[record]
            last[sats[record], band] = owners[record]
    return changed
