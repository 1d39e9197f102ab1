"""`stations`: the reference stations at hand."""

import asyncio
import math
from pathlib import Path
from typing import Annotated

import typer

from models.coordinates import from_degrees
from models.errors import InputError
from models.observations import Vector
from models.positions import parse_latitude, parse_longitude
from ntrip.client import Endpoint, fetch_sourcetable
from ntrip.sourcetable import StreamEntry
from vrs_server.cli.coordinates import import_stations, survey
from vrs_server.cli.parsing import App
from vrs_server.cli.terminal import say
from vrs_server.cli.values import ReadAs
from vrs_server.config import load_config
from vrs_server.service.offers import has_msm, place_m, unfit

app = App(help="Find reference stations, and their coordinates.")

_EARTH_RADIUS_KM = 6371.0
_WIDEST = 32


app.command("import", epilog="stations import sirgas.snx --frame SIRGAS2000 --out stations.csv")(
    import_stations
)
app.command(epilog="stations survey bele0101.zip base.rnx --hold BELE --out stations.csv")(survey)


@app.command("list", epilog="stations list --near -22.25 -51.10 --limit 5")
def list_streams(
    near: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LAT LON", help="Sort by distance; south and west are negative."),
        ReadAs(lambda lat, lon: (parse_latitude(lat), parse_longitude(lon))),
    ] = None,
    config: Annotated[
        Path | None, typer.Option(help="Ask its casters.", show_default="vrs.toml")
    ] = None,
    host: Annotated[str | None, typer.Option(help="Ask this caster instead.")] = None,
    port: Annotated[int, typer.Option(min=1, max=65_535, help="Of --host.")] = 2101,
    tls: Annotated[bool, typer.Option("--tls", help="Of --host.")] = False,
    limit: Annotated[int, typer.Option(min=0, help="Streams to show; 0 shows all.")] = 20,
) -> None:
    """Show what a caster offers, and which of it the service can select."""
    if near and not (abs(near[0]) <= 90.0 and abs(near[1]) <= 180.0):
        raise InputError("--near: give a latitude and a longitude in degrees")
    if host and config:
        raise InputError("give --config or --host, not both")
    here_m = from_degrees(*near, 0.0) if near else None
    casters = [Endpoint(host, port, tls=tls)] if host else _casters(config or Path("vrs.toml"))
    for caster in casters:
        entries = asyncio.run(fetch_sourcetable(caster))
        entries.sort(key=lambda entry: _distance_km(entry, here_m))
        shown = entries[: limit or None]
        rest = f"; the first {limit} follow (--limit 0 shows all)" if shown != entries else ""
        say(f"{caster.host}:{caster.port} offers {len(entries)} streams{rest}")
        heads = "Mountpoint", "km", "Lat", "Lon", "Format", "Systems", "Place", "Selectable"
        rows = [heads, *(_row(entry, here_m) for entry in shown)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            cells = (
                cell.rjust(width) if 1 <= column <= 3 else cell.ljust(width)
                for column, (cell, width) in enumerate(zip(row, widths, strict=True))
            )
            say("  ".join(cells).rstrip())  # not through rich, which would read it as markup


def _casters(config: Path) -> list[Endpoint]:
    sources = [each for each in load_config(config).sources if each.kind == "ntrip"]
    if not sources:
        raise InputError(f"{config}: sources: there is no caster to ask; give --host")
    return list({each.account[:2]: each.endpoint("") for each in sources}.values())


def _distance_km(entry: StreamEntry, here_m: Vector | None) -> float:
    """The great-circle distance to a stream's station; infinite if a position is unknown."""
    if here_m is None or (there_m := place_m(entry)) is None:
        return math.inf
    half_chord = math.dist(here_m, there_m) / 2000 / _EARTH_RADIUS_KM
    return 2 * _EARTH_RADIUS_KM * math.asin(min(half_chord, 1.0))


def _row(entry: StreamEntry, here_m: Vector | None) -> tuple[str, ...]:
    away_km, reason = _distance_km(entry, here_m), unfit(entry)
    return (
        entry.mountpoint[:100],
        f"{away_km:.0f}" if math.isfinite(away_km) else "-",
        *("-" if angle is None else f"{angle:.2f}" for angle in (entry.lat_deg, entry.lon_deg)),
        entry.format[:_WIDEST] + " MSM" * has_msm(entry),
        entry.systems[:_WIDEST],
        entry.identifier[:_WIDEST],
        f"no: {reason}" if reason else "yes",
    )
