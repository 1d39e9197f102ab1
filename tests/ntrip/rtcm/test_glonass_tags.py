from random import Random

import pytest
from pyrtcm import RTCMReader

from models.signals import PER_SYSTEM, System
from ntrip.rtcm import ObservationFormat, StreamDecoder, message_type
from ntrip.rtcm.editing import with_glonass_tag_moved
from ntrip.rtcm.glonass_tags import GlonassTags
from tests.ntrip.rtcm.streams import NOON_S, at, frames_of, make_epoch, with_field

ORDERS = {
    "between": (1077, 1087, 1097, 1127),
    "first": (1087, 1077, 1097, 1127),
    "last": (1077, 1097, 1127, 1087),
    "before BeiDou": (1077, 1087, 1127),
    "legacy": (1004, 1012),
}


def burst(second, order, late_s=0, closes=lambda is_last: is_last):
    """One epoch's frames. Its GLONASS is encoded at another time, as by a wrong leap second."""
    form = ObservationFormat.LEGACY if 1004 in order else ObservationFormat.MSM7
    frames = []
    for number in order:
        time_s = NOON_S + second + late_s * (number in (1087, 1012))
        every = frames_of(make_epoch(time_s=time_s, seed=second), form)
        frame = next(each for each in every if message_type(each) == number)
        frames.append(
            with_field(frame, 51 if number == 1012 else 54, 1, not closes(number == order[-1]))
        )
    return frames


def filtered(bursts):
    tags = GlonassTags()
    passed = [each for frames in bursts for f in frames for each in tags.filter(f, NOON_S)]
    return passed + tags.flush(), tags


def without_glonass(frames):
    return [frame for frame in frames if message_type(frame) not in (1087, 1012)]


@pytest.mark.parametrize("late_s", [1, -1, 18, -10_800])
@pytest.mark.parametrize("order", ORDERS.values(), ids=ORDERS)
def test_wrong_tags_are_left_out_until_proved_and_then_put_right(order, late_s):
    passed, tags = filtered(burst(second, order, late_s) for second in range(6))
    right = [frame for second in range(6) for frame in burst(second, order)]
    assert passed == without_glonass(right[: 2 * len(order)]) + right[2 * len(order) :]
    assert (tags.offset_ms, tags.left_out, tags.corrected) == (1000 * late_s, 2, 4)


@pytest.mark.parametrize(
    "closes", [bool, lambda is_last: True, lambda is_last: False], ids=["last", "each", "none"]
)
@pytest.mark.parametrize("order", [*ORDERS.values(), (1087,), (1087, 1127)], ids=str)
def test_right_tags_pass_untouched_however_the_stream_ends_its_epochs(order, closes):
    bursts = [burst(second, order, closes=closes) for second in range(5)]
    assert filtered(bursts)[0] == [frame for frames in bursts for frame in frames]


@pytest.mark.parametrize("order", ORDERS.values(), ids=ORDERS)
def test_lost_frames_never_change_a_tag(order):
    frames = [frame for second in range(40) for frame in burst(second, order)]
    for seed in range(20):
        random = Random(seed)
        kept = [frame for frame in frames if random.random() > 0.2]
        passed, _ = filtered([kept])
        assert set(passed) <= set(kept)
        assert without_glonass(passed) == without_glonass(kept)


def test_base_that_learns_the_leap_second_is_followed():
    order = ORDERS["between"]
    passed, tags = filtered(burst(second, order, second < 5) for second in range(10))
    decoder = StreamDecoder(NOON_S)
    epochs = [epoch for frame in passed for epoch in decoder.decode(frame)]
    has_glonass = [System.GLONASS in epoch.cells["sat"] // PER_SYSTEM for epoch in epochs]
    assert has_glonass == [False, False, True, True, True] * 2
    assert set(passed) <= {frame for second in range(10) for frame in burst(second, order)}
    assert tags.offset_ms == 0


def test_tag_moves_back_over_moscows_midnight_with_its_day():
    midnight_s = at(2024, 3, 9, 21, 0, 18)  # the start of Sunday there
    frames = frames_of(make_epoch(time_s=midnight_s))
    frame = next(each for each in frames if message_type(each) == 1087)
    message = RTCMReader.parse(with_glonass_tag_moved(frame, -1000))
    assert (message.DF416, message.DF034) == (6, 86_399_000)
