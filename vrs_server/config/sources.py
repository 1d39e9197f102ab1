"""The `[[sources]]` sections: where the stations' streams come from."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, SecretStr, StringConstraints, model_validator

from models.antenna import antenna_key
from ntrip.client import Endpoint
from vrs_server.config.fields import File, Host, Port, Secret, Section, Text

_Mountpoint = Annotated[str, Field(pattern=r"^[!-~]+$")]
_Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]
_ANTEX_COLUMNS = 20
_OF_EVERY_KIND = {"kind", "mountpoints", "stall_timeout_s"}
_OF_A_BASE = {"survey", "users", "antenna"}
_OF_KIND = {"tcp": {"host", "port", *_OF_A_BASE}, "push": {"user", "password", *_OF_A_BASE}}


def _distinct(names: list[str]) -> list[str]:
    if twice := {name for name in names if names.count(name) > 1}:
        raise ValueError(f"{min(twice)} is listed twice")
    return names


def _antenna_name(text: str) -> str:
    name = antenna_key(" ".join(text.split()))
    if not (text.strip() and name.isascii() and name.isprintable() and len(name) == _ANTEX_COLUMNS):
        raise ValueError('write its type and radome as ANTEX does, like "TRM57971.00 NONE"')
    return name


class WorkArea(Section):
    """A circle in which rovers are expected."""

    lat_deg: float = Field(ge=-90, le=90)
    lon_deg: float = Field(ge=-180, le=180)
    radius_km: float = Field(default=0.0, ge=0, le=500)


class SourceConfig(Section):
    """One `[[sources]]` section: an NTRIP caster, a TCP port, or bases that push to us."""

    kind: Literal["ntrip", "tcp", "push"] = "ntrip"
    host: Host = ""
    port: Port = 2101
    mountpoints: Annotated[list[_Mountpoint], AfterValidator(_distinct)] = Field(default=[])
    """The pinned streams, which are always open. For `tcp`, the one name of the station."""
    select: bool = False
    """Also open the streams of the caster's sourcetable that the rovers need."""
    work_areas: tuple[WorkArea, ...] = Field(default=(), max_length=100)
    """Places whose streams are selected, and stay open, whether or not a rover is there."""
    max_streams: int | None = Field(default=None, ge=1)
    """The account's limit on open streams, shared by all sources with this host, port and user."""
    user: Text = ""
    password: Secret = SecretStr("")
    revision: Literal[1, 2] = 2
    tls: bool = False
    ca_file: File | None = None
    stall_timeout_s: float = Field(default=15.0, gt=0)
    survey: bool = False
    """Its bases tell only rough positions, so each is placed against the network, and watched."""
    users: Annotated[list[_Name], AfterValidator(_distinct)] = Field(default=[])
    """The only accounts whose rovers get its bases. Empty means everyone."""
    antenna: Annotated[str, AfterValidator(_antenna_name)] | None = None
    """The type and radome of its bases' antenna, whatever they say themselves."""

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        if self.kind in _OF_KIND:
            if foreign := self.model_fields_set - _OF_EVERY_KIND - _OF_KIND[self.kind]:
                raise ValueError(f"{min(foreign)} does not apply to a {self.kind} source")
        elif self.survey:
            raise ValueError('survey needs kind = "push" or kind = "tcp"')
        elif self.work_areas and not self.select:
            raise ValueError("work_areas need select = true")
        elif not (self.mountpoints or self.select):
            raise ValueError("give mountpoints, or set select = true")
        if (self.users or self.antenna) and not self.survey:
            raise ValueError(f"{'users' if self.users else 'antenna'} needs survey = true")
        if self.kind != "push" and not self.host:
            raise ValueError("give the host")
        if self.kind == "tcp" and (
            len(self.mountpoints) != 1 or "port" not in self.model_fields_set
        ):
            raise ValueError("give the port, and one name for the station in mountpoints")
        if self.kind == "push" and not (self.mountpoints and self.password.get_secret_value()):
            raise ValueError("give the mountpoints that bases push to, and their password")
        return self

    @property
    def account(self) -> tuple[str, int, str]:
        """The host, port and user, which identify an account at a caster."""
        return self.host.lower().rstrip("."), self.port, self.user

    def endpoint(self, mountpoint: str) -> Endpoint:
        return Endpoint(
            self.host,
            self.port,
            mountpoint,
            user=self.user,
            password=self.password.get_secret_value(),
            tls=self.tls,
            revision=self.revision,
            ca_file=self.ca_file,
            plain_tcp=self.kind == "tcp",
        )
