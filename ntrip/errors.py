"""The errors of an NTRIP exchange, one for each end."""

from models.errors import InputError


class NtripError(InputError):
    """A caster cannot be used. The message is one line and never holds the password.

    `refused` means that the caster heard the request and said no, so asking again soon is futile.
    `login` means that it said so of the user name or password.
    """

    def __init__(self, message: str, *, refused: bool = False, login: bool = False) -> None:
        super().__init__(message)
        self.refused, self.login = refused, login


class RequestError(InputError):
    """What a client sent is not an NTRIP request. The message quotes none of it."""


class TlsError(RequestError):
    """A client uses TLS where the caster has none, or none where the caster requires it."""
