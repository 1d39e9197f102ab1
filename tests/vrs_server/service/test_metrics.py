import re
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

from prometheus_client.parser import text_string_to_metric_families

from tests.bench import Bench
from vrs_server.downloads.scheduler import ProductReport

ROOT = Path(__file__).resolve().parents[3]


async def scrape(bench):
    """Values by name and label values."""
    families = text_string_to_metric_families((await bench.get("/metrics")).text)
    return {(s.name, *s.labels.values()): s.value for each in families for s in each.samples}


async def test_rovers_are_counted_and_totals_outlive_them():
    bench = Bench()
    lines = [bench.connect("VRS", km, "ana") for km in (20, 30, 2000, None)]
    bench.tick(3)
    lines[0].open = False
    bench.tick(2)
    found = await scrape(bench)
    states = "served", "outside", "no_position", "no_station"
    assert [found["vrs_rovers", state] for state in states] == [2, 1, 1, 0]
    assert [found["vrs_rovers_by_fix", fix] for fix in ("single", "unreported")] == [3, 1]
    modes = Counter(rover["mode"] for rover in (await bench.get("/api/v1/rovers")).json())
    assert all(found["vrs_rovers_by_mode", mode] == modes[mode] for mode in ("network", "forecast"))
    for line in lines:
        bench.handler.disconnected(line)
    after = await scrape(bench)
    assert after.keys() == found.keys()  # no series comes or goes with a rover
    for values in (found, after):
        assert values["vrs_epochs_sent_total", "VRS"] == 8
        assert values["vrs_epochs_dropped_total", "VRS"] == 2


async def test_a_silent_station_and_a_failing_product_show():
    bench = Bench()
    report = ProductReport("orbits", "here", 400.0, 900.0, "refused")
    bench.service.scheduler = SimpleNamespace(reports=lambda: [report])
    bench.service.now_s = lambda: 1000.0
    bench.tick(2)
    bench.tick(6, silent=["EAST"])
    found = await scrape(bench)
    assert [found["vrs_station_online", code] for code in ("WEST", "EAST")] == [1, 0]
    names = "age_seconds", "remaining_seconds", "failing"
    assert [found[f"vrs_product_{name}", "orbits"] for name in names] == [600, -100, 1]


async def test_alerts_and_documentation_name_the_metrics_that_exist(tmp_path):
    bench = Bench(caster={"database": tmp_path / "vrs.db"})
    bench.service.listener.keep_history()
    bench.service.has_sources, bench.service.cluster_problem = True, None
    text = (await bench.get("/metrics")).text
    served = set(re.findall(r"# TYPE (vrs_\w+)", text))

    def named(path):
        return set(re.findall(r"\bvrs_(?!server)\w+\b(?!\*)", (ROOT / path).read_text()))

    assert {"vrs_ready"} < named("deploy/alerts.yml") <= served
    assert {"vrs_ready"} < set().union(*map(named, ROOT.glob("docs/*.md"))) <= served
    assert set(re.findall(r"# HELP (vrs_\w+) \S+ \S", text)) == served
