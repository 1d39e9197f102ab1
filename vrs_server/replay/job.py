"""One job on the recordings, and the file `ID.json` that keeps it over a restart."""

import enum
import json
import secrets
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, Generic, Protocol, TypeVar

from pydantic import BaseModel, TypeAdapter

from models.errors import InputError

ID_BYTES = 16
FORMAT = 1
Kinds = Mapping[str, tuple[type, type]]
"""The types of the order and of its outcome, by the name that is stored."""


class State(enum.StrEnum):
    """How far a job has come."""

    UPLOADING = "uploading"
    QUEUED = "queued"
    RUNNING = "running"
    DONE = "done"
    FAILED = "failed"


class Outcome(Protocol):
    """What a job gives. It is pickled, and stored as JSON."""

    @property
    def size_bytes(self) -> int:
        """The size of the files that it left in the job's folder."""


_Outcome = TypeVar("_Outcome", bound=Outcome, covariant=True)


class Work(Protocol[_Outcome]):
    """What a job does. It is pickled and stored as JSON, and `make` runs in a child process."""

    def make(self, root: Path, folder: Path, on_progress: Callable[[float], None]) -> _Outcome:
        """Work on the recording at `root`, with the job's own files in `folder`."""


Ordered = TypeVar("Ordered", bound=Work[Any])
Made = TypeVar("Made", bound=Outcome)


@dataclass(eq=False)
class Job(Generic[Ordered, Made]):
    """One order, with its progress and result."""

    order: Ordered
    owner: str | None
    """A rover login, or None for the operator."""
    id: str = field(default_factory=lambda: secrets.token_hex(ID_BYTES))
    state: State = State.QUEUED
    progress: float = 0.0
    error: str | None = None
    result: Made | None = None
    upload_bytes: int = 0
    expires_unix_s: float | None = None
    ordered_unix_s: float = field(default_factory=time.time)
    starts: int = 0
    """How often its work has begun. A restart of the service has it begin again."""


class _Stored(BaseModel):
    owner: str | None
    state: State
    progress: float
    error: str | None
    upload_bytes: int
    expires_unix_s: float | None
    ordered_unix_s: float
    starts: int


@cache
def _adapter(kind: type) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def pack(job: Job[Any, Any], kinds: Kinds) -> bytes:
    name = next(name for name, (kind, _) in kinds.items() if isinstance(job.order, kind))
    order, result = (
        None if value is None else _adapter(kind).dump_python(value, mode="json")
        for kind, value in zip(kinds[name], (job.order, job.result), strict=True)
    )
    stored = {each: getattr(job, each) for each in _Stored.model_fields}
    whole = {"format": FORMAT, "kind": name, **stored, "order": order, "result": result}
    return json.dumps(whole).encode()


def unpack(job_id: str, data: bytes, kinds: Kinds) -> Job[Any, Any]:
    """Raises InputError with the cause, in words that follow a file's name."""
    try:
        whole = json.loads(data)
        if whole["format"] != FORMAT:
            raise InputError(f"is of another version; this release reads version {FORMAT}")
        order, result = map(_adapter, kinds[whole["kind"]])
        return Job(
            order.validate_python(whole["order"]),
            id=job_id,
            result=None if whole["result"] is None else result.validate_python(whole["result"]),
            **dict(_Stored.model_validate(whole)),
        )
    except InputError:
        raise
    except (ValueError, LookupError, TypeError):
        raise InputError("is damaged") from None
