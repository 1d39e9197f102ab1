from models.observations import StationInfo
from tests.simulated import HOME_M, east_of_home
from vrs_server.engine.station import Station
from vrs_server.recording.nearest import NearestStations


def test_the_nearest_that_send_are_played_and_never_an_own_base():
    stations = [Station(str(n), n, StationInfo(east_of_home(10 * n))) for n in range(12, 0, -1)]
    stations[-1].is_own_base, wanted = True, NearestStations(HOME_M, 8, own_bases=False)

    def played(now_s, silent=()):
        sending = [each for each in stations if each.number not in silent]
        return sorted(each.number for each in sending if wanted(each, now_s))

    played(0.0)
    assert played(1.0) == played(2.0, silent=[12]) == [2, 3, 4, 5, 6, 7, 8, 9]
    played(70.0, silent=[3])
    assert played(71.0, silent=[3]) == [2, 4, 5, 6, 7, 8, 9, 10]
