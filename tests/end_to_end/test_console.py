"""The console in headless Chromium, against the demo and against a service with a token."""

from playwright.sync_api import expect

from tests.end_to_end.browsing import rover
from tests.end_to_end.map_checks import check_map

MARKUP = "<img src=x onerror=alert(1)><b>bold</b>"
TOKEN = "a-token-of-some-length"
# The verdict's tone on the service's own answers, with changes to its status and to one station.
# The machine's load and the flaky station are left out, since both change by the second.
_VERDICT = """async ([ofStatus, ofStation]) => {
    const { verdict } = await import("/console/judgement.js");
    const get = async (route) => (await fetch(`api/v1/${route}`)).json();
    const [told, all, network, models] =
        await Promise.all(["status", "stations", "network", "models"].map(get));
    const [first, ...others] = all.filter(({ code }) => code !== "SJRP");
    const stations = [{ ...first, ...ofStation }, ...others];
    const status = { ...told, load: "normal", ...ofStatus };
    return verdict({ status, stations, network, models }).tone;
}"""
_INKED = """(pane) => {
    const canvas = document.querySelector(`.leaflet-${pane}-pane canvas`);
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    return data.filter((value, index) => index % 4 == 3 && value).length;
}"""


def test_an_operator_follows_the_demo(open_page, start_service, until):
    demo = start_service("demo", "--ntrip-port", 0, "--http-port", 0, "--flaky", "SJRP")
    page = open_page(demo, locale="en-US")
    view = page.locator("#view")
    expect(page.locator("#origin")).to_contain_text("SIMULATED")
    expect(page.locator("#map .station")).to_have_count(8)
    expect(page.locator("#map .leaflet-overlay-pane path").nth(8)).to_be_attached()
    alone = until(lambda: page.evaluate(_INKED, "rovers"))

    with rover(demo, MARKUP, -21.5, -50.8, quality=4), rover(demo, "mute"):
        expect(view.locator("tr", has_text=MARKUP)).to_contain_text("RTK fixed")
        until(lambda: page.evaluate(_INKED, "rovers") > alone)
        view.locator("tr", has_text=MARKUP).get_by_role("link").click()
        expect(view.locator("dl")).to_contain_text(MARKUP)
        assert view.locator("img, b").count() == 0
        page.go_back()
        page.get_by_role("searchbox").fill("MUTE")
        expect(view.locator("tbody tr")).to_have_count(1)
        view.get_by_role("link").click()
        expect(view).to_contain_text('Turn on "send GGA"')
    expect(view).to_contain_text("This rover has disconnected")

    expect(page.locator("#map .station.bad")).to_have_text("SJRP")
    expect(page.locator("#verdict")).to_contain_text("Out of service: SJRP")
    page.locator("nav").get_by_text("History").click()
    expect(view).to_contain_text("SJRP went offline")
    page.locator("#map .station", has_text="PPTE").click()
    expect(view.locator(".sky g.good").nth(4)).to_be_visible()
    page.locator("nav").get_by_text("Models").click()
    expect(view).to_contain_text("IONEX simulated")
    page.get_by_role("slider").fill("12")
    expect(page.locator("#vtec-note")).to_contain_text("+12.0")
    assert page.evaluate(_INKED, "vtec")

    page.locator("nav").get_by_text("RINEX").click()
    latitude = page.get_by_label("Latitude")
    south_deg = -float(latitude.input_value())
    latitude.fill(f"{int(south_deg)}º{south_deg % 1 * 60:.4f}’ S".replace(".", ","))
    page.get_by_label("Ellipsoidal height").fill("432,1")
    expect(page.locator("#rinex-place")).to_contain_text("432.10")
    expect(page.locator("#rinex-place")).to_contain_text(f"{south_deg:.7f}° S")
    page.get_by_role("button", name="Make the file").click()
    expect(page.locator("#rinex-orders")).to_contain_text("Download")
    with page.expect_download() as download:
        page.get_by_role("button", name="Download").click()
    assert b"OBSERVATION DATA" in download.value.path().read_bytes()[:80]
    page.locator("nav").get_by_text("Bases").click()
    page.locator("#survey [name=file]").set_input_files(download.value.path())
    page.get_by_role("button", name="Send the file").click()
    expect(page.locator("#view h2")).to_have_text(download.value.path().name)

    check_map(page, demo, until)

    until(lambda: page.evaluate(_VERDICT, [{}, {}]) == "good")
    silent = {"online": False, "problem": None}
    assert page.evaluate(_VERDICT, [{}, {"isolated": True, "warning": "no baselines"}]) == "warn"
    assert page.evaluate(_VERDICT, [{"reload_problem": "not valid TOML"}, {}]) == "warn"
    assert page.evaluate(_VERDICT, [{"load": "dropping epochs"}, {}]) == "warn"
    assert page.evaluate(_VERDICT, [{"standing_by": True}, silent | {"state": "idle"}]) == "idle"
    assert page.evaluate(_VERDICT, [{}, silent | {"state": "ephemerides"}]) == "good"
    assert page.evaluate(_VERDICT, [{"ready": False}, silent | {"state": "offline"}]) == "bad"

    assert page.faults == []
    assert "default-src 'none'" in page.policy
    assert [url for url in page.addresses if not url.startswith(f"{demo.api}/")] == []
    demo.terminate()
    expect(page.locator("#verdict")).to_contain_text("The service does not answer")


def test_a_phone_in_portuguese_needs_the_token(open_page, start_service, tmp_path):
    (tmp_path / "vrs.toml").write_text(
        f'[caster]\nport = 0\nanonymous = true\n[api]\nport = 0\ntoken = "{TOKEN}"\n'
        f'[[sources]]\nkind = "push"\nmountpoints = ["BASE"]\npassword = "{TOKEN}"\n'
        f'[[sources]]\nkind = "push"\nmountpoints = ["OBRA"]\npassword = "{TOKEN}"\n'
        "survey = true\n"
    )
    service = start_service("serve", "--config", tmp_path / "vrs.toml")
    page = open_page(service, locale="pt-BR", viewport={"width": 360, "height": 740})
    expect(page.locator("#verdict")).to_contain_text("Nenhuma estação está no ar")
    expect(page.locator("#origin")).to_be_hidden()
    with rover(service, "x" * 200, -22.0, -51.0):
        page.get_by_role("button", name="Informar o token").click()
        page.locator("#token input").fill(TOKEN)
        page.keyboard.press("Enter")
        expect(page.locator("#view")).to_contain_text("Sem estação próxima no ar")
        assert page.evaluate("document.documentElement.scrollWidth") == 360
    page.get_by_label("VTEC", exact=True).check()
    expect(page.locator("#vtec-note")).to_contain_text("Nenhum modelo de ionosfera")
    page.locator("nav").get_by_text("Bases").click()
    expect(page.locator("#survey-note")).to_contain_text("não aceita arquivos")
    page.locator("#view").get_by_text("OBRA").click()
    expect(page.locator("#view")).to_contain_text("não envia observações")
    assert page.locator("nav").evaluate("nav => nav.scrollWidth <= nav.clientWidth")
    tabs = [tab.bounding_box() for tab in page.locator("nav a").all()]
    assert min(min(box["width"], box["height"]) for box in tabs) >= 36  # room for a finger
    page.locator("nav").get_by_text("Contas").click()
    expect(page.locator("#view")).to_contain_text("Este caster é anônimo")
    expect(page.locator(".session")).to_contain_text("Não recebeu correções")
    assert [fault for fault in page.faults if "401" not in fault] == []
