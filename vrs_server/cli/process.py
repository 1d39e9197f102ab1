"""What the command sets up for its whole process: signals, encodings and the compiler's notice."""

import codecs
import contextlib
import gc
import io
import signal
import sys
import unicodedata
from collections.abc import Iterator
from typing import Any

from vrs_server.cli.logs import announce

_SPELT_OUT = {"°": "d", "±": "+-", "σ": "sigma", "−": "-", "–": "-", "×": "x", "’": "'"}


def prepare_process() -> None:
    gc.disable()  # until `running_a_command`: imports leave no garbage, and much to scan
    # Ending by an exception lets a replay remove its unfinished output.
    for name in ("SIGTERM", "SIGBREAK"):  # the second is Ctrl-Break, on Windows alone
        if number := getattr(signal, name, None):
            signal.signal(number, lambda number, _: sys.exit(128 + number))
    # Windows writes to a file or pipe in a code page, which lacks most characters.
    codecs.register_error("vrs-server", _nearest_ascii)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="vrs-server")


def _nearest_ascii(error: UnicodeError) -> tuple[str, int]:
    """What to write for a character that the stream's encoding lacks."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    lacking = error.object[error.start : error.end]
    return "".join(_SPELT_OUT.get(char) or _unaccented(char) for char in lacking), error.end


def _unaccented(char: str) -> str:
    plain = unicodedata.normalize("NFKD", char).encode("ascii", "ignore")
    return (plain or char.encode("ascii", "backslashreplace")).decode()


@contextlib.contextmanager
def running_a_command() -> Iterator[None]:
    """Surrounds the command itself, once its modules are imported."""
    gc.freeze()
    gc.enable()
    with announcing_compilation():
        yield


@contextlib.contextmanager
def announcing_compilation() -> Iterator[None]:
    """Tell the user, once, if a kernel is not in numba's cache."""
    if "numba" not in sys.modules:  # this command has no kernels
        yield
        return
    from numba.core import event

    from models.compiled import uncached

    class Listener(event.Listener):  # type: ignore[misc]
        told = False

        def on_start(self, _: Any) -> None:
            if not self.told:
                self.told = True
                again = "at every start until NUMBA_CACHE_DIR names a folder that you can write to"
                announce(
                    "Compiling the engine. This takes a minute or two, and happens "
                    f"{again if uncached else 'only once'}.",
                    aside=True,  # standard output may be JSON or CSV
                )

        def on_end(self, _: Any) -> None:
            """numba requires this method."""

    with event.install_listener("numba:compile", Listener()):
        yield
