"""The envelope of every message: magic, version, kind, a JSON header, then bare arrays.

Arrays are little-endian and unpadded. They carry no type or shape of their own: the reader says
what it expects, so a message cannot choose what a kernel is handed.
"""

import enum
import functools
import hashlib
import math
import struct
from collections.abc import Iterable
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray
from pydantic import BaseModel, ConfigDict, ValidationError

from models.errors import InputError

VERSION = 3
"""Raise it with any change to a message. Every earlier version is still read."""
_MAGIC = b"VRSC"
_PREFIX = struct.Struct("<4sHBI")


class Kind(enum.IntEnum):
    """The type of a message, as its prefix tells it."""

    EPOCH = 1
    FRAMES = 2
    HEARTBEAT = 3
    PRESENCE = 4
    CATALOGUE = 5
    ACCOUNTS = 6
    MODEL = 7
    QUESTION = 8
    PART = 9


class WireError(InputError):
    """A message that cannot be used. The text quotes none of its content."""


class Header(BaseModel):
    """The JSON header of a message. Each kind of message has a subclass."""

    model_config = ConfigDict(extra="forbid", frozen=True, ser_json_inf_nan="constants")
    KIND: ClassVar[Kind]

    def pack(self, arrays: Iterable[NDArray[Any]] = (), tail: bytes = b"") -> bytes:
        """The whole message: the prefix, this header, the arrays and then `tail`."""
        text = self.model_dump_json().encode()
        bodies = (array.astype(_on_the_wire(array.dtype)).tobytes() for array in arrays)
        return b"".join([_PREFIX.pack(_MAGIC, VERSION, self.KIND, len(text)), text, *bodies, tail])


_Header = TypeVar("_Header", bound=Header)


class Reader:
    """Reads one message from front to back. Raises WireError wherever it is malformed."""

    def __init__(self, data: bytes) -> None:
        require(len(data) >= _PREFIX.size and data.startswith(_MAGIC), "it is not vrs-server's")
        _, self.version, self.kind, size = _PREFIX.unpack_from(data)
        if not 1 <= self.version <= VERSION:
            raise WireError(
                f"it is in cluster format {self.version}, and this process speaks {VERSION}; "
                "run the same vrs-server on every node"
            )
        self._data, self._offset = memoryview(data), _PREFIX.size
        self._text = bytes(self._take(size))

    def header(self, form: type[_Header]) -> _Header:
        require(self.kind == form.KIND, "it is of the wrong kind")
        try:
            return form.model_validate_json(self._text)
        except ValidationError:
            raise WireError(f"its {form.KIND.name.lower()} header is malformed") from None

    def array(self, dtype: DTypeLike, *shape: int) -> NDArray[Any]:
        """The next array, as the aligned and writable copy that the kernels are compiled for."""
        stored = _on_the_wire(np.dtype(dtype))
        raw = self._take(math.prod(shape) * stored.itemsize)
        return np.frombuffer(raw, stored).astype(dtype).reshape(shape)

    def finite(self, *shape: int) -> NDArray[np.float64]:
        """The next float64 array, which must hold no NaN or infinity."""
        values = self.array(np.float64, *shape)
        require(np.isfinite(values).all(), "a number is not finite")
        return values

    def tail(self) -> bytes:
        """All the bytes that are left."""
        return bytes(self._take(len(self._data) - self._offset))

    def end(self) -> None:
        """Check that the whole message has been read."""
        require(self._offset == len(self._data), "it is longer than its header says")

    def _take(self, size: int) -> memoryview:
        require(0 <= size <= len(self._data) - self._offset, "it is cut short")
        self._offset += size
        return self._data[self._offset - size : self._offset]


def require(condition: object, message: str) -> None:
    if not condition:
        raise WireError(message)


def content_id(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]


@functools.cache
def _on_the_wire(dtype: np.dtype[Any]) -> np.dtype[Any]:
    if dtype.names:
        return np.dtype([(name, _on_the_wire(dtype[name])) for name in dtype.names])
    # As bytes, so that any value but 0 is read as a proper True.
    return np.dtype(np.uint8) if dtype == np.bool_ else dtype.newbyteorder("<")
