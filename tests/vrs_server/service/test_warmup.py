import asyncio
import logging

import numba.core.event

from tests.bench import Bench
from tests.simulated import decoded
from vrs_server.service import service, warmup
from vrs_server.service.warmup import warm_up


def test_the_log_has_nothing_of_the_simulated_stations_and_works_afterwards(caplog):
    with caplog.at_level(logging.INFO, "vrs_server"):
        warm_up()
        logging.getLogger("vrs_server").info("serving")
    assert caplog.messages == ["serving"]


def test_the_second_process_compiles_only_kernels_that_the_service_uses():
    warm_up()
    with numba.core.event.install_recorder("numba:compiler_lock") as loads:
        warmup._run_codec_and_models()
    assert loads.buffer == []


async def test_rovers_are_served_while_the_networks_kernels_are_compiled(monkeypatch):
    compiled = asyncio.Event()
    monkeypatch.setattr(service, "warm_up", lambda may_leave_network: not may_leave_network)
    monkeypatch.setattr(service, "compile_network", compiled.wait)
    bench = Bench()
    bench.service.warm_up()
    job = asyncio.create_task(bench.service.jobs()["compilation"]())
    await asyncio.sleep(0)
    line = bench.connect("VRS", 10)
    bench.tick(3)
    assert (len(decoded(line.data)), bench.core.network.baselines) == (3, {})
    compiled.set()
    await job
    bench.tick(2)
    assert len(bench.core.network.baselines) == 1
