"""Stalls of the service itself, which must not pass for a station's silence."""

from vrs_server.engine.station import Station
from vrs_server.engine.stations import Stations

_LEFT_BEHIND_S, _TURNS_MISSED = 4.0, 3


class Stalls:
    """Excuses the stations for the time in which their sockets went unread.

    Under lasting overload nobody would ever go offline. So a station is not excused once the others
    have been heard again and again, with ever later epochs.
    """

    def __init__(self, stations: Stations) -> None:
        self._stations, self._epochs = stations, 0
        self._heard_at: dict[Station, int] = {}
        """How many epochs of all stations had come when each was last heard."""

    def hear(self, station: Station) -> None:
        self._heard_at[station] = self._epochs = self._epochs + 1

    def forget(self, station: Station) -> None:
        self._heard_at.pop(station, None)

    def excuse(self, stall_s: float, now_s: float, newest_s: float) -> None:
        """`newest_s` is the time of the newest epoch of any station."""
        for station in self._stations:
            behind_s = newest_s - (station.latest.time_s if station.latest else 0.0)
            others = self._epochs - self._heard_at.get(station, 0)
            is_passed = others > _TURNS_MISSED * len(self._stations)
            is_behind = behind_s > stall_s + (station.interval_s or 0.0) + _LEFT_BEHIND_S
            if not (is_passed and is_behind):
                station.heard_s = min(station.heard_s + stall_s, max(now_s, station.heard_s))
