"""Which of the recorded stations are worth playing for one place."""

from collections.abc import Iterable

from models.observations import Vector
from vrs_server.engine.station import Station
from vrs_server.engine.stations import distance_m

MOST_STATIONS = 16
"""A master and its neighbours, with those of the stations that may take its place."""
_SILENT_S = 60.0


class NearestStations:
    """A playback's `wanted`: the `most` stations nearest to `position_m` that are sending.

    A silent station leaves its place to the next. Surveyors' own bases take no place, and are all
    wanted or none.
    """

    def __init__(
        self, position_m: Vector | None, most: int = MOST_STATIONS, own_bases: bool = True
    ) -> None:
        self._most, self._own_bases = most, own_bases
        self.position_m = position_m
        """ECEF. While it is None, stations at any distance are wanted."""
        self._heard: dict[Station, tuple[float, float]] = {}
        """The steady time and the distance of each station that was wanted lately."""

    def among(self, stations: Iterable[Station], now_s: float) -> set[Station]:
        """Those that are wanted, of stations that send at the same moment."""
        if position_m := self.position_m:
            stations = sorted(stations, key=lambda station: distance_m(station, position_m))
        return {station for station in stations if self(station, now_s)}

    def __call__(self, station: Station, now_s: float) -> bool:
        if station.is_own_base:
            return self._own_bases
        # One that has yet to tell its position may do so in these very frames.
        if self.position_m is None or station.info.position_m is None:
            return True
        away_m = distance_m(station, self.position_m)
        nearer = sum(
            other_m < away_m and abs(now_s - heard_s) < _SILENT_S
            for other, (heard_s, other_m) in self._heard.items()
            if not (other is station or other.ended)
        )
        if nearer >= self._most:
            self._heard.pop(station, None)
            return False
        self._heard[station] = now_s, away_m
        return True
