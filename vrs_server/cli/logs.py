"""The log on standard error: lines for people, or one JSON object a line.

A line begins with the local time and its offset from UTC. An object has `time`, `level`, `logger`
and `message`, and a traceback goes in `exception`.
"""

import contextlib
import datetime as dt
import enum
import json
import logging
import sys
from collections.abc import Iterator
from types import TracebackType

_log = logging.getLogger("vrs_server")


class LogFormat(enum.StrEnum):
    """The choices of `--log-format`."""

    TEXT = "text"
    JSON = "json"


class JsonFormatter(logging.Formatter):
    """Formats a record as one JSON object. Extra attributes may hold secrets, so are left out."""

    def format(self, record: logging.LogRecord) -> str:
        moment = dt.datetime.fromtimestamp(record.created, dt.UTC)
        entry = {
            "time": moment.isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


def start_logging(form: LogFormat) -> None:
    handler = logging.StreamHandler()
    if form is LogFormat.JSON:
        handler.setFormatter(JsonFormatter())
        logging.captureWarnings(True)
        sys.excepthook = _log_crash
    else:
        handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S%z"))
    logging.basicConfig(level=logging.INFO, handlers=[handler])
    logging.getLogger("httpx").setLevel(logging.WARNING)  # it logs each address, query and all


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Leave the core's routine events out of a text log, where a summary follows."""
    logging.disable(logging.NOTSET if _is_json() else logging.INFO)
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)


def announce(text: str, *, aside: bool = False) -> None:
    """Print a line for the operator, on standard error if `aside`.

    With a JSON log it is logged instead: a collector merges both streams, and expects only JSON.
    """
    if _is_json():
        _log.info("%s", text)
    else:
        print(text, file=sys.stderr if aside else sys.stdout, flush=True)


def complain(text: str) -> None:
    """Report an error on standard error, in the log's format."""
    if _is_json():
        _log.error("%s", text)
    else:
        print(f"error: {text}", file=sys.stderr)


def warn(text: str) -> None:
    """The same for something that may be a mistake."""
    if _is_json():
        _log.warning("%s", text)
    else:
        print(f"warning: {text}", file=sys.stderr)


def _is_json() -> bool:
    return any(isinstance(each.formatter, JsonFormatter) for each in logging.root.handlers)


def _log_crash(
    kind: type[BaseException], error: BaseException, trace: TracebackType | None
) -> None:
    _log.critical("stopped by an internal error", exc_info=(kind, error, trace))
