"""The calls "I can't connect" and "I have no fix", from the fault to the words on the page.

Each is read on a desktop in English and on a phone in Portuguese. The stations are simulated.
"""

import contextlib
import datetime as dt
import functools
import http.server
import re
import threading
import time
from types import SimpleNamespace

import pytest
from anyio.from_thread import start_blocking_portal
from playwright.sync_api import expect

from tests.end_to_end.browsing import visit
from tests.served import LEGACY_KM, TOKEN, Served, account, gga, until
from vrs_server.access import connection_limit
from vrs_server.service import session_history

MARKUP = "<b>a/b?</b>"
PHONE = {"width": 360, "height": 740}
LAST_YEAR = dt.datetime.now(dt.UTC) - dt.timedelta(days=365)
# Also if the page is there already, so that no test waits for the next refresh.
_SHOW = """(view) => {
    const oldURL = location.href;
    history.replaceState(null, "", view);
    dispatchEvent(new HashChangeEvent("hashchange", { oldURL, newURL: location.href }));
}"""


class Desk:
    """A service in a thread of its own, and two consoles on it."""

    def __init__(self, served, call, english, portuguese):
        self.served, self.call, self.pages = served, call, (english, portuguese)

    def show(self, view):
        for page in self.pages:
            page.evaluate(_SHOW, view)

    def says(self, view, english, portuguese, within="#view"):
        self.show(view)
        for page, words in zip(self.pages, (english, portuguese), strict=True):
            expect(page.locator(within).first).to_contain_text(re.compile(words, re.DOTALL))
        assert self.pages[1].evaluate("document.documentElement.scrollWidth") == PHONE["width"]

    def rover(self, *words, **options):
        return self.call(lambda: self.served.rover(*words, **options))

    def diagnoses(self, line, english, portuguese):
        """The main finding on a rover's page."""
        self.says(f"#rovers/{line.id}", english, portuguese, "#view .advice")

    def tick(self, *words, **options):
        self.call(lambda: self.served.tick(*words, **options))

    def log_in(self, *words):
        return self.call(self.served.log_in, *words)[0]


@pytest.fixture(scope="module")
def desk(browser, tmp_path_factory):
    served = Served(
        tmp_path_factory.mktemp("desk"),
        *map(account, ("ana", "bia", "davi", "eva", MARKUP)),
        account("caio", expires=LAST_YEAR),
        account("rui", mountpoints=("PRS",), max_connections=1),
    )
    with contextlib.ExitStack() as stack:
        portal = stack.enter_context(start_blocking_portal())
        stack.enter_context(portal.wrap_async_context_manager(served.running()))
        portal.call(served.tick)
        start = functools.partial(visit, browser, f"{served.api}#accounts", with_map=False)
        english = stack.enter_context(start(locale="en-US"))
        options = {"locale": "pt-BR", "viewport": PHONE, "timezone_id": "America/Sao_Paulo"}
        portuguese = stack.enter_context(start(**options))
        for page in english, portuguese:
            page.locator("#view [data-token]").click()
            page.locator("#token input").fill(TOKEN)
            page.keyboard.press("Enter")
        yield Desk(served, portal.call, english, portuguese)
        for page in english, portuguese:
            assert [fault for fault in page.faults if not re.search("40[19]|422", fault)] == []


def test_i_have_no_fix(desk):
    inside, outside = desk.rover("eva", (20, 20)), desk.rover("eva", (-137, 10))
    desk.tick(2)
    desk.diagnoses(
        inside,
        "Float: the network is warming up.*Stay connected.*forecast mode, 28.km from.*HOME",
        "Flutuante: a rede está inicializando.*Continue conectado.*modo previsão, a 28.km",
    )
    far = (
        "Float: outside the network.*137.km outside.*Set up a base.*forecast mode.*mountpoint PRS",
        "Flutuante: fora da rede.*137.km fora da rede.*Instale uma base.*modo previsão.*PRS",
    )
    desk.diagnoses(outside, *far)

    desk.tick(42, 30.0)
    near_legacy = desk.rover("eva", (LEGACY_KM[0], 4))
    far_from_legacy = desk.rover("eva", (LEGACY_KM[0], 60))
    old_format = desk.rover("eva", (20, 20), mountpoint="VRS_LEGACY")
    beyond = desk.rover("eva", (0, -500))
    desk.tick(2)
    desk.diagnoses(outside, *far)
    desk.diagnoses(inside, "We find no cause.*network mode", "Não encontramos causa.*modo rede")
    desk.diagnoses(
        near_legacy,
        "Float: legacy master.*LONE sends only GPS and GLONASS.*only L2C.*turn GLONASS on",
        "Flutuante: mestre legada.*LONE envia só GPS e GLONASS.*só rastreia L2C.*ative o GLONASS",
    )
    desk.says(
        f"#rovers/{far_from_legacy.id}",
        "Float: a single station.*60.km from its master LONE.*Also: legacy master",
        "Flutuante: uma só estação.*a 60.km da mestre LONE.*Além disso: mestre legada",
    )
    desk.diagnoses(old_format, "change to an MSM mountpoint", "mude para um ponto de montagem MSM")
    desk.diagnoses(beyond, "500.km from the nearest station", "500.km da estação mais próxima")

    desk.tick(3, 30.0, silent=("EAST", "NORD"))
    desk.diagnoses(inside, "neighbours of HOME are offline", "vizinhas de HOME fora do ar")
    verdict = desk.pages[0].locator("#verdict")
    expect(verdict).to_contain_text("Out of service: EAST, NORD")
    desk.tick(6, 30.0)
    expect(verdict).to_contain_text("The network is well")


@pytest.mark.parametrize(
    ("sentence", "english", "portuguese"),
    [
        (b"", 'Sends no position.*Turn on "send GGA"', 'Não envia a posição.*Ative "enviar GGA"'),
        (b"$GPGGA,,,,,,0,,,,,,,,\r\n", "receiver has no position.*open sky", "sem posição.*céu"),
        (gga((9, 9)).replace(b"S", b"N"), r"wrong checksum.*\$GPGGA", r"checksum errado.*\$GPGGA"),
        (b"$GPGGA,1,-22.1,-51.4\r\n", "cannot be read.*-22.1,-51.4", "ilegível.*-22.1,-51.4"),
    ],
    ids=["none", "empty", "checksum", "format"],
)
def test_i_am_connected_and_get_nothing(desk, sentence, english, portuguese):
    desk.diagnoses(desk.rover("eva", sentence=sentence), english, portuguese)


def test_i_cannot_connect(desk, monkeypatch):
    monkeypatch.setattr(connection_limit, "HEALTHY_AFTER_S", 0.0)
    desk.says("#accounts/ana", "Not connected.*mobile data", "Não está conectado.*dados móveis")
    assert [desk.log_in("ana", "wrong") for _ in range(2)] == ["401"] * 2
    assert desk.log_in("Ana ") == "401"
    assert desk.log_in("ana", "secret", "VSR") == "SOURCETABLE 200"
    desk.says(
        "#accounts/ana",
        "asked for VSR.*one of these: VRS, .*typed exactly as ana.*Wrong password.*Tries: 2",
        "pediu VSR.*um destes: VRS, .*digitem exatamente ana.*Senha errada.*Tentativas: 2",
    )
    desk.rover("ana")
    desk.says("#accounts/ana", "has connected since.*Connected now", "conectou depois.*Conectados")

    assert desk.log_in("rui") == "403"
    desk.says("#accounts/rui", "may not use VRS", "não pode usar VRS")
    assert [desk.log_in("rui", "secret", "PRS") for _ in range(2)] == ["ICY 200", "429"]
    desk.says("#accounts/rui", "Disconnect its other rover", "Desconecte o outro rover")

    assert desk.log_in("hunter2", "ana") == desk.log_in(MARKUP, "wrong") == "401"
    desk.says("#accounts", "No account.*Unknown user name", "Sem conta.*Usuário desconhecido")
    for page in desk.pages:
        assert "hunter2" not in page.content()
        page.locator(".refusal").get_by_role("link", name=MARKUP).click()
        expect(page.locator("#view h2").first).to_have_text(MARKUP)
        expect(page.locator("#view .advice")).to_have_class("advice bad")


def test_a_past_session_shows_its_fix_over_time(desk, monkeypatch):
    served, began_s, after_s = desk.served, time.time() - 3600, 0.0
    clock = SimpleNamespace(time=lambda: began_s + after_s, monotonic=time.monotonic)
    monkeypatch.setattr(session_history, "time", clock)
    line = desk.rover("davi", (20, 20), quality=1)
    line.rover.client = line.rover.client._replace(connected_unix_s=began_s)
    for after_s, quality in (0, 1), (60, 5), (300, 4), (1500, 5), (1800, 4):  # noqa: B007
        desk.call(served.report, line, (20, 20), quality)
        desk.call(served.history.sample)
        desk.tick()
    after_s = 2400
    desk.call(served.hang_up, line)
    desk.says(
        "#accounts/davi",
        "40.min.*no RTK 60.s.*RTK float 9.min.*RTK fixed 30.min.*The rover hung up",
        "40.min.*sem RTK 60.s.*RTK flutuante 9.min.*RTK fixo 30.min.*O rover desligou",
        ".session",
    )
    bar = desk.pages[0].locator(".timeline")
    widths = [span.bounding_box()["width"] for span in bar.locator("path").all()]
    shares = [width / bar.bounding_box()["width"] for width in widths]
    assert shares == pytest.approx([s / 2400 for s in (60, 240, 1200, 300, 600)], abs=0.005)


def test_an_expired_account_is_renewed_on_a_phone(desk):
    assert desk.log_in("caio") == "403"
    desk.says("#accounts/caio", "Account expired.*renewed", "Conta vencida.*renovada")
    page = desk.pages[1]
    page.get_by_role("button", name="Renovar ou alterar").click()
    page.get_by_role("button", name="+1 ano").click()
    day = page.get_by_label("Último dia").input_value()
    assert abs((dt.date.fromisoformat(day) - dt.date.today()).days - 365) <= 2
    page.locator("#account").get_by_role("button", name="Salvar").click()
    expect(page.locator("#account")).to_be_hidden()
    expires = desk.served.store.snapshot()["caio"].expires
    assert expires == dt.datetime.fromisoformat(f"{day}T23:59:59-03:00")
    assert desk.log_in("caio") == "ICY 200"


def test_an_account_is_added_and_removed(desk):
    page, dialog = desk.pages[0], desk.pages[0].locator("#account")
    desk.show("#accounts")
    page.get_by_role("button", name="Add an account").click()
    password = dialog.get_by_label("Password").input_value()
    for name, mountpoint, refusal in ("bia", "", "already"), ("zé", "VSR", "no mountpoint VSR"):
        dialog.get_by_label("User").fill(name)
        dialog.get_by_label("Mountpoints").fill(mountpoint)
        dialog.get_by_role("button", name="Save").click()
        expect(dialog.get_by_role("alert")).to_contain_text(refusal)
    dialog.get_by_label("Mountpoints").fill("vrs; prs")
    dialog.get_by_role("button", name="Save").click()
    expect(page.locator("#view dl")).to_contain_text("VRS, PRS")
    assert desk.log_in("zé", password) == "ICY 200"

    page.locator("#view").get_by_role("button", name="Remove").click()
    page.locator("#account-removal").get_by_role("button", name="Remove").click()
    rovers = desk.served.core.rovers
    desk.call(until, lambda: all(rover.client.user != "zé" for rover in rovers.values()))
    desk.call(desk.served.history.write)
    desk.says("#accounts/zé", "no account of this name.*was removed", "Não há conta.*foi removida")
    assert desk.log_in("zé", password) == "401"


class _BlankPage(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.end_headers()

    def log_message(self, *words):
        pass


_ADD = """([address, name, options]) => fetch(`${address}/api/v1/accounts`, {
    method: "POST", body: JSON.stringify({ name, password: "secret" }), ...options,
}).then(({ status }) => status, () => "blocked")"""


def test_without_a_token_only_the_consoles_own_page_changes_accounts(browser, tmp_path):
    served, json = Served(tmp_path, token=None), {"headers": {"Content-Type": "application/json"}}
    with (
        start_blocking_portal() as portal,
        portal.wrap_async_context_manager(served.running()),
        http.server.ThreadingHTTPServer(("127.0.0.1", 0), _BlankPage) as other_site,
        browser.new_page() as page,
    ):
        threading.Thread(target=other_site.serve_forever, args=(0.01,), daemon=True).start()
        page.goto(f"http://127.0.0.1:{other_site.server_port}")
        with page.expect_response("**/accounts") as answer:
            page.evaluate(_ADD, [served.api, "simple", {"mode": "no-cors"}])
        assert answer.value.status == 403
        assert page.evaluate(_ADD, [served.api, "preflighted", json]) == "blocked"
        other_site.shutdown()
        page.goto(f"{served.api}/healthz")
        assert page.evaluate(_ADD, [served.api, "own", json]) == 201
    assert list(served.store.snapshot()) == ["own"]
