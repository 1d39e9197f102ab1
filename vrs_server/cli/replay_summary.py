"""What `replay` tells of the file that it wrote."""

from collections import Counter
from pathlib import Path

from models.antenna import is_null_antenna
from models.formats.losses import ENDS_EARLY
from vrs_server.cli.logs import warn
from vrs_server.cli.terminal import say
from vrs_server.engine.station import Station
from vrs_server.engine.stations import distance_m
from vrs_server.network.network import Network
from vrs_server.recording.nearest import MOST_STATIONS
from vrs_server.replay.outcome import Outcome, listed
from vrs_server.replay.timeline import Timeline


def tell(out: Path, outcome: Outcome, more: list[str]) -> None:
    """Print the summary: first what a surveyor must check, then how the file was made."""
    first, *details = outcome.details()
    say("\n".join([*outcome.opening(), "", f"Wrote {out}: {first}", *details, *more]))
    # Last, and on standard error: the top may have scrolled away, or gone into a file.
    cut = [warning for warning in outcome.warnings if ENDS_EARLY in warning]
    for warning in cut:
        warn(warning)
    if count := len(outcome.warnings) - len(cut):
        them = "warning" if count == 1 else f"{count} warnings"
        warn(f"before you use {out}, read the {them} at the top of the summary")


def station_lines(timeline: Timeline, network: Network, outcome: Outcome) -> list[str]:
    """The orbits used, and what became of each station."""
    orbits = Counter(timeline.stations.products.orbits.census(outcome.last_s).values())
    lines = [f"Orbits, in satellites at the end: {listed(orbits)}"]
    unused = [s for s in timeline.stations if s in timeline.too_far and not s.epochs]
    for station in (each for each in timeline.stations if each not in unused):
        away_km = distance_m(station, outcome.position_m) / 1000
        epochs = outcome.masters[station.code]
        lines.append(f"{station.code}, {away_km:,.1f} km away: master for {epochs:,} epochs")
        details = {
            "baselines": _baselines(network, station),
            "antenna": _antenna(station),
            "epochs refused": listed(station.refused),
            "satellites dropped, summed over epochs": listed(station.dropped),
            "passed over": "; ".join(timeline.recordings[station].remarks()),
        }
        lines += [f"  {label}: {text}" for label, text in details.items() if text]
    if unused:
        codes = ", ".join(station.code for station in unused)
        lines.append(f"Not needed, with {MOST_STATIONS} stations nearer: {codes}")
    return lines


def _baselines(network: Network, station: Station) -> str:
    if not network.enabled or len(network.stations) < 2:
        return ""
    baselines = network.nodes[station].baselines.values() if station in network.nodes else ()
    told = [
        f"{baseline.other(station).code} {baseline.length_km:.0f} km, "
        + (
            f"off its coordinates by {baseline.misfit_m:.2f} m"
            if baseline.misfit_m
            else f"{baseline.counts[:, 0].sum() / max(baseline.counts[:, 1].sum(), 1):.0%} fixed"
        )
        for baseline in baselines
    ]
    return (
        "; ".join(told)
        or "none; a baseline needs a station within 250 km, and both antennas removed or alike"
    )


def _antenna(station: Station) -> str:
    name = station.info.antenna
    if station.calibration:
        return f"removed, as {station.calibration.name}"
    if name and is_null_antenna(name):
        return f"{name}, ideal already"
    if name:
        return (
            f"{name}, NOT removed (no calibration for it in an ANTEX input); its name is passed on"
        )
    return "unknown, so NOT removed; heights may be centimetres off"
