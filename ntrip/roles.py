"""What a caster asks of the service behind it.

Every method is called on the event loop, so none may block.
"""

import enum
from collections.abc import Callable, Sequence
from typing import Protocol

from ntrip.connection import Connection
from ntrip.gga import Gga
from ntrip.request import Request
from ntrip.sourcetable import StreamEntry


class Handler(Protocol):
    """The service that supplies the streams, and is told what its clients do."""

    def sourcetable(self) -> Sequence[StreamEntry]: ...

    def has_mountpoint(self, name: str, /) -> bool: ...

    def connected(self, connection: Connection, /) -> None:
        """Called when a client has been granted its stream and the reply has been written."""

    def position(self, connection: Connection, gga: Gga, /) -> None:
        """Called with a client's newest usable GGA, which may have come with the request."""

    def disconnected(self, connection: Connection, /) -> None:
        """Called once for each call of `connected`, even one that raised."""


class Verdict(enum.Enum):
    GRANTED = enum.auto()
    BAD_LOGIN = enum.auto()
    EXPIRED = enum.auto()
    WRONG_MOUNTPOINT = enum.auto()
    IN_USE = enum.auto()
    LATER = enum.auto()
    """Hang up without a status: some rovers stop for good on one, and retry after a close."""


class Refusal(enum.StrEnum):
    """Why a client got no stream, where that was not the gate's decision."""

    NO_MOUNTPOINT = "no_mountpoint"
    """It named none, and so got the sourcetable."""
    UNKNOWN_MOUNTPOINT = "unknown_mountpoint"
    OVERLOADED = "overloaded"
    """The machine did not keep up with the rovers that it had."""
    FULL = "full"
    """The caster had as many connections as it allows."""
    CROWDED_ADDRESS = "crowded_address"
    """Too many connections from its IP address had not logged in."""
    GAVE_UP = "gave_up"
    """Its connection ended while its login was being checked."""
    BAD_REQUEST = "bad_request"
    """What it sent is not NTRIP, or it sent no whole request in time."""
    TLS = "tls"
    BAD_PUSH = "bad_push"
    """A base's push was refused."""


OnRefusal = Callable[[Refusal | Verdict, Request | None, str], None]
"""Takes the cause, the request if one was read, and the client's address."""


class Gate(Protocol):
    """Decides who gets a stream."""

    async def admit(self, request: Request, address: str, /) -> Verdict:
        """Decide on a request.

        After GRANTED, `entered` follows in the same loop turn, unless the client has left.
        """

    def entered(self, connection: Connection, /) -> None: ...

    def left(self, connection: Connection, /) -> None: ...


class Upload(Protocol):
    """The stream that one base pushes."""

    def feed(self, data: bytes, /) -> None:
        """Called with the base's next bytes, with any HTTP chunking removed."""

    def ended(self) -> None:
        """Called once when the connection ends, whichever side closed it."""


class Uploads(Protocol):
    def accept(
        self, mountpoint: str, user: str, password: str, close: Callable[[], None], /
    ) -> Upload | None:
        """The receiver of a base's stream, or None to refuse it.

        `user` is empty in Rev1. Calling `close` hangs up on the base.
        """
