"""The causes of forecast mode that the browser's tests do not reach. The stations are simulated."""

import pytest

from tests.bench import Bench
from vrs_server.api import conditions


async def told(bench):
    bench.tick(2)
    [rover] = (await bench.get("/api/v1/rovers")).json()
    return rover


async def test_the_cause_follows_the_network(monkeypatch):
    bench = Bench()
    bench.tick()
    bench.connect("VRS", -30)
    rover = await told(bench)
    assert (rover["forecast_cause"], rover["warming_up_s"]) == ("warming_up", 2)
    assert rover["outside_network_km"] == pytest.approx(30, abs=0.2)
    assert (rover["no_l2c"], rover["legacy_master"]) == ("master", False)
    monkeypatch.setattr(conditions, "WARM_UP_S", 3)
    rover = await told(bench)
    assert (rover["forecast_cause"], rover["warming_up_s"]) == ("unresolved", None)
    bench.core.network.is_paused = True
    assert (await told(bench))["forecast_cause"] == "warming_up"
    bench.core.network.enabled = False
    assert (await told(bench))["forecast_cause"] == "network_off"
