"""Numbers, angles and positions as people type them, and as they are shown back.

A text with two sensible readings is refused. Every fault is an InputError that names the value
and says what to type; the caller adds the option, field or line.

`4,500` is 4.5 beside numbers with decimal commas, and is refused otherwise. `4.500` is 4.5, but is
refused beside decimal commas. In a UTM zone, S means south; other latitude bands, such as `22M`,
are checked against the northing.
"""

import math
import re
import unicodedata
from collections.abc import Iterable

from models.coordinates import HIGHEST_M, LOWEST_M, is_on_earth, to_degrees
from models.errors import InputError
from models.observations import Vector
from models.utm import Utm, Zone, from_utm

Typed = str | float
"""A text, or a number that needs only its range checked."""

# Before NFKC, which would turn º into o and ´ into a combining accent.
_LOOKALIKES = str.maketrans(
    dict.fromkeys("−–—‐‑‒﹣", "-")
    | dict.fromkeys("º˚⁰ᵒ∘", "°")
    | dict.fromkeys("′’‘´`ʹʼ", "'")
    | dict.fromkeys("″”“¨ʺ˝", '"')
    | dict.fromkeys("\u200b\u200e\u200f\u202a\u202c\u2060\ufeff")
)
_EITHER_WAY = r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}"  # 4,500 is 4500 or 4.5
_HEMISPHERES = {
    "latitude": {"n": 1, "north": 1, "norte": 1, "s": -1, "south": -1, "sul": -1, "sur": -1},
    "longitude": {"e": 1, "east": 1, "l": 1, "leste": 1, "este": 1}
    | {"w": -1, "west": -1, "o": -1, "oeste": -1, "wgr": -1},
}
_BANDS = "CDEFGHJKLMNPQRSTUVWX"  # 8° each, northward from 80° S
_LIMITS_DEG = {"latitude": 90, "longitude": 360}
_EXAMPLES = {
    "latitude": "-1.45, 1:27:00S or 1°27'00\"S",
    "longitude": "-48.4, 48:24:00W or 48°24'00\"W",
}
_PART = r"[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+"
_ANGLE = re.compile(
    rf"""(?P<before>[a-z]+)?\ ?(?P<sign>[-+])?\ ?(?P<degrees>{_PART})
    (?:(?:\ ?(?:°|deg|[dgo*:_-])\ ?|\ )(?P<minutes>{_PART})
        (?:(?:\ ?(?:'|(?P<lettered>min|m)|[:_-])\ ?|\ )(?P<seconds>{_PART})
            (?P<closed>\ ?(?:"|'\ ?'|sec|seg|(?(lettered)(?-i:s)|(?!))))?
        |\ ?(?:'|min|m))?
    |\ ?(?:°|deg|d))?
    (?P<gap>\ )?(?P<after>[a-z]+)?""",
    re.VERBOSE | re.IGNORECASE,
)


def plain(text: str) -> str:
    """The text with one kind of minus, degree sign, prime and space."""
    return " ".join(unicodedata.normalize("NFKC", text.translate(_LOOKALIKES)).split())


def decimal_mark(texts: Iterable[Typed]) -> str | None:
    """The decimal mark that these numbers and angles give away, if they agree on one."""
    marks = {_own_mark(_bare(text)) for text in texts if isinstance(text, str)} - {None}
    return marks.pop() if len(marks) == 1 else None


def parse_number(
    typed: Typed,
    name: str = "",
    mark: str | None = None,
    within: tuple[float, float] = (-math.inf, math.inf),
) -> float:
    """A finite number with either decimal mark, and perhaps grouped digits.

    `4.500` and `4,500` have two readings. The one that lies `within` those limits is taken; if
    both do, the decimal `mark` decides, and without one the text is refused. The limits are not
    otherwise checked.
    """
    subject = f"{name} {typed!r}".lstrip()
    if not isinstance(typed, str):
        if not math.isfinite(typed):
            raise InputError(f"{subject} is not a number")
        return float(typed)
    if not (text := re.sub(r"^([-+]) ", r"\1", plain(typed))):
        raise InputError(f"{name or 'a number'} is missing")
    if re.fullmatch(_EITHER_WAY, text):
        small, large = float(text.replace(",", ".")), float(re.sub("[.,]", "", text))
        possible = [value for value in (small, large) if within[0] <= value <= within[1]]
        if len(possible) < 2:
            return (possible or [small])[0]
        if mark is None:
            raise InputError(f"{subject} is ambiguous; write {large:.0f} or {text}0")
        return small if mark in text else large
    own = _own_mark(text) or "."
    grouping = "[ '.]" if own == "," else "[ ',]"
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}({grouping}[0-9]{{3}})+"
    form = rf"[-+]?(({whole})([{own}][0-9]*)?|[{own}][0-9]+)([eE][-+]?[0-9][0-9]?)?"
    if not re.fullmatch(form, text):
        raise InputError(f"{subject} is not a number; write it like 1234.56 or 1234,56")
    return float(re.sub(grouping, "", text).replace(",", "."))


def parse_metres(
    typed: Typed,
    name: str,
    mark: str | None = None,
    within: tuple[float, float] = (-math.inf, math.inf),
) -> float:
    """`parse_number` for a length, which may end in its unit."""
    return parse_number(_bare(typed) if isinstance(typed, str) else typed, name, mark, within)


def parse_height(typed: Typed, mark: str | None = None) -> float:
    """An ellipsoidal height in metres that a place on the ground can have."""
    height_m = parse_metres(typed, "the height", mark, (LOWEST_M, HIGHEST_M))
    if not LOWEST_M <= height_m <= HIGHEST_M:
        raise InputError(
            f"not a place on Earth: the height {typed!r} must be ellipsoidal metres, "
            f"from {LOWEST_M:g} to {HIGHEST_M:g}"
        )
    return height_m


def parse_latitude(typed: Typed) -> float:
    """Degrees north, from decimal degrees or degrees, minutes and seconds, with a sign or N/S."""
    return _angle_deg(typed, "latitude")


def parse_longitude(typed: Typed) -> float:
    """Degrees east, likewise. The letters are E and W, or the Portuguese L and O."""
    return _angle_deg(typed, "longitude")


def parse_llh(latitude: Typed, longitude: Typed, height: Typed) -> Vector:
    """Latitude and longitude in degrees, and ellipsoidal height in metres."""
    mark = _mark_for(height, (latitude, longitude))
    return parse_latitude(latitude), parse_longitude(longitude), parse_height(height, mark)


def parse_xyz(x: Typed, y: Typed, z: Typed) -> Vector:
    """An ECEF position in metres, on the Earth's surface."""
    x_m, y_m, z_m = (
        parse_metres(typed, name, _mark_for(typed, (x, y, z)))
        for name, typed in zip("XYZ", (x, y, z), strict=True)
    )
    if not is_on_earth((x_m, y_m, z_m)):
        raise InputError("not a place on the Earth's surface; give ECEF metres")
    return x_m, y_m, z_m


def parse_utm(zone: str, east: Typed, north: Typed, height: Typed) -> Vector:
    """The ECEF position of UTM coordinates in metres, with an ellipsoidal height."""
    height_m = parse_height(height, _mark_for(height, (east, north)))
    return from_grid(zone, east, north, height_m, decimal_mark([east, height]))


def from_grid(
    zone: str, east: Typed, north: Typed, height_m: float, mark: str | None = None
) -> Vector:
    """`parse_utm` where the height is known, and perhaps the decimal mark.

    `22S` is zone 22 south, as in Brazil, and never the latitude band S. Another band, as in the
    `22M` of a handheld receiver, must hold the position.
    """
    found = re.fullmatch(r"([0-9]{1,2})[ /-]?([A-Za-z]*)", _unlisted(plain(zone)))
    letter = found[2].upper() if found else ""
    hemisphere = _HEMISPHERES["latitude"].get(letter.lower())
    if not found or not (hemisphere or (len(letter) == 1 and letter in _BANDS)):
        raise InputError(
            f"the UTM zone {zone!r} needs its number and hemisphere: 22S is south, 22N is north"
        )
    east_m = parse_metres(east, "the easting", mark, (100_000, 900_000))
    north_m = parse_metres(north, "the northing", mark)
    if 0 < east_m < 1000:
        raise InputError(f"the easting {east!r} is too small; give metres, like 789325.12")
    south = hemisphere < 0 if hemisphere else letter < "N"
    position_m = from_utm(Utm(Zone(int(found[1]), south), east_m, north_m, height_m))
    if not hemisphere and not _is_in_band(to_degrees(position_m)[0], letter):
        raise InputError(
            f"the northing {north!r} is not in the latitude band {letter}; "
            f"write the zone as {found[1]}S for south or {found[1]}N for north"
        )
    return position_m


def _is_in_band(lat_deg: float, letter: str) -> bool:
    south_deg = 8 * _BANDS.index(letter) - 80
    return south_deg - 0.1 < lat_deg < south_deg + (12.1 if letter == "X" else 8.1)


def format_angles(position_m: Vector) -> str:
    """An ECEF position's latitude and longitude, to 3 mm: `1°27'00.0000"S 48°24'00.0000"W`."""
    lat_deg, lon_deg, _ = to_degrees(position_m)
    return f"{_sexagesimal(lat_deg, 'NS')} {_sexagesimal(lon_deg, 'EW')}"


def _sexagesimal(angle_deg: float, letters: str) -> str:
    steps = round(abs(angle_deg) * 36_000_000)  # rounded first, so that no second is 60
    degrees, minutes, seconds = steps // 36_000_000, steps // 600_000 % 60, steps % 600_000 / 1e4
    return f"{degrees}°{minutes:02d}'{seconds:07.4f}\"{letters[angle_deg < 0 < steps]}"


def _bare(text: str) -> str:
    """Without the unit, or the comma that set it apart in a pasted list."""
    text = re.sub(r"(?<=[0-9]) ?m$", "", plain(text))
    return _unlisted(text)


def _unlisted(text: str) -> str:
    # Not from a whole number, whose comma may be a decimal one with a stray space after it.
    return text if re.fullmatch(r"[-+]?[0-9]+,", text) else re.sub(" ?[,;]$", "", text)


def _own_mark(text: str) -> str | None:
    marks = re.findall("[.,]", text)
    if not marks or re.fullmatch(_EITHER_WAY, text):
        return None
    last = str(marks[-1])
    return last if marks.count(last) == 1 else ".,".replace(last, "")


def _mark_for(typed: Typed, beside: Iterable[Typed]) -> str | None:
    """The decimal mark of one value, if the values typed beside it do not put it in doubt.

    People paste some values and type others, so a different mark does not prove a grouping.
    """
    texts = [_bare(each) for each in beside if isinstance(each, str) and each is not typed]
    marks = {_own_mark(text) or "".join(re.findall("[.,]", text)) for text in texts} - {""}
    own = "," if "," in str(typed).rstrip(",") else "."
    return own if marks == {own} or (not marks and own == ".") else None


def _angle_deg(typed: Typed, name: str) -> float:
    subject = f"the {name} {typed!r}"
    if not isinstance(typed, str):
        angle_deg = float(typed)
    elif not (text := _unlisted(plain(typed))):
        raise InputError(f"the {name} is missing")
    elif re.fullmatch(r"[-+]?[0-9]+([.,][0-9]*)?[eE][-+]?[0-9]+", text):
        angle_deg = float(text.replace(",", "."))
    else:
        try:
            angle_deg = _from_parts_deg(text, name)
        except ValueError as error:
            raise InputError(f"{subject} {error}") from None
    if not abs(angle_deg) <= _LIMITS_DEG[name]:
        raise InputError(f"not a place on Earth: {subject} must be degrees, like {_EXAMPLES[name]}")
    return angle_deg


def _from_parts_deg(text: str, name: str) -> float:
    advice = f"write it like {_EXAMPLES[name]}"
    # The mark of the seconds or minutes may stand over the decimal mark: 27'00".5
    text = re.sub(r"""(?<=[0-9])(["'°])([.,][0-9]+)""", r"\2\1", text)
    if not (found := _ANGLE.fullmatch(text)):
        if len(re.findall("°", text)) > 1:
            raise ValueError(f"holds two angles, as when a shell takes their quotes; {advice}")
        raise ValueError(f"is not an angle; {advice}")
    parts = [part for part in found.group("degrees", "minutes", "seconds") if part]
    if not all(part.isdigit() for part in parts[:-1]):
        raise ValueError(f"has decimals before its last part; {advice}")
    values = [float(part.replace(",", ".")) for part in parts]
    # Digits that ran together, as in NMEA's 0027.5 or when a shell eats the primes.
    widths = [len(re.split("[.,]", part)[0]) for part in parts]
    if widths[0] > 3 or max(widths[1:], default=0) > 2:
        raise ValueError(f"is not a place on Earth, or its parts have run together; {advice}")
    if max(values[1:], default=0.0) >= 60:
        raise ValueError("has minutes or seconds of 60 or more")
    return _sign(found, name) * sum(value / 60**place for place, value in enumerate(values))


def _sign(found: re.Match[str], name: str) -> int:
    advice, signed = f"write it like {_EXAMPLES[name]}", {"-": -1, "+": 1}.get(found["sign"])
    words = [word for word in found.group("before", "after") if word]
    if not words:
        return signed or 1
    other = next(each for each in _HEMISPHERES if each != name)
    if len(words) == 1 and words[0].lower() in _HEMISPHERES[other]:
        raise ValueError(f"is a {other}; the latitude comes first, then the longitude")
    if len(words) > 1 or not (lettered := _HEMISPHERES[name].get(words[0].lower())):
        raise ValueError(f"is not an angle; {advice}")
    if _may_be_a_unit(found):
        raise ValueError(f"ends in a letter that may be a unit or a hemisphere; {advice}")
    if signed and signed != lettered:
        raise ValueError("has a sign and a hemisphere that disagree; give only one of them")
    return lettered


def _may_be_a_unit(found: re.Match[str]) -> bool:
    """Whether the last letter may be the o of degrees or the s of seconds."""
    text, letter = found.string, found["after"]
    if found["gap"] or not letter or not text[-2].isdigit():
        return False
    if letter == "o":
        return not found["minutes"]
    if found["seconds"] and letter in ("s", "S"):
        return bool(found["lettered"]) or (letter == "s" and "'" in text)
    return False
