"""The call "Was it down this morning?", from the faults on the sockets to the words on the page.

The morning is simulated on a clock that skips. A later run of the service shows it to a browser.
"""

import asyncio
import datetime as dt
import re
import time
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import httpx
import pytest
from anyio.from_thread import start_blocking_portal
from playwright.sync_api import expect

from models import gpstime
from tests.rbmc_ip import EPHEMERIDES, made_up_table, rbmc_ip
from vrs_server.api.app import serving
from vrs_server.config import Config
from vrs_server.history.shares import counts_of
from vrs_server.service.service import Service

ZONE = "America/Sao_Paulo"
FAILING, STEADY = "SP24", "SP23"
_INKED = """(plot, rgb) => {
    const canvas = plot.shadowRoot.querySelector("canvas");
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const near = (at, value) => Math.abs(data[at] - value) < 3;
    const row = 4 * canvas.width * 12, columns = [...Array(canvas.width).keys()];
    return columns.filter((x) => rgb.every((value, i) => near(row + 4 * x + i, value))).length;
}"""


async def play_the_morning(folder, start_unix_s):
    """One station fails in the second minute, and the service is stopped after the third."""

    async def until(minute):
        await asyncio.sleep(start_unix_s + 60 * minute - time.time())

    async with rbmc_ip(folder, made_up_table(), gpstime.from_unix(start_unix_s)) as rbmc:
        rbmc.write_config("stall_timeout_s = 100")  # a reconnection would wait for a random time
        pinned = f'["{EPHEMERIDES}", "{FAILING}0", "{STEADY}0"]'
        text = rbmc.config_path.read_text().replace(f'["{EPHEMERIDES}"]', pinned)
        rbmc.config_path.write_text(text)
        async with rbmc.serving() as site:
            await until(1)
            rbmc.mute.add(f"{FAILING}0")
            await until(2)
            rbmc.mute.clear()
            await until(3.1)
        [baseline] = site.service.core.network.baselines.values()
        return counts_of(baseline).share


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder, start_unix_s = tmp_path_factory.mktemp("morning"), (time.time() // 300 - 8) * 300
    with start_blocking_portal() as portal:
        share = portal.call(play_the_morning, folder, start_unix_s)
    service = Service.from_config(
        Config(
            caster={"port": 0, "database": folder / "vrs.db"},
            api={"port": 0},
            sources=[{"kind": "push", "mountpoints": [FAILING, STEADY], "password": "secret"}],
        )
    )
    service.keep_state()
    with (
        start_blocking_portal() as portal,
        portal.wrap_async_context_manager(serving(service)) as port,
    ):
        yield SimpleNamespace(
            api=f"http://127.0.0.1:{port}", start_unix_s=start_unix_s, share=share
        )


def at(site, minute):
    """A pattern for that minute of the morning in local time, with the day if it is another."""
    moment = dt.datetime.fromtimestamp(site.start_unix_s + 60 * minute, ZoneInfo(ZONE))
    return rf"(\w+ [^:]+ )?{moment:%H:%M}"


WORDS = {
    "en-US": {
        "tab": "History",
        "down": r"The service itself was down from {} to {} \([34]\d\smin\)\..*It had been stopped",
        "outage": r"SP24 was offline from {} to {} \(\d+\ss\), while the service was running\."
        r"Cause: fell silent",
        "none": "SP23 has had no outage of its own",
        "events": ["SP24 went offline", "The service was stopped"],
        "week": "Last 7 days",
    },
    "pt-BR": {
        "tab": "Histórico",
        "down": r"O próprio serviço ficou parado de {} a {} \([34]\d\smin\)\..*Foi encerrado",
        "outage": r"SP24 ficou fora do ar de {} a {} \(\d+\ss\), com o serviço em funcionamento\."
        r"Causa: parou de transmitir",
        "none": "SP23 não teve queda própria",
        "events": ["SP24 saiu do ar", "O serviço foi encerrado"],
        "week": "Últimos 7 dias",
    },
}


@pytest.mark.parametrize(("locale", "width"), [("en-US", 1280), ("pt-BR", 360)])
def test_a_stations_outage_is_told_from_the_services_downtime(site, open_page, locale, width):
    viewport, words = {"width": width, "height": 800}, WORDS[locale]
    page = open_page(site, locale=locale, timezone_id=ZONE, viewport=viewport)
    view, story = page.locator("#view"), page.locator(".story")
    down = re.compile(words["down"].format(at(site, 3), r"[^(]+"))
    page.locator("nav").get_by_text(words["tab"]).click()
    expect(story).to_contain_text(down)
    for event in words["events"]:
        expect(view).to_contain_text(event)
    expect(view.locator(".strips tbody tr").first).to_contain_text(FAILING)
    assert page.evaluate("document.documentElement.scrollWidth") == width

    view.locator(".strips").get_by_role("link", name=FAILING).click()
    outage = re.compile(words["outage"].format(at(site, 1), at(site, 2)))
    for span in ("day", "week"):
        expect(view.locator(".spans [aria-current]")).to_have_attribute("href", re.compile(span))
        expect(story).to_contain_text(outage)
        expect(story).to_contain_text(down)
        expect(view.locator("history-plot canvas")).to_have_count(4)
        expect(view.locator("[data-name=baselines]")).to_contain_text(STEADY)
        latency = view.locator("[data-name=latency]")
        red, grey = (latency.evaluate(_INKED, rgb) for rgb in ([196, 43, 43], [107, 120, 134]))
        assert 0 < 10 * red < grey
        view.get_by_text(words["week"]).click()
    assert page.evaluate("document.documentElement.scrollWidth") == width
    page.goto(f"{site.api}/#stations/{STEADY}")
    expect(story).to_contain_text(words["none"])
    assert page.faults == []


def test_the_api_gives_the_mornings_figures(site):
    def get(route, **query):
        return httpx.get(f"{site.api}/api/v1/{route}", params=query, trust_env=False)

    history = get(f"stations/{STEADY}/history").json()
    assert {round(each, 1) for each in history["latencies_s"] if each} == {0.3}
    assert min(filter(None, history["fewest_satellites"])) >= 5
    [baseline] = history["baselines"]
    assert (baseline["neighbour"], baseline["fixed_share"]) == (FAILING, site.share)
    [last] = get("events", subject=FAILING, limit=1).json()
    earlier = get("events", subject=FAILING, before=last["time"]).json()
    kinds = [event["kind"].removeprefix("station_") for event in (last, *earlier)]
    assert kinds == ["online", "offline", "online"]
    [downtime] = history["downtime"]
    started = get("events", subject="service", limit=1).json()[0]["time"]
    late = dt.datetime.fromisoformat(downtime["end"]) - dt.datetime.fromisoformat(started)
    assert abs(late.total_seconds()) < 10
    assert get("stations/NONE/history").status_code == 404
    assert get("events", before="0001-01-01T00:00+23:00").json() == []
    assert get("availability", span="year").status_code == 422
