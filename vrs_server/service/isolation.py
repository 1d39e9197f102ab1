"""Stations that the network cannot join to their neighbours, because their antennas differ."""

import math
from collections.abc import Mapping

from models.antenna import is_null_antenna
from models.observations import StationInfo
from vrs_server.core.processor import Processor
from vrs_server.network.topology import LONGEST_KM, antenna_left

_FEWEST_BASELINES = 2  # for a triangle
_MOST_NAMED = 3


def isolated(core: Processor, now_s: float) -> dict[str, str]:
    """The online stations that lack baselines for that reason, by code, with the cause in words."""
    if not core.network.enabled:
        return {}
    nodes = {s: node for s, node in core.network.nodes.items() if s.is_online(now_s)}
    nodes = {station: node for station, node in nodes.items() if not station.stands_alone}
    infos = {station.code: station.latest.info for station in nodes if station.latest}
    few = (s.code for s, node in nodes.items() if len(node.baselines) < _FEWEST_BASELINES)
    return {code: cause for code in few if (cause := isolation_of(code, infos))}


def isolation_of(code: str, infos: Mapping[str, StationInfo]) -> str | None:
    """Why unlike antennas leave a station without baselines, if they do.

    `infos` has a null antenna for each station whose calibration is removed. A station that keeps
    its antenna is also told if that leaves it a single baseline.
    """
    own = infos[code]
    if (here_m := own.position_m) is None:
        return None
    places_m = {c: info.position_m for c, info in infos.items() if c != code and info.position_m}
    apart_m = {each: math.dist(here_m, place_m) for each, place_m in places_m.items()}
    near = sorted((c for c in apart_m if apart_m[c] <= 1000 * LONGEST_KM), key=apart_m.__getitem__)
    unlike = [each for each in near if antenna_left(infos[each]) != antenna_left(own)]
    like, is_removed = len(near) - len(unlike), is_null_antenna(own.antenna or "")
    if not unlike or like >= (1 if is_removed else _FEWEST_BASELINES):
        return None
    outcome = "only one baseline" if like else "no baselines"
    names = ", ".join(unlike[:_MOST_NAMED])
    if is_removed:
        return f"{outcome}: the antennas of {names} have no ANTEX calibration"
    if not own.antenna:
        return f"{outcome}: it names no antenna, unlike {names}; give it in the station list"
    antenna = " ".join(own.antenna.split())
    return f"{outcome}: its antenna {antenna} has no ANTEX calibration, and is not that of {names}"
