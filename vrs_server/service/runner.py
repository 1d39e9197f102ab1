"""The core on the event loop: this reads the clock for it, records its input, and wakes it."""

import asyncio
import math
from collections.abc import Callable, Iterable
from typing import NoReturn

from vrs_server.config.mountpoints import Mountpoint
from vrs_server.core.datum import Datum
from vrs_server.core.processor import Processor
from vrs_server.engine.station import Station
from vrs_server.recording.recent_input import RecentInput
from vrs_server.recording.recorder import Recorder
from vrs_server.recording.records import LOAD, Kind
from vrs_server.recording.resumption import Resumption
from vrs_server.recording.saved_state import SavedState
from vrs_server.service.load import Load, LoadState

_BEAT_S, _BEATS_PER_REVIEW = 0.25, 4
_STALL_S = 0.3  # a beat that is later than this shows that sockets have gone unread


class Runner:
    """Until `run` is running there are no timers, and each call sends all that is ready."""

    def __init__(self, core: Processor, clock: Callable[[], float]) -> None:
        self.core, self.clock = core, clock
        self.recorder: Recorder | None = None
        self.recent: RecentInput | None = None
        self.on_received: Callable[[Station], None] = lambda station: None
        """Called when the core has taken in a station's frames."""
        self.load = Load()
        self._listened_s = math.inf
        """On the loop's clock: when the last beat came, or a stall was last excused."""
        self._resumption: Resumption | None = None
        self._loop: asyncio.AbstractEventLoop | None = None
        self._deadline: asyncio.Handle | None = None
        self._next_turn: asyncio.Handle | None = None

    async def run(self) -> NoReturn:
        """Look for silent stations once a second, and keep the timers, until cancelled."""
        self._loop = asyncio.get_running_loop()
        try:
            while True:
                for _ in range(_BEATS_PER_REVIEW):
                    self._listened_s = self._loop.time()
                    await asyncio.sleep(_BEAT_S)
                    self._judge_load()
                self.flush()
                self._excuse_stall()
        finally:
            for handle in filter(None, (self._deadline, self._next_turn)):
                handle.cancel()
            self._loop = self._deadline = self._next_turn = None

    def receive_frames(self, station: Station, frames: list[bytes], gps_s: float | None) -> None:
        """The frames of one read. `gps_s` is as in `Processor.receive_frames`."""
        now_s = self._excuse_stall()
        if self.recorder:
            self.recorder.note(Kind.FRAMES, now_s, station, b"".join(frames), gps_s)
        (self._resumption or self.core).receive_frames(station, frames, now_s, gps_s)
        self._flush(now_s)
        if self.recent and gps_s and not self.is_running_in:
            self.recent.note(station, frames, gps_s)
        if not self.is_running_in:
            self.on_received(station)

    def change_stream(self, station: Station) -> None:
        now_s = self.clock()
        if self.recorder:
            self.recorder.note(Kind.TAKEOVER, now_s, station)
        self.core.change_stream(station, now_s)
        if self.recent:
            self.recent.start_from(station)

    def remove_station(self, station: Station) -> None:
        """Take a station out for good. Not while `is_running_in`."""
        now_s = self.clock()
        if self.recorder:
            self.recorder.remove(station, now_s)
        if self._resumption:
            self._resumption.forget(station)
        self.core.remove_station(station, now_s)

    def offer(self, mountpoints: Iterable[Mountpoint], datum: Datum) -> None:
        if self.recorder and datum.frame != self.core.datum.frame:
            self.recorder.change_frame(datum.frame)
        self.core.offer(mountpoints, datum)

    def pause_network(self, is_paused: bool) -> None:
        self.core.network.is_paused = is_paused
        self._tell_load(self.clock(), 0.0)

    @property
    def is_running_in(self) -> bool:
        """Whether the core is busy with a saved state, and takes no live epoch yet."""
        return bool(self._resumption and self._resumption.is_running_in)

    def begin_resumption(self, state: SavedState) -> None:
        """Begin a run-in, which `step_resumption` must then take to its end."""
        now_s = self.clock()
        if self.recorder:
            self.recorder.note(Kind.RESUMPTION, now_s, later=lambda: state)
        self._resumption = Resumption(self.core, state, now_s)
        if self.recent:  # or the next restart would run its old epochs and its new ones together
            self._resumption.on_cold = self.recent.start_from

    def step_resumption(self) -> None:
        if self.recorder:
            self.recorder.note(Kind.RESUMPTION, self.clock())
        if self._resumption:
            self._resumption.step()

    def flush(self) -> None:
        """Have the core review its stations, and send what is ready."""
        self._recorded_flush(Kind.REVIEW, self._excuse_stall())

    def _excuse_stall(self) -> float:
        """Tell the core if the loop has been held up. Gives the time now."""
        now_s = self.clock()
        if self._loop and (stall_s := self._loop.time() - self._listened_s - _BEAT_S) > _STALL_S:
            self._listened_s += stall_s
            self.load.stalled_s += stall_s
            self._tell_load(now_s, stall_s)
        return now_s

    def _judge_load(self) -> None:
        now_s = self._excuse_stall()
        self.load.judge(self.core.take_backlog(), now_s)
        if self.core.network.is_slowed != (self.load.state is not LoadState.NORMAL):
            self._tell_load(now_s, 0.0)

    def _tell_load(self, now_s: float, stall_s: float) -> None:
        network = self.core.network
        network.is_slowed = self.load.state is not LoadState.NORMAL
        if self.recorder:
            content = LOAD.pack(stall_s, network.is_slowed, network.is_paused)
            self.recorder.note(Kind.LOAD, now_s, content=content)
        self.core.excuse(stall_s, now_s)

    def _recorded_flush(self, kind: Kind, now_s: float) -> None:
        if self.recorder:
            self.recorder.note(kind, now_s)
        self._flush(now_s)

    def _flush(self, now_s: float) -> None:
        if self.is_running_in:
            return
        self.core.flush(now_s, in_turns=self._loop is not None)
        if self._next_turn is None:
            self._take_turn()
        # Deadlines come in order, and each flush asks for the next.
        if self._loop and self._deadline is None and (due_s := self.core.due_s) is not None:
            self._deadline = self._loop.call_later(due_s - self.clock(), self._wake, due_s)

    def _wake(self, due_s: float) -> None:
        self._deadline = None
        self._recorded_flush(Kind.DEADLINE, max(self._excuse_stall(), due_s))

    def _take_turn(self) -> None:
        """Serve some rovers now, and the rest after the loop's other work."""
        self._next_turn = None
        self.core.send_backlog(self.clock())
        if self._loop and self.core.has_backlog:
            self._next_turn = self._loop.call_soon(self._take_turn)
