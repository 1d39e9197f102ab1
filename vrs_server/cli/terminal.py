"""What the commands share: plain output, and running a service until it is stopped."""

import asyncio
import contextlib
import signal
import sys
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from ntrip.text import one_line
from vrs_server.cli.logs import announce

if TYPE_CHECKING:
    from vrs_server.api.backend import Backend
    from vrs_server.service.service import Service


def say(text: str) -> None:
    print(text, flush=True)


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    """The rows as lines of left-aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [one_line("  ".join(map(str.ljust, row, widths))).rstrip() for row in rows]


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None] | None]:
    """Show a progress bar. Gives a function that takes the fraction done; None off a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console  # slow to import
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as progress:
        bar = progress.add_task(label, total=1.0)
        yield lambda done: progress.update(bar, completed=done)


def run_until_stopped(job: Coroutine[Any, Any, None]) -> None:
    """Run the job until it ends, or until Ctrl-C or SIGTERM cancels it and it has cleaned up."""

    async def guarded() -> None:
        loop, task = asyncio.get_running_loop(), asyncio.create_task(job)

        def stop() -> None:
            if not task.cancelling():  # a second signal must not break off the closing
                task.cancel()

        for number in (signal.SIGINT, signal.SIGTERM):
            with contextlib.suppress(NotImplementedError):  # Windows has only KeyboardInterrupt
                loop.add_signal_handler(number, stop)
        with contextlib.suppress(asyncio.CancelledError):
            await task

    asyncio.run(guarded())


class Hangups:
    """SIGHUP, where the platform has it. Once this is made, the signal never ends the process."""

    def __init__(self) -> None:
        self._came_early = False
        if sys.platform != "win32":
            signal.signal(signal.SIGHUP, self._note)

    def _note(self, *_: object) -> None:
        self._came_early = True

    @contextlib.contextmanager
    def calling(self, callback: Callable[[], None]) -> Iterator[None]:
        """Call back on the running loop for each signal, and for any that came before the block."""
        if sys.platform == "win32":
            yield
            return
        loop = asyncio.get_running_loop()
        loop.add_signal_handler(signal.SIGHUP, callback)
        if self._came_early:
            callback()
        try:
            yield
        finally:
            loop.remove_signal_handler(signal.SIGHUP)
            signal.signal(signal.SIGHUP, signal.SIG_IGN)


@contextlib.asynccontextmanager
async def open_listeners(
    service: "Service", backend: "Backend | None" = None
) -> AsyncIterator[int]:
    """Run the caster and the API, and say where they are. Gives the caster's port."""
    from vrs_server.api.app import serving  # FastAPI is slow to import, and few commands need it

    config = service.config
    scheme = "https" if config.api.tls_certificate else "http"
    names = ", ".join(each.name for each in config.mountpoints)
    async with service.running() as ntrip_port, serving(service, backend) as http_port:
        announce(f"NTRIP caster  {config.caster.host}:{ntrip_port}  ({names})")
        for advice in service.listener.advice():
            announce(advice)
        announce(f"Status API    {scheme}://{config.api.host}:{http_port}/api/v1/status")
        announce(f"Console       {scheme}://{config.api.host}:{http_port}/")
        yield ntrip_port
