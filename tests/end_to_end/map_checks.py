"""Checks of the console's map, on a page of the demo that another test has already paid for."""

import httpx
import pytest
from playwright.sync_api import expect

# The colour of a pane's canvas at a place, as #rrggbb; null where nothing is drawn.
_COLOUR_AT = """async ([pane, place]) => {
    const { map } = await import("/console/map.js");
    const canvas = map.getPane(pane).querySelector("canvas"), box = canvas.getBoundingClientRect();
    const at = map.latLngToContainerPoint(place);
    const origin = map.getContainer().getBoundingClientRect();
    const [x, y] = [at.x + origin.x - box.x, at.y + origin.y - box.y];
    const [r, g, b, alpha] = canvas.getContext("2d").getImageData(x, y, 1, 1).data;
    return alpha ? `#${((1 << 24) | (r << 16) | (g << 8) | b).toString(16).slice(1)}` : null;
}"""
_MAP = "async (given) => {{ const {{ map }} = await import('/console/map.js'); {} }}"
_COLOUR = (
    "(name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim()"
)
_BANDS_M = 0.01, 0.02, 0.05, 0.1, 99.0


def check_map(page, demo, until):
    """It has land, green baselines and shading, and goes to a rover that has fixed by itself."""
    good, land = (page.evaluate(_COLOUR, name) for name in ("good", "land"))
    expect(page.locator("#map")).to_contain_text("Natural Earth")
    expect(page.locator(f"#map path[stroke='{good}']").nth(7)).to_be_attached()
    page.get_by_label("Expected error").check()
    expect(page.get_by_label("VTEC", exact=True)).not_to_be_checked()
    expect(page.locator("#shading-note")).to_contain_text("corrections on VRS")

    page.locator("nav").get_by_text("Rovers").click()
    page.locator("#rover-search").fill("rancharia")
    row = page.locator("#view tr", has_text="sim-rancharia")
    expect(row.locator(".state.good")).to_be_visible()
    row.get_by_role("link").click()
    centre = _MAP.format("return Object.values(map.getCenter())")
    until(lambda: page.evaluate(centre) == pytest.approx([-22.25, -51.10], abs=0.02))
    # Leaflet ignores a new view until the animation of the last has ended.
    zoom_out = _MAP.format("return map.setView(given, 4.5, { animate: false }).getZoom()")
    until(lambda: page.evaluate(zoom_out, [-22.0, -50.0]) == 4.5)
    assert until(lambda: page.evaluate(_COLOUR_AT, ["land", [-20.0, -44.0]])) == land
    assert page.evaluate(_COLOUR_AT, ["land", [-25.0, -43.0]]) is None

    beyond_stations = [-24.5, -52.0]
    shade = until(lambda: page.evaluate(_COLOUR_AT, ["shading", beyond_stations]))
    band = [page.evaluate(_COLOUR, f"band{n}") for n in range(len(_BANDS_M))].index(shade)
    area = "south_deg=-24.5&north_deg=-24&west_deg=-52&east_deg=-51&rows=2&columns=2"
    grid = httpx.get(f"{demo.api}/api/v1/coverage?{area}", trust_env=False).json()
    assert grid["expected_error_m"][0][0] < 1.1 * _BANDS_M[band]  # it moves a little each second
    assert page.evaluate(_COLOUR_AT, ["shading", [-20.0, -44.0]]) is None
    page.get_by_label("VTEC", exact=True).check()
    expect(page.get_by_label("Expected error")).not_to_be_checked()
    assert page.evaluate(_COLOUR_AT, ["shading", beyond_stations]) is None
    expect(page.locator("#vtec-note")).to_contain_text("TECU")
    assert page.evaluate(centre) == pytest.approx([-22.0, -50.0], abs=0.1)
