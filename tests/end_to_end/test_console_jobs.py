"""Jobs and the page of the API in the browser, on a recording of a simulated station."""

import contextlib
import re
from types import SimpleNamespace

import pytest
from anyio.from_thread import start_blocking_portal
from playwright.sync_api import expect

from tests.recorded import ANA, Studio, accounts, work_in_process
from tests.simulated import START_S, seconds
from vrs_server.api.app import serving

ENGLISH = re.compile(r"\b(the|is|of|and|from|must|not|to|at|or|epochs|warning|height|forecast)\b")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Recorded from 06:10:00 to 06:12:30 GPS time, which is 18 s ahead of 03:10 in São Paulo."""
    folder, site = tmp_path_factory.mktemp("jobs"), SimpleNamespace(may_work=False)

    @contextlib.asynccontextmanager
    async def running():
        async with studio.running() as service:
            studio.play(seconds(32, START_S, 5))
        async with serving(service) as port:
            yield f"http://127.0.0.1:{port}"

    with pytest.MonkeyPatch.context() as patch, start_blocking_portal() as portal:
        work_in_process(patch, lambda: site.may_work)
        studio = Studio(folder, caster={"database": accounts(folder, patch)})
        with portal.wrap_async_context_manager(running()) as site.api:
            working = portal.start_task_soon(studio.service.rinex_jobs.run)
            yield site
            working.cancel()


def test_an_order_in_local_time_outlasts_a_reload_and_is_told_in_portuguese(site, open_page):
    phone = {"viewport": {"width": 360, "height": 740}, "timezone_id": "America/Sao_Paulo"}
    page = open_page(
        SimpleNamespace(api=f"{site.api}/#rinex"), locale="pt-BR", with_map=False, **phone
    )
    form, orders = page.locator("#rinex"), page.locator("#rinex-orders")

    def order(**typed):
        for name, text in typed.items():
            form.locator(f"[name={name}]").fill(text)
        form.get_by_role("button", name="Gerar o arquivo").click()

    expect(form).to_contain_text(
        re.compile("A gravação vai de .*03:09:42 a .*03:12:12, hora local")
    )
    for typed, words in (
        ({"lat_deg": "22°61'S"}, "tem minutos ou segundos de 60 ou mais"),
        ({"lat_deg": "22,12"}, r"fica a 4\.\d{3} km .* HOME .* a latitude não seria sul"),
        ({"lat_deg": "-22,2", "end": "2025-03-12T03:05"}, "O fim deve vir depois do início"),
    ):
        order(**typed)
        expect(page.locator("#rinex-job")).to_contain_text(re.compile(words))
        assert not ENGLISH.search(page.locator("#rinex-job").inner_text())
    login = dict(zip(("user", "password"), ANA, strict=True))
    order(start="2025-03-12T03:08", end="2025-03-12T03:11:12", height_m="1500", **login)
    expect(form).to_contain_text(re.compile(r"06:08:18 a .*06:11:30, tempo GPS.*Faltam 102\ss"))
    expect(orders).to_contain_text("VRS_20250710608_01S_MO.rnx")

    site.may_work = True
    page.reload()
    expect(orders).to_contain_text(re.compile("03:08:00 a .*03:11:12, hora local.*ana.*19 épocas"))
    orders.get_by_text("Como foi gerado").click()
    expect(orders).to_contain_text(re.compile(r"a altitude de 1500 m fica \d+ m acima de HOME"))
    expect(orders).to_contain_text("Modo: previsão (19)")
    assert ENGLISH.findall(orders.inner_text()) == []
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    with page.expect_download() as download:
        orders.get_by_role("button", name="Baixar").click()
    assert b"> 2025 03 12 06 11 30.0" in download.value.path().read_bytes()
    page.on("dialog", lambda dialog: dialog.accept())
    orders.get_by_role("button", name="Remover").click()
    expect(orders).to_have_count(0)
    assert [fault for fault in page.faults if "422" not in fault] == []


def test_an_order_in_gps_time_and_a_survey_are_cancelled_after_a_reload(site, open_page):
    site.may_work = False
    page = open_page(SimpleNamespace(api=f"{site.api}/#rinex"), locale="en-US")
    view = page.locator("#view")
    page.get_by_label("Times are in").select_option("gps")
    expect(page.locator("#rinex [name=end]")).to_have_value("2025-03-12T06:12:30")
    page.get_by_role("button", name="Make the file").click()
    expect(view).to_contain_text(re.compile("06:10:00 to .*06:12:30, GPS time"))
    page.locator("nav").get_by_text("Bases").click()
    file = {"name": "obra.25o", "mimeType": "text/plain", "buffer": b"never read"}
    expect(page.locator("#survey-note")).to_contain_text("The recording runs from")
    page.locator("#survey [name=file]").set_input_files(file)
    page.get_by_role("button", name="Send the file").click()
    expect(view).to_contain_text("waiting for its turn")
    page.reload()
    view.get_by_role("button", name="Cancel").click()
    expect(view).to_contain_text("Live bases")
    expect(view).not_to_contain_text("obra.25o")
    page.locator("nav").get_by_text("RINEX").click()
    view.get_by_role("button", name="Cancel").click()
    expect(view).to_be_empty()
    assert [page.request.get(f"{site.api}/api/v1/{r}").json() for r in ("rinex", "surveys")] == [
        [],
        [],
    ]
    assert [fault for fault in page.faults if "404" not in fault] == []


def test_the_api_page_shows_every_route_and_field_and_loads_nothing_else(site, open_page):
    page = open_page(
        SimpleNamespace(api=f"{site.api}/docs"), viewport={"width": 360, "height": 740}
    )
    api = page.request.get(f"{site.api}/openapi.json").json()
    expect(page.locator("#get-api-v1-rinex")).to_contain_text(
        "Needs the operator or a rover's login"
    )
    routes = {f"{method.upper()}{path}" for path, each in api["paths"].items() for method in each}
    assert routes <= set(page.locator("article h3").all_text_contents())
    schemas = api["components"]["schemas"]
    answers = [each for name, each in schemas.items() if "ValidationError" not in name]
    fields = {field for each in answers for field in each.get("properties", ())}
    assert fields <= set(page.locator("dt > code").all_text_contents())
    lost = "links => links.map((a) => a.hash).filter((hash) => !document.querySelector(hash))"
    assert page.locator("a[href^='#']").evaluate_all(lost) == []
    assert page.evaluate("document.documentElement.scrollWidth") == 360

    page.get_by_role("searchbox").fill("sky usable")
    sky = page.locator("article:visible")
    sky.get_by_text("Try it").click()
    sky.get_by_label("code").fill("HOME")
    sky.get_by_role("button").click()
    expect(sky.locator("pre").last).to_contain_text(re.compile(r'^200.*"azimuth_deg"', re.DOTALL))
    assert (page.faults, "default-src 'none'" in page.policy) == ([], True)
    assert [url for url in page.addresses if not url.startswith(f"{site.api}/")] == []
