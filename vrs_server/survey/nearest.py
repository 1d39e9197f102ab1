"""Which of a recording's stations are worth playing to place one point."""

from models.observations import Vector
from vrs_server.engine.station import Station
from vrs_server.engine.stations import distance_m

MOST_STATIONS = 8
"""A master and its neighbours, with some to spare for those that the network takes out."""
_SILENT_S = 60.0


class NearestStations:
    """A playback's `wanted`: the stations nearest to `position_m` that are sending.

    A silent station leaves its place to the next. A surveyor's own base is never wanted, since
    its coordinates come from a survey too, and it may be private.
    """

    def __init__(self, position_m: Vector | None) -> None:
        self.position_m = position_m
        """ECEF. While it is None, stations at any distance are wanted."""
        self._heard: dict[Station, tuple[float, float]] = {}
        """The steady time and the distance of each station that was wanted lately."""

    def __call__(self, station: Station, now_s: float) -> bool:
        if station.is_own_base:
            return False
        # One that has yet to tell its position may do so in these very frames.
        if self.position_m is None or station.info.position_m is None:
            return True
        away_m = distance_m(station, self.position_m)
        nearer = sum(
            other_m < away_m and abs(now_s - heard_s) < _SILENT_S
            for other, (heard_s, other_m) in self._heard.items()
            if other is not station
        )
        if nearer >= MOST_STATIONS:
            self._heard.pop(station, None)
            return False
        self._heard[station] = now_s, away_m
        return True
