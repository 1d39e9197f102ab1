"""The main benchmark's servers, each in processes of its own: `serve`, a cluster, and a bare relay.

Run as a module, this is the relay: it copies each station's bytes, unread, to the rovers that asked
for that station's number as their mountpoint.
"""

import asyncio
import contextlib
import os
import resource
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

import httpx

HOST = "127.0.0.1"
_START_TIMEOUT_S = 600.0  # enough to compile on a busy machine


class Servers(contextlib.ExitStack):
    """Processes that read the stations from `station_ports`, and serve rovers on `ports`."""

    def __init__(self, folder: Path, station_ports: dict[str, int]) -> None:
        super().__init__()
        self.ports: list[int] = []
        self.pids: dict[str, int] = {}
        self._folder, self._station_ports, self._api_port = folder, station_ports, 0
        self._http = self.enter_context(httpx.Client(trust_env=False, timeout=60))

    def start_relay(self) -> None:
        self.ports = [_free_port()]
        self._start("relay", [sys.executable, __file__, *self.ports, *self._station_ports.values()])

    def start_service(self, tree: Path, casters: int) -> None:
        """`serve` from the source tree `tree`; with `casters`, as ingest and so many nodes."""
        own = 'recording_date = 2025-03-12\nfiles.products = ["maps.inx"]\n' + "".join(
            f'[[sources]]\nkind = "tcp"\nhost = "{HOST}"\nport = {port}\n'
            f'mountpoints = ["{code}"]\nstall_timeout_s = 600\n'
            for code, port in self._station_ports.items()
        )
        if not casters:
            self.ports = [self._serve("service", tree, own)]
            return
        nats_port = _free_port()
        program = Path(sys.executable).with_name("nats-server")
        self._start("broker", [program, "-a", HOST, "-p", nats_port])
        cluster = f'cluster.nats = "nats://{HOST}:{nats_port}"\ncluster.node = '
        for name in (f"caster{number}" for number in range(casters)):
            self.ports.append(self._serve(name, tree, f'{cluster}"{name}"\n', "--role", "caster"))
        self._serve("ingest", tree, f'{cluster}"ingest"\n{own}', "--role", "ingest")

    def get(self, route: str) -> dict:
        """An answer of the API of the process that has the stations."""
        return self._http.get(f"http://{HOST}:{self._api_port}/api/v1/{route}").json()

    def cpu_s(self) -> dict[str, float]:
        spent_s = {}
        for name, pid in self.pids.items():
            user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
            spent_s[name] = (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")
        return spent_s

    def peak_mb(self) -> dict[str, float]:
        texts = {name: Path(f"/proc/{pid}/status").read_text() for name, pid in self.pids.items()}
        return {n: int(t.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6 for n, t in texts.items()}

    def log(self) -> str:
        return "".join((self._folder / f"{name}.log").read_text() for name in self.pids)

    def _serve(self, name: str, tree: Path, settings: str, *options: str) -> int:
        port, self._api_port = _free_port(), _free_port()
        (path := self._folder / f"{name}.toml").write_text(
            f"caster = {{ port = {port}, anonymous = true }}\n"
            f"api.port = {self._api_port}\n{settings}"
        )
        command = [sys.executable, "-m", "vrs_server", "serve", "--config", path, *options]
        process = self._start(name, command, PYTHONPATH=str(tree.resolve()))
        end_s = time.monotonic() + _START_TIMEOUT_S
        while time.monotonic() < end_s and process.poll() is None:
            with contextlib.suppress(httpx.TransportError):
                self.get("status")
                return port
            time.sleep(0.2)
        raise RuntimeError(f"{name} did not start:\n{self.log()}")

    def _start(self, name: str, command: Sequence[object], **variables: str) -> subprocess.Popen:
        with (self._folder / f"{name}.log").open("wb") as log:
            process = subprocess.Popen(
                list(map(str, command)),
                cwd=self._folder,
                env=os.environ | variables,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        self.pids[name] = self.enter_context(process).pid
        self.callback(os.killpg, process.pid, signal.SIGKILL)  # with any child that compiles
        return process


def _free_port() -> int:
    with socket.create_server((HOST, 0)) as listener:
        return listener.getsockname()[1]


async def _relay(port: int, station_ports: list[int]) -> None:
    rovers: list[list[asyncio.Transport]] = [[] for _ in station_ports]

    class Rover(asyncio.Protocol):
        transport = None

        def connection_made(self, transport: asyncio.Transport) -> None:
            self.transport = transport

        def data_received(self, data: bytes) -> None:
            if data.startswith(b"GET"):
                self.transport.write(b"ICY 200 OK\r\n\r\n")
                rovers[int(data.split()[1][1:])].append(self.transport)

    class Station(asyncio.Protocol):
        def __init__(self, own: list[asyncio.Transport]) -> None:
            self.own = own

        def data_received(self, data: bytes) -> None:
            for transport in self.own:
                transport.write(data)

    loop, (_, most) = asyncio.get_running_loop(), resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    await loop.create_server(Rover, HOST, port, backlog=4096)
    for own, station_port in zip(rovers, station_ports, strict=True):
        await loop.create_connection(lambda own=own: Station(own), HOST, station_port)
    await asyncio.sleep(3600)


if __name__ == "__main__":
    asyncio.run(_relay(int(sys.argv[1]), list(map(int, sys.argv[2:]))))
