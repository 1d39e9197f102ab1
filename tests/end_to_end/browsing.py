"""What the console's tests share: headless Chromium, a watched page and a rover's socket."""

import contextlib
import datetime as dt
import os
import shutil
import socket

from playwright.sync_api import expect, sync_playwright

from ntrip.gga import format_gga
from tests.conftest import require

_QUIET = "gpu quic background-networking component-update sync"
# The first line is the browser's own toolbar, which costs over a second of CPU for each page.
# This switch replaces Playwright's, so the rest repeats those of its features that matter here.
_UNUSED_FEATURES = """
    WebUIOmniboxPopup WebUIOmniboxAimPopup InitialWebUI WebUIReloadButton PreloadTopChromeWebUI
    SpareRendererForSitePerProcess AimEnabled DestroyProfileOnBrowserClose DialMediaRouteProvider
    HttpsUpgrades HttpsFirstBalancedModeAutoEnable LensOverlay MediaRouter OptimizationHints
    NetworkTimeServiceQuerying PaintHolding PreconnectToSearch Translate
"""
_LOOPBACK_ONLY = "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost"
_HIDE_MAP = """document.addEventListener("readystatechange", () => {
    document.getElementById("atlas").hidden = true;
})"""

expect.set_options(timeout=60_000)


@contextlib.contextmanager
def chromium():
    require(path := shutil.which("chromium"), "Chromium (Debian package chromium)")
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=path,
            chromium_sandbox=not is_root,
            args=[
                *(f"--disable-{name}" for name in _QUIET.split()),
                f"--disable-features={','.join(_UNUSED_FEATURES.split())}",
                f"--host-resolver-rules={_LOOPBACK_ONLY}",
            ],
        )
        yield browser
        browser.close()


@contextlib.contextmanager
def visit(browser, address, with_map=True, **options):
    """A page that keeps its errors in `faults` and what it asked for in `addresses`.

    Drawing the map takes much of a page's CPU, so a test of the panel alone may go without it.
    """
    with browser.new_page(**options) as page:
        page.faults, page.addresses = [], []
        if not with_map:
            page.add_init_script(_HIDE_MAP)
        page.on("console", lambda m: page.faults.append(m.text) if m.type == "error" else None)
        page.on("pageerror", lambda error: page.faults.append(str(error)))
        page.on("request", lambda request: page.addresses.append(request.url))
        page.policy = page.goto(address).headers["content-security-policy"]
        yield page


def rover(service, agent, *place, quality=1):
    line = socket.create_connection(("127.0.0.1", service.ntrip_port))
    gga = format_gga(*place, 450.0, dt.datetime.now(dt.UTC), quality) if place else b""
    line.sendall(f"GET /VRS HTTP/1.0\r\nUser-Agent: NTRIP {agent}\r\n\r\n".encode() + gga)
    return line
