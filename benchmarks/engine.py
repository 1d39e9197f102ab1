"""CPU time beside the peers: a rover's epoch against RTKLIB's encoder, decoding against pyrtcm,
and replay against convbin.

    python -m benchmarks.engine [--json] [--only rovers|decoding|replay] [--data FOLDER]
                                [--rovers 1 10 100 1000 10000]

A rover's epoch is timed through the core, from the master's corrected epoch to the bytes handed to
its connection. The stations are simulated. RTKLIB encodes an epoch that a rover received.
The network withholds GLONASS, so both modes are timed. `ratio_to_rtklib` is the worse of the two
at 1,000 rovers.
"""

import argparse
import io
import json
import statistics
import time
from collections.abc import Callable
from pathlib import Path

import pyrtklib
from pyrtcm import RTCMReader

from benchmarks import engine_replay
from benchmarks.engine_scene import (
    START_S,
    deliver,
    epochs_in,
    machine,
    new_network,
    receivers,
    rover_places_deg,
    settle,
)
from models import gpstime
from ntrip import rtcm
from ntrip.gga import Gga
from vrs_server.config.mountpoints import DEFAULT_MOUNTPOINTS
from vrs_server.core.processor import Processor
from vrs_server.network.corrected_epoch import Mode
from vrs_server.service.warmup import warm_up

COUNTS = 1, 10, 100, 1000, 10_000
MSM4 = 1074, 1084, 1094, 1124
_GREETINGS, _CYCLE, _CYCLES = 2, 10, 3  # in epochs; a cycle holds each rover's station messages


class Sink:
    """A connection that keeps the last thing sent."""

    data = b""

    def send(self, data: bytes) -> bool:
        self.data = data
        return True

    def close(self) -> None:
        raise AssertionError("the core closed a rover")


def cpu_s(job: Callable[[], object], repeats: int = 1) -> float:
    began_s = time.thread_time()
    for _ in range(repeats):
        job()
    return (time.thread_time() - began_s) / repeats


def rtklib_encoder(greeting: bytes, stream: bytes) -> tuple[Callable[[], None], int]:
    """A function that has RTKLIB encode the epoch in `stream`, and how many cells it writes."""
    state = pyrtklib.rtcm_t()
    pyrtklib.init_rtcm(state)
    state.time = pyrtklib.gpst2time(int(START_S // gpstime.WEEK_S), START_S % gpstime.WEEK_S)
    for byte in greeting + stream:
        pyrtklib.input_rtcm3(state, byte)
    numbers = [n for n in map(rtcm.message_type, rtcm.Framer().feed(stream)) if n in MSM4]
    written = b""
    for number in numbers:
        assert pyrtklib.gen_rtcm3(state, number, 0, number != numbers[-1]), number
        written += bytes(state.buff[index] for index in range(state.nbyte))

    def encode() -> None:
        for number in numbers:
            pyrtklib.gen_rtcm3(state, number, 0, 0)

    return encode, len(epochs_in(written)[0].cells)


def serve(count: int, mode: Mode) -> dict[str, object]:
    """The CPU time of one rover's epoch when `count` rovers share a master, beside RTKLIB's."""
    core = Processor(new_network(), DEFAULT_MOUNTPOINTS, strict=True)
    senders, time_s, sinks = (
        receivers(mode is Mode.NETWORK),
        START_S,
        [Sink() for _ in range(count)],
    )
    for sender in senders:
        core.add_station(sender.code, reference_s=START_S)
    settle(core, senders, time_s)
    for sink, place_deg in zip(sinks, rover_places_deg(count), strict=True):
        rover = core.connect(sink, core.mountpoints["VRS"], time_s)
        core.locate(rover, Gga(*place_deg, 400.0, 1, 12), time_s)

    def send() -> None:
        core.flush(time_s, in_turns=True)
        while core.has_backlog:
            core.send_backlog(time_s)

    ours_s, theirs_s, encode = [], [], None
    for _ in range(_GREETINGS + _CYCLE * _CYCLES):
        deliver(core, [sender.transmit(time_s) for sender in senders], time_s)
        ours_s.append(cpu_s(send) / count)
        if encode is None:
            encode, their_cells = rtklib_encoder(senders[-1].greeting(time_s), sinks[-1].data)
        theirs_s.append(cpu_s(encode, 200))
        time_s += 1
    [epoch] = epochs_in(sinks[-1].data)
    assert all(each.epochs_sent == len(ours_s) for each in core.rovers.values())
    assert core.modes([rover])[rover] is mode
    assert rover.master.ionosphere.name == "neural forecast"
    ours_us, theirs_us = (1e6 * statistics.mean(each[_GREETINGS:]) for each in (ours_s, theirs_s))
    return {
        "mode": mode.value,
        "rovers": count,
        "satellites": len(set(epoch.cells["sat"].tolist())),
        "cells": len(epoch.cells),
        "rtklib_cells": their_cells,
        "us_per_rover": ours_us,
        "first_epoch_us_per_rover": 1e6 * ours_s[0],
        "rtklib_us": theirs_us,
        "ratio": ours_us / theirs_us,
    }


def decode(data: Path) -> dict[str, object]:
    """The time to frame, check and decode an MSM7 epoch of the Daresbury log or a simulated one."""
    log, [sender] = data / "rtcm/dare_alloy_msm7_20240818.rtcm3", receivers(neighbours=False)
    simulated = (sender.transmit(START_S + second) for second in range(60))
    frames = rtcm.Framer().feed(log.read_bytes() if log.exists() else b"".join(simulated))
    stream = b"".join(f for f in frames if rtcm.message_type(f) in range(1077, 1128, 10))
    count = len(epochs_in(stream))
    jobs = (lambda: epochs_in(stream), 20), (lambda: list(RTCMReader(io.BytesIO(stream))), 1)
    rounds_s = [[cpu_s(*job) / count for job in jobs] for _ in range(3)]
    ours_s, theirs_s = map(statistics.median, zip(*rounds_s, strict=True))
    return {
        "log": log.name if log.exists() else "simulated",
        "us_per_epoch": 1e6 * ours_s,
        "pyrtcm_us_per_epoch": 1e6 * theirs_s,
        "times_pyrtcm": theirs_s / ours_s,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--only", choices=["rovers", "decoding", "replay"])
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared/data")
    parser.add_argument("--rovers", type=int, nargs="+", default=COUNTS)
    options, results = parser.parse_args(), {}
    warm_up()
    if options.only in (None, "rovers"):
        rows = results["rovers"] = [serve(count, mode) for mode in Mode for count in options.rovers]
        if 1000 in options.rovers:
            results["ratio_to_rtklib"] = max(row["ratio"] for row in rows if row["rovers"] == 1000)
    if options.only in (None, "decoding"):
        results["decoding"] = decode(options.data)
    if options.only in (None, "replay"):
        results["replay"] = engine_replay.compare(options.data)
        results["replay_memory"] = engine_replay.memory()
    results["machine"] = machine()
    if options.json:
        print(json.dumps(results, indent=2))
        return
    for name, result in results.items():
        for row in result if isinstance(result, list) else [result]:
            print(f"{name}: {_text(row)}")


def _text(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} {_text(each)}" for name, each in value.items())
    return f"{value:.2f}" if isinstance(value, float) else str(value)


if __name__ == "__main__":
    main()
