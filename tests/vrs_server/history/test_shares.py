from tests.simulated import HOME_M, Scene, east_of_home
from vrs_server.history.shares import RecentShares
from vrs_server.network.baseline import Baseline


def test_the_recent_share_forgets_what_is_over_ten_minutes_old():
    scene, shares = Scene(), RecentShares()
    ends = scene.add("WEST", HOME_M)[1], scene.add("EAST", east_of_home(50))[1]
    old, new = Baseline(*ends, 50.0), Baseline(*ends, 50.0)
    old.counts[0] = 9000, 10_000
    assert shares.of(old) == 0.9
    shares.note([old], 0.0)
    assert shares.of(old) == 0.9

    def run(start_s, end_s, fixed, seen):
        for now_s in range(start_s + 30, end_s + 1, 30):
            old.counts[1] += fixed, seen
            assert shares.note([old], now_s) == {old: (fixed, seen)}
        return shares.of(old)

    assert run(0, 600, 30, 30) == 1.0
    assert run(600, 900, 0, 30) == 0.5
    assert run(900, 1200, 0, 30) == 0.0
    assert run(1200, 1800, 0, 0) is None
    new.counts[0] = 1, 4
    assert shares.of(new) == 0.25
