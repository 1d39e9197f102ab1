import pytest

from tests.simulated import START_S
from vrs_server.config.mountpoints import Mountpoint
from vrs_server.core.sending import is_due


@pytest.mark.parametrize("offset_s", [0.0, 0.057, -0.057, 0.004, 0.31, -0.49])
@pytest.mark.parametrize("step_s", [0.05, 0.1, 0.2, 1.0, 5.0])
def test_one_epoch_is_due_in_each_interval_however_the_tags_lie(step_s, offset_s):
    mountpoint = Mountpoint(name="SLOW", interval_s=5)
    times_s = [offset_s + step_s * count for count in range(round(1 / step_s), round(18 / step_s))]
    due_s = [time_s for time_s in times_s if is_due(mountpoint, START_S + time_s, step_s)]
    assert [round(time_s) for time_s in due_s if 2 < time_s < 12] == [5, 10]


@pytest.mark.parametrize(
    ("offset_s", "wanted"), [(0, True), (0.057, True), (-0.2, False), (1, False)]
)
def test_a_first_epoch_on_a_faster_grid_waits_for_the_second_itself(offset_s, wanted):
    assert is_due(Mountpoint(name="SLOW", interval_s=5), START_S + offset_s, None) == wanted
