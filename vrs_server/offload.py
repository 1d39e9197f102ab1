"""Work that must not hold up the event loop, and that a service being stopped does not wait for."""

import asyncio
import concurrent.futures
import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import ParamSpec, TypeVar, cast

from models.errors import InputError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_NICENESS = 10
_STOPPED = -signal.SIGINT, -signal.SIGTERM, 0xC000013A  # the last is Ctrl-C on Windows
# Windows has no `nice`, and takes a priority only from the parent.
_CREATION_FLAGS: int = getattr(subprocess, "BELOW_NORMAL_PRIORITY_CLASS", 0)


class ChildError(InputError):
    """A child process crashed, or took too long."""


class ChildStoppedError(ChildError):
    """A child process was told to stop, by Ctrl-C or SIGTERM."""


async def in_thread(
    job: Callable[Arguments, Result], *args: Arguments.args, **kwargs: Arguments.kwargs
) -> Result:
    """Run a job in a daemon thread. Unlike `asyncio.to_thread`, it does not delay the exit."""
    future: concurrent.futures.Future[Result] = concurrent.futures.Future()

    def work() -> None:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(job(*args, **kwargs))
            except Exception as error:
                future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return await asyncio.wrap_future(future)


async def in_child(
    job: Callable[[], Result], timeout_s: float, niceness: int = _NICENESS
) -> Result:
    """Runs a picklable job in a new low-priority process, which cancellation kills.

    A thread would share the GIL with the rovers, and a crash in a decoder would take them down.
    """
    child = await asyncio.create_subprocess_exec(
        *_command(niceness),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
        env=_environment(),
        creationflags=_CREATION_FLAGS,
    )
    try:
        async with asyncio.timeout(timeout_s):
            answer, stderr = await child.communicate(pickle.dumps(job))
    except TimeoutError:
        raise _late(timeout_s) from None
    finally:
        with contextlib.suppress(ProcessLookupError):
            child.kill()
        await child.wait()
    return cast(Result, _result(child.returncode, answer, stderr))


def in_child_now(job: Callable[[], Result], timeout_s: float) -> Result:
    """As `in_child`, for a caller that can wait: one in a thread, or without an event loop."""
    try:
        child = subprocess.run(
            _command(_NICENESS),
            input=pickle.dumps(job),
            capture_output=True,
            timeout=timeout_s,
            env=_environment(),
            creationflags=_CREATION_FLAGS,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise _late(timeout_s) from None
    return cast(Result, _result(child.returncode, child.stdout, child.stderr))


def _command(niceness: int) -> list[str]:
    return [sys.executable, "-P", "-m", __name__, str(niceness)]


def _environment() -> dict[str, str]:
    own = {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONIOENCODING": "utf-8"}
    return {**os.environ, **_ONE_THREAD, **own}


def _late(timeout_s: float) -> ChildError:
    return ChildError(f"the computation was not done within {timeout_s:g} s")


def _result(status: int | None, answer: bytes, stderr: bytes) -> object:
    if status:
        last_line = stderr.decode(errors="replace").strip().rpartition("\n")[2]
        kind = ChildStoppedError if status in _STOPPED else ChildError
        raise kind(f"the computation ended with status {status}: {last_line}")
    result = pickle.loads(answer)
    if isinstance(result, InputError):
        raise result
    return result


def _answer_the_parent() -> None:
    """The child's main: run the pickled job from standard input, and write its pickled result."""
    niceness = int(sys.argv[1])
    if sys.platform != "win32":
        os.nice(niceness)
    with os.fdopen(os.dup(1), "wb") as answer:
        os.dup2(2, 1)  # what a library prints must not get into the answer
        try:
            result = pickle.load(sys.stdin.buffer)()
        except InputError as error:
            result = error
        pickle.dump(result, answer)


if __name__ == "__main__":
    _answer_the_parent()
