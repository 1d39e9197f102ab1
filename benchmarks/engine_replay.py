"""`vrs-server replay` as a whole command: its CPU time beside convbin's, and its peak memory."""

import gzip
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import hatanaka

from benchmarks.engine_scene import HOME_DEG, START_S, receivers
from vrs_server.simulation.constellation import ISSUE_S

REPLAY = sys.executable, "-m", "vrs_server", "replay"
_ROUNDS = 3
_SHORT_EPOCHS, _STEP_S = 1440, 60
# A child's peak starts at its parent's size, so a small parent is put between us and the command.
_LAUNCHER = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "used = resource.getrusage(resource.RUSAGE_CHILDREN); "
    "print(used.ru_utime + used.ru_stime, used.ru_maxrss)"
)


def compare(data: Path) -> dict[str, float] | str:
    """CPU time to read and write BELE's day as RINEX 3. Only ours reads the navigation file."""
    source = data / "rinex/rbmc-bele-2024-010"
    if not (source.exists() and shutil.which("convbin")):
        return "skipped: it needs BELE's day and RTKLIB's convbin"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "in.rnx").write_bytes(hatanaka.decompress(next(source.glob("*_MO.crx.gz"))))
        packed = next(source.glob("*_MN.rnx.gz")).read_bytes()
        (folder / "nav.rnx").write_bytes(gzip.decompress(packed))
        ours = *REPLAY, "in.rnx", "nav.rnx", "--llh", -1.2, -48.3, 20, "--out", "ours.rnx"
        theirs = "convbin", "-r", "rinex", "-v", 3.04, "-od", "-os", "-o", "theirs.obs", "in.rnx"
        rounds_s = [[run(folder, *each)[0] for each in (ours, theirs)] for _ in range(_ROUNDS)]
    ours_s, theirs_s = map(statistics.median, zip(*rounds_s, strict=True))
    return {"cpu_s": ours_s, "convbin_cpu_s": theirs_s, "ratio_to_convbin": ours_s / theirs_s}


def memory() -> dict[str, float]:
    """Peak memory of replaying one and ten simulated days of RTCM into RINEX."""
    [sender], peaks_mb = receivers(neighbours=False), {}
    assert ISSUE_S % _STEP_S == 0
    with tempfile.TemporaryDirectory() as name:
        folder, written = Path(name), 0
        (folder / "in.rtcm3").write_bytes(sender.greeting(START_S))
        for days in (1, 10):
            with (folder / "in.rtcm3").open("ab") as log:
                for step in range(written, written := days * _SHORT_EPOCHS):
                    log.write(sender.transmit(START_S + _STEP_S * step))
            command = *REPLAY, "in.rtcm3", "--llh", *HOME_DEG, 500, "--out", "out.rnx"
            peaks_mb[f"days_{days}_mb"] = run(folder, *command)[1]
            with (folder / "out.rnx").open("rb") as out:
                assert sum(line.startswith(b">") for line in out) == written
    return peaks_mb


def run(folder: Path, *command: object) -> tuple[float, float]:
    """Run a command, and return its CPU time (s) and peak memory (MB)."""
    launch = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)]
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    done = subprocess.run(launch, cwd=folder, env=environment, capture_output=True, check=True)
    cpu_s, peak_kib = map(float, done.stdout.split()[-2:])
    return cpu_s, peak_kib * 1024 / 1e6
