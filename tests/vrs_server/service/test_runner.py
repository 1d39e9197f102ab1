import asyncio
from collections import Counter

import pytest

from ntrip.rtcm import Framer, message_type
from tests.bench import Bench
from tests.simulated import decoded
from vrs_server.core import outbox
from vrs_server.core.outbox import Backlog
from vrs_server.engine import messages
from vrs_server.service import caster
from vrs_server.service.load import Load, LoadState


@pytest.fixture
async def crowd(monkeypatch):
    monkeypatch.setattr(outbox, "ROVERS_PER_TURN", 4)
    bench = Bench()
    bench.tick()
    task = asyncio.create_task(bench.service.runner.run())
    await asyncio.sleep(0)
    yield bench, [bench.connect("VRS", distance_km) for distance_km in range(1, 11)]
    task.cancel()
    await asyncio.wait([task])


def served(lines):
    return [len(decoded(line.data)) for line in lines]


async def test_a_crowd_is_served_over_several_turns_of_the_loop(crowd):
    bench, lines = crowd
    bench.tick()
    assert served(lines) == [1] * 4 + [0] * 6
    bench.handler.disconnected(lines[9])
    await asyncio.sleep(0)
    assert served(lines) == [1] * 8 + [0] * 2
    await asyncio.sleep(0)
    assert served(lines) == [1] * 9 + [0]


async def test_epochs_that_come_in_a_burst_are_all_sent(crowd):
    bench, lines = crowd
    receiver, station = bench.members[0]
    data = b"".join(receiver.transmit(bench.time_s + second) for second in range(3))
    bench.service.runner.receive_frames(station, Framer().feed(data), None)
    assert min(served(lines)) == 2
    for _ in range(3):
        await asyncio.sleep(0)
    assert served(lines) == [3] * 10


async def test_under_overload_rovers_take_turns_and_get_only_the_newest_epoch(crowd):
    bench, lines = crowd
    for _ in range(5):  # one turn for each epoch, where it takes three
        bench.tick()
        bench.core.send_backlog(bench.time_s - 1)
    assert all(1 <= count <= 3 for count in served(lines))
    assert bench.core.take_backlog().dropped_epochs > 0
    for line in lines:
        line.take()
    bench.time_s -= 1
    for _ in range(3):
        await asyncio.sleep(0)
    assert {epoch.time_s for line in lines for epoch in decoded(line.data)} == {bench.time_s}


async def test_an_epoch_that_has_waited_too_long_is_dropped(crowd):
    bench, lines = crowd
    bench.tick()
    bench.time_s += 1
    for _ in range(3):
        await asyncio.sleep(0)
    assert served(lines) == [1] * 4 + [0] * 6
    assert bench.core.take_backlog().dropped_epochs == 6


async def test_rovers_whose_epoch_expired_come_first_the_next_time(crowd):
    bench, _ = crowd
    few = bench.connect("VRS_MSM7", 5)
    bench.tick()
    while bench.core.has_backlog:
        bench.core.send_backlog(bench.time_s + 5)
    assert served([few]) == [0]
    receiver, station = bench.members[0]
    frames = Framer().feed(receiver.transmit(bench.time_s))
    bench.service.runner.receive_frames(station, frames, None)
    bench.core.send_backlog(bench.time_s)
    assert served([few]) == [1]


def test_under_lasting_stalls_a_dead_station_still_goes_offline():
    bench = Bench()
    bench.tick(3)
    for _ in range(12):
        bench.core.excuse(1.0, bench.time_s)
        bench.tick(silent=["EAST"])
    assert [station.code for station in bench.service.health.online()] == ["WEST"]


async def test_an_epoch_that_came_just_after_a_stall_is_not_taken_for_an_old_one(crowd):
    bench, lines = crowd
    bench.core.excuse(5.0, bench.time_s)
    receiver, station = bench.members[0]
    frames = Framer().feed(receiver.transmit(bench.time_s))
    bench.service.runner.receive_frames(station, frames, bench.time_s)
    assert served(lines)[0] == 1


@pytest.mark.parametrize("is_live", [True, False])
async def test_a_stall_of_the_service_is_no_fault_of_a_station(crowd, is_live, monkeypatch):
    bench, lines = crowd
    runner, loop = bench.service.runner, asyncio.get_running_loop()
    for line in lines[1:]:
        bench.handler.disconnected(line)
    bench.tick(3)
    lines[0].take()
    first_s, real = bench.time_s, loop.time
    bench.time_s += 6.2
    monkeypatch.setattr(loop, "time", lambda: real() + 7.2)
    runner.flush()
    assert len(bench.service.health.online()) == 2
    for receiver, station in bench.members:
        data = b"".join(receiver.transmit(first_s + second) for second in range(7))
        runner.receive_frames(station, Framer().feed(data), bench.time_s if is_live else None)
        assert station.is_steady(bench.time_s)
        assert not station.refused
        assert not bench.core.streams[station].timeliness.refused.total()
    [epoch] = decoded(lines[0].data)
    assert epoch.time_s == first_s + 6
    assert epoch.cells["lock_s"].min() > 0
    for _ in range(3):
        await asyncio.sleep(0)
    assert (await bench.get("/api/v1/status")).json()["load"] == "dropping epochs"
    assert bench.core.network.is_slowed
    assert 'vrs_overload_epochs_total{of="station"} 12' in (await bench.get("/metrics")).text


async def test_a_crowd_of_newcomers_is_placed_over_several_turns(monkeypatch):
    monkeypatch.setattr(caster, "PLACED_PER_TURN", 2)
    bench = Bench()
    bench.tick()
    lines = [bench.connect("VRS", distance_km) for distance_km in range(1, 7)]
    bench.handler.disconnected(lines.pop())
    placed = []
    for _ in range(3):
        placed.append(sum(bench.rovers[line].master is not None for line in lines))
        await asyncio.sleep(0)
    assert placed == [2, 4, 5]


async def test_a_played_log_that_piled_up_over_two_reads_is_not_taken_for_a_fast_one(crowd):
    bench, lines = crowd
    (receiver, station), first_s = bench.members[0], bench.time_s
    bench.time_s += 10
    bench.core.excuse(10.0, bench.time_s)
    for seconds in range(1), range(1, 11):
        data = b"".join(receiver.transmit(first_s + second) for second in seconds)
        bench.service.runner.receive_frames(station, Framer().feed(data), None)
        for _ in range(3):
            await asyncio.sleep(0)
    assert {epoch.time_s for line in lines for epoch in decoded(line.data)} == {first_s + 10}


def test_measures_against_overload_come_in_order_and_are_lifted_soon():
    load, states = Load(), []
    reports = [(0.1, 0), (0.7, 0), *((0.9, 50 * n) for n in range(1, 5)), *[(0.1, 200)] * 2]
    for second, (wait_s, dropped) in enumerate(reports):
        load.judge(Backlog(wait_s, dropped, 0), second)
        states.append(load.state.split()[0])
    assert states == ["normal", "filters", *["dropping"] * 3, "refusing", "refusing", "normal"]
    assert load.dropped_epochs == 200


async def test_a_newcomer_is_refused_as_a_last_resort():
    bench = Bench(caster={"port": 0, "anonymous": True})
    async with bench.service.listener.opened() as port:
        for state, answer in (LoadState.DROPPING, b"200 OK"), (LoadState.REFUSING, b" 503 "):
            bench.service.runner.load.state = state
            reader, writer = await asyncio.open_connection("127.0.0.1", port)
            writer.write(b"GET /VRS HTTP/1.0\r\n\r\n")
            assert answer in await reader.readline()
            writer.close()
        bench.service.runner.load.state = LoadState.NORMAL
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write(b"GET /VRS HTTP/1.0\r\n\r\n")
        await reader.readuntil(b"\r\n\r\n")
        bench.service.runner.load.state = LoadState.REFUSING
        writer.write_eof()
        assert await asyncio.wait_for(reader.read(), 5) == b""
        writer.close()


def test_a_crowd_that_came_together_is_told_its_positions_at_different_epochs(monkeypatch):
    monkeypatch.setattr(messages, "_ROVERS_PER_TURN", 1)
    bench = Bench()
    bench.tick()
    lines = [bench.connect("VRS", distance_km) for distance_km in range(1, 11)]
    told = {line: [] for line in lines}
    for second in range(32):
        bench.tick()
        for line in lines:
            if message_type(Framer().feed(line.take())[0]) == 1006:
                told[line].append(second)
    for first, again, *later in told.values():
        assert (first, again) == (0, 1)
        assert later[0] <= 11
        assert later == list(range(later[0], 32, 10))
    assert set(Counter(second for each in told.values() for second in each[2:]).values()) == {1}
