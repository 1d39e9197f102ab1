import pytest

from models.coordinates import to_degrees
from ntrip.gga import Gga
from tests.bench import Line
from tests.simulated import HOME_M, START_S, Scene, east_of_home, seconds
from vrs_server.config.mountpoints import Mountpoint
from vrs_server.core.processor import Processor
from vrs_server.core.rovers import Client
from vrs_server.network.network import Network


class TestChoiceOfMaster:
    @pytest.fixture(autouse=True)
    def pair(self):
        scene = Scene()
        self.core = Processor(Network(scene.stations, enabled=False), strict=True)
        self.members = scene.add("WEST", HOME_M), scene.add("EAST", east_of_home(100))
        self.west, self.east = (station for _, station in self.members)

    def run(self, start, stop, *stations):
        for time_s in seconds(stop - start, START_S + start):
            for receiver, station in self.members:
                if station in stations:
                    self.core.receive(station, [receiver.observe(time_s)], time_s)
            self.core.flush(time_s)
        self.now_s = START_S + stop - 1

    def choose(self, distance_km, current=None):
        return self.core.masters.choose(east_of_home(distance_km), current, self.now_s)

    def test_nearest_within_reach(self):
        self.run(0, 2, self.west, self.east)
        assert [self.choose(km) for km in (49, 51, 420)] == [self.west, self.east, None]

    @pytest.mark.parametrize("form", ["msm4", "relay"])
    def test_a_station_kept_to_one_account_is_master_to_no_other(self, form):
        self.run(0, 2, self.west, self.east)
        mountpoint, gga = Mountpoint(name="M", format=form), Gga(*to_degrees(HOME_M), 1, 12)
        clients = Client("ana"), Client("rui"), Client(), Client("ana", avoids=frozenset({"WEST"}))
        rovers = [self.core.connect(Line("M"), mountpoint, self.now_s, each) for each in clients]
        for rover in rovers:
            self.core.locate(rover, gga, self.now_s)
        assert [rover.master.code for rover in rovers] == ["WEST", "WEST", "WEST", "EAST"]
        self.west.users = frozenset({"ana"})
        self.run(2, 3, self.west, self.east)
        assert [rover.master.code for rover in rovers] == ["WEST", "EAST", "EAST", "EAST"]
        self.run(3, 10, self.west)
        assert [rover.master.code for rover in rovers] == ["WEST", "EAST", "EAST", "EAST"]

    def test_a_station_that_stands_alone_serves_only_its_site(self):
        self.west.stands_alone = True
        self.run(0, 2, self.west, self.east)
        assert [self.choose(km, self.west) for km in (19, 21)] == [self.west, self.east]

    def test_no_flip_just_past_the_midpoint(self):
        self.run(0, 2, self.west, self.east)
        assert [self.choose(km, self.west) for km in (50.5, 52)] == [self.west, self.east]

    def test_a_silent_master_is_left_and_regained_only_once_steady(self):
        self.run(0, 3, self.west, self.east)
        self.run(3, 5, self.east)
        assert self.choose(10, self.west) is self.west
        self.run(5, 10, self.east)
        assert self.choose(10, self.west) is self.east
        self.run(10, 20, self.west, self.east)
        assert self.choose(10, self.east) is self.east
        self.run(20, 42, self.west, self.east)
        assert self.choose(10, self.east) is self.west
