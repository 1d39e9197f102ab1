"""An epoch on its way from a master to a group of its rovers: selected, made, and delivered."""

import logging
import math
from collections.abc import Sequence

import numpy as np

from models.signals import LETTERS, PER_SYSTEM
from ntrip.rtcm import ObservationFormat
from vrs_server.config.mountpoints import Mountpoint
from vrs_server.core.relay import Relay
from vrs_server.core.rovers import Collector, Rover, VirtualEpoch
from vrs_server.engine.continuity import epoch_of
from vrs_server.engine.master import SAME_EPOCH_S, MasterEpoch, select
from vrs_server.engine.messages import Messages, legacy_signals
from vrs_server.engine.virtual import VirtualStation, observe
from vrs_server.network.corrected_epoch import CorrectedEpoch

log = logging.getLogger(__name__)

_FASTEST_STEP_S, _STEERED_S = 2 * SAME_EPOCH_S, 0.002


def is_due(mountpoint: Mountpoint, time_s: float, step_s: float | None) -> bool:
    """Whether an epoch is the one nearest to a multiple of the mountpoint's interval.

    Tags may be up to half a second off it, where a receiver does not steer its clock. `step_s` is
    the station's own interval, if it has shown one yet.
    """
    if not (interval_s := mountpoint.interval_s):
        return True
    if step_s is None:
        is_on_a_fast_grid = abs(math.remainder(time_s, _FASTEST_STEP_S)) < _STEERED_S
        step_s = _FASTEST_STEP_S if is_on_a_fast_grid else 1.0
    step_ms = round(1000 * min(max(step_s, _FASTEST_STEP_S), 1.0))
    return (round(1000 * time_s) + step_ms // 2) % round(1000 * interval_s) < step_ms


def awaiting(epoch: CorrectedEpoch, members: Sequence[Rover]) -> dict[VirtualStation, Rover]:
    """The rovers that have this master and no later epoch: a new master may be behind the old."""
    station, before_s = epoch.station, epoch.master.time_s - SAME_EPOCH_S
    return {
        base: rover
        for rover in members
        if isinstance(base := rover.base, VirtualStation)
        and base.source.master is station
        and base.delivered.time_s < before_s
    }


def send_epoch(epoch: CorrectedEpoch, mountpoint: Mountpoint, members: Sequence[Rover]) -> None:
    """Make and deliver the epoch of those rovers that are `awaiting` it."""
    station, time_s, form = epoch.station, epoch.master.time_s, mountpoint.observations
    if not ((rovers := awaiting(epoch, members)) and form):
        return
    for virtual in rovers:
        virtual.advance(time_s)
    wants_rtcm = any(not isinstance(r.sink, Collector) or r.sink.rtcm for r in rovers.values())
    is_legacy = wants_rtcm and form is ObservationFormat.LEGACY
    for view, virtuals in epoch.split(list(rovers)):
        master = _selected(mountpoint, view.master)
        master = legacy_signals(master) if is_legacy else master
        messages = Messages(station.number, master, form, view, virtuals) if wants_rtcm else None
        for batch in observe(master, virtuals, view, one_per_band=is_legacy):
            frames = messages.encode(batch) if messages else [b""] * len(batch.virtuals)
            for row, virtual in enumerate(batch.virtuals):
                rover = rovers[virtual]
                if isinstance(sink := rover.sink, Collector):
                    arrays = epoch_of(master, batch.values[:, row], batch.locks_s[row])
                    sink.epochs.append(VirtualEpoch(arrays, view, frames[row], virtual))
                elif sink.send(frames[row]):
                    rover.bytes_sent += len(frames[row])
                else:
                    rover.epochs_dropped += 1
                    virtual.announced.forget()
                    continue
                rover.epochs_sent += 1
                virtual.delivered = batch.delivered[row]


def send_frames(rovers: Sequence[Rover], frames: Sequence[bytes], now_s: float) -> None:
    """Pass a station's own frames to its rovers of a relay mountpoint."""
    for rover in rovers:
        if not isinstance(relay := rover.base, Relay):
            continue
        try:
            relay.send(frames, rover.send, now_s)
        except Exception:
            log.exception("rover %d: could not relay to it, so it is closed", rover.id)
            rover.sink.close()


def _selected(mountpoint: Mountpoint, master: MasterEpoch) -> MasterEpoch:
    """The epoch with only the mountpoint's systems, above its elevation mask."""
    if mountpoint.systems == LETTERS and not mountpoint.elevation_mask_deg:
        return master
    wanted = np.array([letter in mountpoint.systems for letter in LETTERS])
    lowest = math.sin(math.radians(mountpoint.elevation_mask_deg))
    kept = wanted[master.sky.sats // PER_SYSTEM] & (master.paths.directions[0, :, 2] >= lowest)
    return select(master, np.flatnonzero(kept[master.slots]))
