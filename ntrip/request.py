"""What a client sends: a request, then positions, or from a base its stream. No I/O.

- Only the `Ntrip-Version` header makes a GET Rev2. The HTTP version says nothing.
- No header is required. Lines end in CRLF or LF, and bytes arrive in any number of pieces.
- A GGA may come in a header, as a bare line among the headers, or at any time after them.
  Its event always follows the Request.
- A base pushes with `SOURCE password /mountpoint` in Rev1, and with POST in Rev2.
- We ourselves send every header, because some casters ignore a minimal request.
"""

import base64
import binascii
import re
from dataclasses import dataclass, field
from typing import Literal
from urllib.parse import quote, unquote_to_bytes

from ntrip.errors import NtripError, RequestError
from ntrip.gga import MAX_SENTENCE_BYTES, Gga, GgaProblem, GgaScanner
from ntrip.text import decode_text, one_line
from ntrip.transfer import Dechunker

MAX_REQUEST_BYTES = 8192

_METHODS = (b"GET", b"POST", b"SOURCE")
_HTTP_VERSION = re.compile(rb"(?:^|\s)HTTP/[\d.]+$", re.IGNORECASE)
_PROXY_PREFIX = re.compile(rb"^[a-z]+://[^/]*", re.IGNORECASE)
_BASE64 = re.compile(rb"[A-Za-z0-9+/=]+")


@dataclass(frozen=True, slots=True)
class Request:
    """A client's request. An empty mountpoint asks for the sourcetable."""

    mountpoint: str
    revision: Literal[1, 2] = 1
    user: str = ""
    password: str = field(default="", repr=False)
    user_agent: str = ""
    upload: bool = False
    """A base wants to push its stream."""
    chunked: bool = False
    """Whether an upload's body uses HTTP chunking."""


Event = Request | Gga | bytes


class RequestParser:
    """Bytes from a client in. One Request out, then each usable Gga or an upload's de-chunked data.

    Raises RequestError.
    """

    __slots__ = ("_body", "_buffer", "_chunks", "_lines", "_max_bytes", "_room", "_scanner")

    def __init__(
        self, max_bytes: int = MAX_REQUEST_BYTES, gga_bytes: int = MAX_SENTENCE_BYTES
    ) -> None:
        self._buffer = b""
        self._lines: list[bytes] = []
        self._room = self._max_bytes = max_bytes
        self._scanner = GgaScanner(gga_bytes)
        self._body: Literal["positions", "upload"] | None = None
        self._chunks: Dechunker | None = None

    @property
    def is_complete(self) -> bool:
        return self._body is not None

    @property
    def seems_complete(self) -> bool:
        """Whether the client has moved on to NMEA without the blank line that ends a request."""
        return any(line.startswith(b"$") for line in self._lines)

    @property
    def unreadable_gga(self) -> str | None:
        """The last GGA that could not be read, with the cause."""
        return self._scanner.unreadable

    @property
    def gga_problem(self) -> GgaProblem | None:
        """Why the latest GGA gave no position, or that there has been none."""
        return self._scanner.problem

    @property
    def upload_ended(self) -> bool:
        return self._chunks is not None and self._chunks.ended

    def feed(self, data: bytes) -> list[Event]:
        if self._body == "positions":
            return [*self._scanner.feed(data)]
        if self._body == "upload":
            try:
                data = self._chunks.feed(data) if self._chunks else data
            except NtripError:
                raise RequestError("broken chunked encoding") from None
            return [data] if data else []
        self._buffer += data
        while (end := self._buffer.find(b"\n", 0, self._room) + 1) > 0:
            line, self._buffer = self._buffer[:end].strip(), self._buffer[end:]
            self._room -= end
            if line:
                if not self._lines and line.split()[0].upper() not in _METHODS:
                    raise RequestError("not an NTRIP request")
                self._lines.append(line)
            elif self._lines:
                return self._complete()
        if len(self._buffer) >= self._room:
            raise RequestError(f"request longer than {self._max_bytes} bytes")
        return []

    def finish(self) -> list[Event]:
        """Stop waiting for the blank line. Gives nothing until the request line is whole."""
        if not self._lines:
            return []
        # An unended line is a header, unless it is a sentence whose end may yet come.
        if not self._buffer.startswith(b"$"):
            self._lines.append(self._buffer.strip())
            self._buffer = b""
        return self._complete()

    def _complete(self) -> list[Event]:
        lines, rest, request = self._lines, self._buffer, _parse_request(self._lines)
        self._lines, self._buffer = [], b""
        self._body = "upload" if request.upload else "positions"
        self._chunks = Dechunker() if request.chunked else None
        return [request, *self.feed(rest if request.upload else b"\n".join([*lines, rest]))]


def format_request(request: Request, host: str, port: int, gga: bytes = b"") -> bytes:
    """The request, with the first GGA where its revision expects it."""
    authority = f"[{host}]" if ":" in host else host.encode("idna").decode()
    lines = [
        f"GET /{quote(request.mountpoint.lstrip('/'))} HTTP/1.{request.revision - 1}",
        f"Host: {authority}:{port}",
        f"User-Agent: {request.user_agent}",
        "Accept: */*",
        "Connection: close",
    ]
    if request.user or request.password:
        lines.append(f"Authorization: Basic {basic_token(request.user, request.password)}")
    if request.revision == 2:
        lines.append("Ntrip-Version: Ntrip/2.0")
        if gga:
            lines.append(f"Ntrip-GGA: {decode_text(gga).strip()}")
    head = "".join(f"{one_line(line)}\r\n" for line in (*lines, "")).encode()
    return head if request.revision == 2 else head + gga


def basic_token(user: str, password: str) -> str:
    """The credentials as they travel: as secret as the password itself."""
    return base64.b64encode(f"{user}:{password}".encode()).decode()


def _parse_request(lines: list[bytes]) -> Request:
    headers: dict[bytes, bytes] = {}
    name = b""
    for line in lines[1:]:
        if name == b"authorization" and _BASE64.fullmatch(line):
            headers[name] += line  # MIME encoders wrap long credentials
        else:
            name, _, value = line.partition(b":")
            name = name.strip().lower()
            headers[name] = value.strip()
    user, password = parse_login(headers.get(b"authorization", b"")) or ("", "")
    method, target = [*_HTTP_VERSION.sub(b"", lines[0]).split(maxsplit=1), b""][:2]
    method = method.upper()
    is_rev2 = method == b"POST" or headers.get(b"ntrip-version", b"").lower() == b"ntrip/2.0"
    if method == b"SOURCE":
        # A lone word is taken for the password, so that it cannot reach a log as a mountpoint.
        secret, target = [*target.rsplit(maxsplit=1), b"", b""][:2]
        password, is_rev2 = decode_text(secret), False
    agent = headers.get(b"user-agent") or headers.get(b"source-agent", b"")
    return Request(
        mountpoint=_parse_mountpoint(target.strip()),
        revision=2 if is_rev2 else 1,
        user=user,
        password=password,
        user_agent=one_line(decode_text(agent)),
        upload=method != b"GET",
        chunked=method == b"POST" and b"chunked" in headers.get(b"transfer-encoding", b"").lower(),
    )


def _parse_mountpoint(target: bytes) -> str:
    path = _PROXY_PREFIX.sub(b"", target).partition(b"?")[0].strip(b"/")
    return one_line(decode_text(unquote_to_bytes(path)))


def parse_login(authorization: bytes) -> tuple[str, str] | None:
    """The user and password in an Authorization header, or None if its scheme is not Basic.

    Both are empty if they cannot be read, which leaves the verdict to whoever checks logins.
    """
    scheme, token = [*authorization.split(maxsplit=1), b"", b""][:2]
    if scheme.lower() != b"basic":
        return None
    try:
        plain = base64.b64decode(token + b"==")  # the padding is sometimes left off
    except binascii.Error:
        return "", ""
    user, _, password = decode_text(plain).partition(":")
    return one_line(user), password
