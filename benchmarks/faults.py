"""The fault run: `serve` with 200 rovers, on a simulated caster that misbehaves. Loopback only.

    python -m benchmarks.faults [--minutes 10] [--settle-minutes 5] [--sabotage]

The stations are steadily late by 0 to 1.5 s, and masters have unflagged slips that nearly cancel in
the geometry-free phase. Ten more rovers leave and reconnect, and their masters slip meanwhile.
The links' faults begin once the network has had time to resolve, which they would prevent.

`--sabotage` plants one fault for each check, and succeeds only if every check then fails.

There are eight stations, all pinned, and the rovers use all five mountpoints. Beside them are 20
idle sockets, 10 readers that never read and 5 senders of garbage. The phases of 24 rovers are held
against the simulator's truth.
"""

import argparse
import asyncio
import contextlib
import json
import os
import random
import re
import statistics
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import httpx

from benchmarks.faults_clients import HOST, Rover, pester
from benchmarks.faults_slips import CASES, Slips
from benchmarks.faults_upstream import FAULTS, FaultyCaster
from models.coordinates import offset
from vrs_server.clock import wall_clock_s
from vrs_server.service.warmup import warm_up
from vrs_server.simulation.rbmc import receivers
from vrs_server.simulation.world import World

BACK_WITHIN_S = 5.0
MEMORY_GROWTH = 0.05
WARM_UP_SHARE = 0.3
LONGEST_DELAY_S = 1.5
_MOUNTPOINTS = "VRS", "VRS_MSM7", "VRS_LEGACY", "PRS", "NEAR"
_RESOLVED = "baselines resolved at once, at most"
_JUDGED, _RETURNING = 20, 10
_SERVE = "from vrs_server.cli import main; main()"
_LEAK = """
import threading, time
def leak(kept=[]):
    while not time.sleep(1):
        kept.append(b"x" * 2_000_000)
threading.Thread(target=leak, daemon=True).start()
"""
_MISS_SLIPS = """
from vrs_server.engine.slips import SlipDetector
SlipDetector.screen = lambda self, master, unbroken, orbits: unbroken
"""


class Run:
    def __init__(
        self, duration_s: float, settle_s: float, rovers: int, seed: int, sabotage: bool
    ) -> None:
        self.settle_s = 0.0 if sabotage else settle_s
        self.duration_s, self.sabotage, self.rng = duration_s, sabotage, random.Random(seed)
        world = World(wall_clock_s(), seed)
        stations = receivers(world)
        self.caster = FaultyCaster(stations, self.rng, 0.0 if sabotage else LONGEST_DELAY_S)
        self.rovers = []
        for index in range(rovers + _RETURNING):
            east_m, north_m = (self.rng.uniform(-25e3, 25e3) for _ in range(2))
            place_m = offset(stations[index % len(stations)].position_m, east_m, north_m, 0.0)
            mountpoint = _MOUNTPOINTS[index % len(_MOUNTPOINTS)]
            truth = None if _JUDGED <= index < rovers else world
            self.rovers.append(Rover(f"rover{index}", mountpoint, place_m, truth))
        self.staying, self.returning = self.rovers[:rovers], self.rovers[rovers:]
        self.faults: Counter[str] = Counter()
        self.pests: Counter[str] = Counter()
        self.back_s: list[float] = []
        self.memory_mb: list[float] = []
        self.counted: Counter[str] = Counter()

    async def run(self, folder: Path) -> dict[str, tuple[bool, str]]:
        names = json.dumps(list(self.caster.mountpoints))
        (folder / "vrs.toml").write_text(
            f'[caster]\nport = 0\nanonymous = true\n[api]\nport = 0\n[[sources]]\nhost = "{HOST}"\n'
            f"port = {await self.caster.start()}\nmountpoints = {names}\nmax_streams = 8\n"
        )
        with (folder / "log").open("wb") as log:
            process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-c", (_LEAK + _MISS_SLIPS) * self.sabotage + _SERVE),
                *("serve", "--config", folder / "vrs.toml"),
                stdout=asyncio.subprocess.PIPE,
                stderr=log,
            )
        assert process.stdout
        try:
            said = await asyncio.wait_for(process.stdout.readuntil(b"/api/v1/status"), 300)
            port, api_port = map(int, re.findall(rb"\.1:(\d+)", said))
            address = f"http://{HOST}:{api_port}/api/v1/"
            async with httpx.AsyncClient(base_url=address, trust_env=False) as api:
                await self._exercise(port, api, process.pid)
            survived = process.returncode is None
            if survived:
                process.kill() if self.sabotage else process.terminate()
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(process.wait(), 20)
        finally:
            status = process.returncode
            if status is None:
                process.kill()
                await process.wait()
            await self.caster.stop()
        text = (folder / "log").read_text()
        if "Traceback" in text:
            print(text[text.index("Traceback") :][:3000])
        return self._verdicts(survived and status == 0, status, text.count("Traceback"))

    async def _exercise(self, port: int, api: httpx.AsyncClient, pid: int) -> None:
        slips = Slips(self.caster, api, self.rng)
        jobs = [
            self.caster.play(),
            pester(port, self.rng, self.pests),
            self._watch_memory(pid),
            slips.beside_late_neighbours([rover for rover in self.staying if rover.is_judged]),
            *(rover.run(port) for rover in self.staying),
            *(slips.come_and_go(rover, port) for rover in self.returning),
        ]
        tasks = [asyncio.create_task(job) for job in jobs]
        try:
            await self._misbehave(api)
            self.counted[_RESOLVED] = slips.most_resolved
            for task in tasks:
                if task.done():
                    task.result()
            with contextlib.suppress(httpx.HTTPError):
                stations = await api.get("stations")
                for stream in (station["stream"] for station in stations.json()):
                    self.counted.update({k: v for k, v in stream.items() if type(v) is int})
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

    async def _misbehave(self, api: httpx.AsyncClient) -> None:
        """Cause each fault in turn, in one round at all the stations and in the next at three."""
        await asyncio.sleep(self.settle_s)
        end_s, names = time.monotonic() + self.duration_s, list(self.caster.mountpoints)
        await asyncio.sleep(12)
        if self.sabotage:
            self.caster.slip_all_unflagged()
            self.staying[-1].spoil_next_read = True
            await asyncio.sleep(3)
        turn = 0
        while time.monotonic() < end_s - 30:
            kind, everywhere = FAULTS[turn % len(FAULTS)], turn // len(FAULTS) % 2 == 0
            victims = names if everywhere or kind == "down" else self.rng.sample(names, 3)
            returned_s = await self.caster.suffer(kind, victims)
            if self.sabotage and turn == 0:
                await self.caster.suffer("down", names)
            self.back_s.append(await self._time_back_s(returned_s, victims, api))
            self.faults[kind] += 1
            print(f"{kind} on {len(victims)}: back in {self.back_s[-1]:.1f} s", flush=True)
            await asyncio.sleep(self.rng.uniform(3, 6))
            turn += 1
        await asyncio.sleep(end_s - time.monotonic())

    async def _time_back_s(
        self, returned_s: float, victims: list[str], api: httpx.AsyncClient
    ) -> float:
        """The time until each victim is streamed again and every rover has a new epoch.

        A rover that has itself been away since the upstream returned is not waited for. Whatever
        is too late is printed, with what the service says of it.
        """
        is_told = False
        while (elapsed_s := wall_clock_s() - returned_s) < 30:
            rovers = [r for r in self.rovers if max(r.returned_s, r.newest_s) < returned_s]
            streams = [name for name in victims if not self.caster.is_streamed(name)]
            if not (rovers or streams):
                break
            if elapsed_s > BACK_WITHIN_S and not is_told:
                is_told = True
                print(f"waiting for {len(rovers)} rovers, and for the streams {streams}")
                for rover in rovers[:5]:
                    print((await api.get("rovers", params={"user": rover.user})).text)
            await asyncio.sleep(0.05)
        return wall_clock_s() - returned_s

    async def _watch_memory(self, pid: int) -> None:
        with contextlib.suppress(OSError):
            while True:
                self.memory_mb.append(_resident_mb(pid))
                await asyncio.sleep(1.0)

    def _verdicts(
        self, clean: bool, status: int | None, errors: int
    ) -> dict[str, tuple[bool, str]]:
        seen = sum((rover.counts for rover in self.rovers), Counter[str]())
        warm_mb = self.memory_mb[int(self.settle_s + WARM_UP_SHARE * self.duration_s) :]
        start_mb, peak_mb = statistics.median(warm_mb[:5]), max(warm_mb)
        resolved = self.counted[_RESOLVED]
        oldest_s = max(rover.oldest_s for rover in self.rovers)
        for line in [line for rover in self.rovers for line in rover.findings][:100]:
            print(line)
        return {
            "no crash": (
                clean and not errors and not seen["dropped"],
                f"exit status {status}, {errors} tracebacks, {seen['dropped']} rovers dropped",
            ),
            "no invalid frame": (
                seen["frames"] > 0 and not seen["invalid"],
                f"{seen['invalid']} invalid bytes or frames in {seen['frames']:,} frames",
            ),
            "no unflagged phase jump": (
                seen["steps"] > 0 and not seen["jumps"],
                f"{seen['jumps']} in {seen['steps']:,} steps, largest step "
                f"{max(r.largest_step_m for r in self.rovers):.3f} m; {seen['flagged']:,} flagged",
            ),
            "no old epoch": (
                not seen["old"],
                f"{seen['old']} late or out of order, oldest {oldest_s:.1f} s; "
                f"NEAR stepped back {seen['relay stepped back']} times on changing station",
            ),
            "back within 5 s": (
                max(self.back_s) <= BACK_WITHIN_S,
                f"median {statistics.median(self.back_s):.1f} s, longest {max(self.back_s):.1f} s, "
                f"after {len(self.back_s)} faults",
            ),
            "memory flat to 5 %": (
                peak_mb <= start_mb * (1 + MEMORY_GROWTH),
                f"{start_mb:.1f} MB after warm-up, at most {peak_mb:.1f} MB "
                f"({peak_mb / start_mb - 1:+.1%})",
            ),
            "every case occurred": (
                all(seen[case] for case in CASES) and bool(resolved or not self.settle_s),
                ", ".join(f"{seen[case]} {case}" for case in CASES) + f", {resolved} {_RESOLVED}",
            ),
        }


def _resident_mb(pid: int) -> float:
    pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10.0)
    parser.add_argument("--settle-minutes", type=float, default=5.0)
    parser.add_argument("--rovers", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--sabotage", action="store_true")
    options = parser.parse_args()
    if options.minutes < 1 or options.rovers <= _JUDGED:
        parser.error(f"it takes at least one minute and more than {_JUDGED} rovers")
    warm_up()
    run = Run(
        60 * options.minutes,
        60 * options.settle_minutes,
        options.rovers,
        options.seed,
        options.sabotage,
    )
    if options.sabotage:
        run.rovers[0].clock_error_s = 10.0
    with tempfile.TemporaryDirectory() as folder:
        verdicts = asyncio.run(run.run(Path(folder)))
    print(
        f"\nSIMULATED: {options.rovers} rovers and {_RETURNING} that reconnect, "
        f"for {options.minutes:g} minutes"
    )
    print(f"load average {os.getloadavg()[1]:.1f} on {os.cpu_count()} cores")
    for title, counts in (("faults", run.faults), ("beside", run.pests), ("API", run.counted)):
        print(f"{title}:", ", ".join(f"{count} {name}" for name, count in counts.items()))
    for name, (passed, words) in verdicts.items():
        print(f"{'pass' if passed else 'FAIL'}  {name}: {words}")
    return int(any(passed == options.sabotage for passed, _ in verdicts.values()))


if __name__ == "__main__":
    sys.exit(main())
