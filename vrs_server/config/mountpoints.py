"""The `[[mountpoints]]` sections: what the caster offers."""

import contextlib
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from models.frames.frame import CURRENT_ITRF, SIRGAS2000
from models.signals import LETTERS
from ntrip.rtcm import ObservationFormat
from vrs_server.config.fields import Section

LONGEST_OFFSET_KM = 1000


def _letters(systems: str) -> str:
    if not systems or not set(systems.upper()) <= set(LETTERS):
        raise ValueError("give letters: G GPS, R GLONASS, E Galileo, J QZSS, C BeiDou")
    return "".join(letter for letter in LETTERS if letter in systems.upper())


def _deliverable(frame: str) -> str:
    name = frame.upper().replace(" ", "")
    if name not in (SIRGAS2000.name, CURRENT_ITRF):
        raise ValueError(f"give {SIRGAS2000.name} or {CURRENT_ITRF}")
    return name


def parse_offset_km(value: object) -> float | Literal["auto"]:
    """An offset as a user gives it, as a number or as text. Raises ValueError."""
    if isinstance(value, str) and value.strip().lower() == "auto":
        return "auto"
    if isinstance(value, str | int | float) and not isinstance(value, bool):
        with contextlib.suppress(ValueError, OverflowError):
            if 0 <= float(value) <= LONGEST_OFFSET_KM:
                return float(value)
    raise ValueError(f'give "auto", or kilometres from 0 to {LONGEST_OFFSET_KM}, such as 7.5')


_FORMATS = {each.value: each for each in ObservationFormat}
_NOT_IN_LEGACY = {ord(letter): None for letter in LETTERS if letter not in "GR"}
OffsetKm = Annotated[float | Literal["auto"], BeforeValidator(parse_offset_km)]


class Mountpoint(Section):
    """One `[[mountpoints]]` section: a stream that rovers can ask for, and what it holds."""

    name: Annotated[str, Field(pattern=r"^[A-Za-z0-9_.-]{1,100}$")]
    format: Annotated[
        Literal["msm4", "msm5", "msm7", "legacy", "relay"],
        BeforeValidator(lambda name: name.lower() if isinstance(name, str) else name),
    ] = "msm4"
    """`relay` passes on the nearest real station untouched, whatever the settings below."""
    systems: Annotated[str, AfterValidator(_letters)] = LETTERS
    interval_s: int = Field(default=0, ge=0, le=60)
    """0 sends every epoch of the master."""
    elevation_mask_deg: float = Field(default=0.0, ge=0, le=45)
    follow: bool = False
    """Keep the virtual position however far the rover goes, and move only the corrections."""
    offset_km: OffsetKm = 0.0
    """How far toward the master the position told lies; `auto` follows the expected error."""
    frame: Annotated[str, AfterValidator(_deliverable)] | None = None

    @property
    def delivers(self) -> str:
        """The reference frame that it delivers, in the words of the sourcetable and the API."""
        if self.frame == SIRGAS2000.name:
            return str(SIRGAS2000)
        return f"{self.frame} at the current epoch" if self.frame else "as the stations'"

    @property
    def sent_systems(self) -> str:
        """Those of `systems` that its format can hold."""
        return self.systems.translate(_NOT_IN_LEGACY) if self.format == "legacy" else self.systems

    @property
    def observations(self) -> ObservationFormat | None:
        """The RTCM format of its observations, or None for a relay."""
        return _FORMATS.get(self.format)

    def can_replace(self, old: "Mountpoint") -> bool:
        """Whether rovers of `old` can go on with these settings, on the same connection."""
        is_same_kind = (self.format == "relay") == (old.format == "relay")
        return is_same_kind and (self.name, self.frame) == (old.name, old.frame)

    def continues(self, old: "Mountpoint") -> bool:
        """Whether it sends the same phases as `old`, if perhaps fewer or more of them."""
        return old == self.model_copy(
            update={"interval_s": old.interval_s, "elevation_mask_deg": old.elevation_mask_deg}
        )


def distinct(mountpoints: tuple[Mountpoint, ...]) -> tuple[Mountpoint, ...]:
    """Check that the names differ and that each mountpoint is consistent. Raises ValueError."""
    names = [each.name.upper() for each in mountpoints]
    for each in mountpoints:
        if names.count(each.name.upper()) > 1:
            raise ValueError(f"{each.name} is listed twice")
        if each.format == "relay" and each.frame:
            raise ValueError(f"{each.name}: a relay is passed on untouched, so it takes no frame")
        if each.offset_km and (each.follow or each.format == "relay"):
            kept = "`follow`" if each.follow else "a relay"
            raise ValueError(f"{each.name}: {kept} keeps its position, so it takes no offset_km")
        if not each.sent_systems:
            raise ValueError(f"{each.name}: the legacy format holds only GPS and GLONASS")
    return mountpoints


DEFAULT_MOUNTPOINTS = (
    Mountpoint(name="VRS"),
    Mountpoint(name="VRS_MSM7", format="msm7"),
    Mountpoint(name="VRS_LEGACY", format="legacy"),
    Mountpoint(name="NEAR", format="relay"),
    Mountpoint(name="PRS", offset_km="auto"),
)
