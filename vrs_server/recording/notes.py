"""The JSON content of the service's own records. None has a field that could hold a secret."""

from pydantic import BaseModel, ConfigDict, Field

from models.ephemeris import GlonassEphemeris, KeplerEphemeris
from models.formats.files import Kind
from models.frames.frame import Frame
from models.observations import StationInfo
from models.region import Region
from vrs_server.config import VrsConfig
from vrs_server.config.models import ModelsConfig


class Note(BaseModel):
    """The JSON content of a record."""

    model_config = ConfigDict(frozen=True, ser_json_inf_nan="constants")

    def pack(self) -> bytes:
        return self.model_dump_json().encode()


class StationNote(Note):
    """A station as it stood when it was added, or at an opening."""

    code: str
    override: StationInfo | None
    info: StationInfo
    """What its station messages have told so far."""
    recorded_s: float | None
    """A GPS time near the data of a source that plays a log; None for a live one."""
    number: int | None = None
    """That of its records. Version 1 has none, and counts the stations in their order."""
    users: frozenset[str] = frozenset()
    is_own_base: bool = False
    stands_alone: bool = False


class FrameNote(Note):
    """The stations' reference frame, if it is declared."""

    frame: Frame | None


class FileNote(Note):
    """A product file, whose copy is `products/DIGEST/NAME`."""

    digest: str = Field(pattern=r"^[0-9a-f]{32}$")
    name: str = Field(pattern=r"^[^/]+$")
    kind: Kind
    members: tuple[str, ...]


class ReadingNote(Note):
    """A `products.Reading`, with its files replaced by their copies."""

    token: str
    files: list[FileNote] | None
    """None if they could not be copied."""
    region: Region | None
    oldest_toe_s: float


class ProductNote(Note):
    """A bundle of the product store: its name, and how to read it again."""

    name: str
    readings: list[ReadingNote]


class Opening(Note):
    """The service's state at the start of an hour's folder, from which a replay can begin."""

    release: str
    vrs: VrsConfig
    models: ModelsConfig
    stations: list[StationNote]
    products: list[ProductNote]
    kepler: list[KeplerEphemeris]
    glonass: list[GlonassEphemeris]
    frame: Frame | None = None
    """The stations' reference frame, if it is declared."""
