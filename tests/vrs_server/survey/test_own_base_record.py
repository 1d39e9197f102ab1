import pytest

from models.coordinates import offset
from models.errors import InputError
from tests.placements import ARP_M, placement
from vrs_server.survey.own_base_record import BaseRecord, OtherVersionError, pack, unpack
from vrs_server.survey.own_base_status import BaseEvent

EVENT = BaseEvent(1.0, "placed", "São João", (0.1, 0.2, 0.3))
RECORDS = {"FARM": BaseRecord(adopted=placement(), last_m=ARP_M, events=[EVENT])}


def test_records_come_back_as_they_were_also_after_an_editor_on_windows():
    assert unpack(pack(RECORDS)) == RECORDS
    assert unpack(b"\xef\xbb\xbf" + pack(RECORDS).replace(b"\n", b"\r\n")) == RECORDS


@pytest.mark.parametrize("data", [b"", b"\0" * 99, pack(RECORDS)[:-40], pack(RECORDS)[5:]])
def test_a_damaged_file_is_refused(data):
    with pytest.raises(InputError, match="is damaged"):
        unpack(data)


def test_a_later_version_is_told_from_damage():
    with pytest.raises(OtherVersionError):
        unpack(pack(RECORDS).replace(b"bases 1", b"bases 2"))


def test_each_told_position_has_its_period_and_a_wandering_one_is_known():
    record = BaseRecord()
    for time_s in range(0, 1200, 10):
        record.note_told(time_s, offset(ARP_M, time_s // 600, 0.0, 0.0))
    periods_s = [(0, 590), (600, 1190)]
    assert [each[:2] for each in record.rough] == periods_s
    assert not record.is_wandering
    for time_s in range(1200, 1500, 10):
        record.note_told(time_s, offset(ARP_M, 0.0, time_s / 100, 0.0))
    assert record.is_wandering
    assert len(record.rough) == 20
    assert [each[:2] for each in record.rough[:2]] == periods_s
    record.note_told(1800, record.rough[-1].position_m)
    assert not record.is_wandering
