// Shades the map by the expected error that a rover would have at each place.

import { get } from "./api.js";
import { byId, fill, h } from "./dom.js";
import { number, t } from "./language.js";
import { canvasLayer, colour } from "./layers.js";
import { map } from "./map.js";

const BANDS_M = [0.01, 0.02, 0.05, 0.1, Infinity];
const NODES = 2600, STRIPS = 3, MOST_COLUMNS = 70; // a strip stays within the 1,024 nodes of a request
const KEPT_MS = 60_000, KEPT_AFTER_CHANGE_MS = 15_000, SETTLING_MS = 300;

const toggle = byId("shading-on"), caption = byId("shading-note");
// Ground that is yet to be shaded would pass for ground without service.
const pending = byId("map").appendChild(h("div", { id: "shading-pending", hidden: "" }, t("shadingPending")));
let grids = [], shadedView = "", state = null, askedMs = -Infinity, askedFor = "", isBusy = false, settling;

const repaint = canvasLayer(map, "shading", 300, (pen) => grids.forEach((grid) => paint(pen, grid)));

function paint(pen, grid) {
  const xs = grid.lons_deg.map((deg) => map.latLngToContainerPoint([0, deg]).x);
  const ys = grid.lats_deg.map((deg) => map.latLngToContainerPoint([deg, 0]).y);
  // The widest band first. A band covers only the ground between nodes that are all within it.
  for (let band = BANDS_M.length - 1; band >= 0; band--) {
    const isWithin = ([row, column]) => (grid.expected_error_m[row][column] ?? NaN) <= BANDS_M[band];
    pen.beginPath();
    for (let row = 1; row < ys.length; row++) {
      for (let column = 1; column < xs.length; column++) {
        const corners = [[row - 1, column - 1], [row - 1, column], [row, column], [row, column - 1]].filter(isWithin);
        if (corners.length < 3) continue;
        corners.forEach(([y, x], index) => (index ? pen.lineTo(xs[x], ys[y]) : pen.moveTo(xs[x], ys[y])));
      }
    }
    pen.fillStyle = colour(`band${band}`);
    pen.fill();
  }
}

/** Asks again when the shading has aged, and sooner if a station or a baseline has come or gone. */
export function showShading(latest) {
  state = latest;
  if (Date.now() - askedMs > (askedFor === health() ? KEPT_MS : KEPT_AFTER_CHANGE_MS)) ask();
}

const health = () =>
  String([state.status.load, state.stations.map(({ online, problem }) => online && !problem), state.network.edges.map(({ resolved }) => resolved)]);

/** The queries for the map's view, from north to south. Neighbours share a row. */
function strips() {
  const box = map.getBounds(), { x, y } = map.getSize();
  const within = (value, least, most) => Math.min(Math.max(value, least), most);
  const south = within(box.getSouth(), -85, 84), north = within(box.getNorth(), -84, 85);
  const columns = within(Math.round(Math.sqrt((NODES * x) / y)) || 0, 2, MOST_COLUMNS);
  const edge = (strip) => (north + ((south - north) * strip) / STRIPS).toFixed(7);
  return Array.from({ length: STRIPS }, (_, strip) => String(new URLSearchParams({
    south_deg: edge(strip + 1), north_deg: edge(strip),
    west_deg: within(box.getWest(), -180, 179), east_deg: within(box.getEast(), -179, 180),
    rows: Math.min(Math.floor(NODES / STRIPS / columns) + 1, MOST_COLUMNS), columns,
  })));
}

async function ask() {
  if (!toggle.checked) return draw([], t("shadingOff"));
  if (isBusy || !state || !map.getSize().x || !map.getSize().y) return;
  [askedMs, askedFor] = [Date.now(), health()];
  if (state.status.load !== "normal") return draw([], t("shadingOverloaded"));
  const queries = strips(), isOutdated = () => !toggle.checked || String(queries) !== String(strips());
  const hasIdle = state.stations.some((station) => station.state === "idle");
  isBusy = true;
  pending.hidden = grids.length > 0 && shadedView === String(queries);
  const fresh = [];
  for (const query of queries) {
    const grid = await get(`coverage?${query}`).catch(() => null);
    if (isOutdated()) break;
    if (!grid?.mountpoint) {
      draw([], t(grid ? "shadingRelays" : "shadingFailed"));
      if (!grid) askedFor = "";
      break;
    }
    // The old strips stay until the last new one is in, so that the map does not blink.
    const shown = fresh.push(grid) < STRIPS ? [...grids.slice(-2 * STRIPS), grid] : fresh;
    draw(shown, key(), " ", t("shadingOf", grid.mountpoint), hasIdle && ` ${t("shadingIdle")}`);
  }
  [isBusy, pending.hidden, shadedView] = [false, true, fresh.length === STRIPS && String(queries)];
  if (isOutdated()) await ask();
}

function draw(shown, ...words) {
  grids = shown;
  repaint();
  fill(caption, words);
}

const key = () => h("span", { class: "bands" }, BANDS_M.map((limit_m, band) =>
  h("span", { class: `band${band}` }, limit_m < Infinity ? `≤ ${number(limit_m * 100)}` : `> ${number(BANDS_M[band - 1] * 100, 0, "cm")}`)));

/** The two kinds of shading would hide each other, so only one is on. */
export function hideShading() {
  toggle.checked = false;
  ask();
}

toggle.addEventListener("change", ask);
map.on("moveend", () => {
  clearTimeout(settling);
  settling = setTimeout(ask, SETTLING_MS);
});
