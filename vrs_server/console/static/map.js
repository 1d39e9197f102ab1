// The map of stations, baselines and rovers, and its legend.

import { baseLink } from "./bases.js";
import { byId, fill, h } from "./dom.js";
import { baseTone, edgeTone, stationHealth } from "./judgement.js";
import { t } from "./language.js";
import { addLand } from "./land.js";
import { addGraticule, addRovers, colour } from "./layers.js";
import { roverLink } from "./rovers.js";
import { stationLink } from "./stations.js";

const LABELS_FROM_ZOOM = 5.5;
const ROVER_ZOOM = 6.5; // shows the stations that can serve it
const DIAMOND = "M10 1 19 10 10 19 1 10z";
const TRIANGLE = "M10 1 19 18H1z", CROSS = "M1 5 5 1l5 5 5-5 4 4-5 5 5 5-4 4-5-5-5 5-4-4 5-5z";

export const map = L.map("map", { zoomControl: false, attributionControl: false, zoomSnap: 0.25, minZoom: 2, maxZoom: 18 });
map.on("zoomend", () => byId("atlas").classList.toggle("far", map.getZoom() < LABELS_FROM_ZOOM));
map.setView([-15, -52], 4);
const credits = L.control.attribution({ prefix: false }).addTo(map);
L.control.zoom({ position: "bottomright" }).addTo(map);
L.control.scale({ imperial: false }).addTo(map);
new ResizeObserver(() => map.invalidateSize()).observe(byId("map"));
addGraticule(map);
export const roverLayer = addRovers(map);
const stationLayer = L.layerGroup().addTo(map), edgeLayer = L.layerGroup().addTo(map);
let shownStations = "", shownEdges = "", framed = 0, isMoved = false, pannedTo = null, land = null;

for (const name of ["pointerdown", "wheel", "keydown"]) {
  byId("map").addEventListener(name, () => (isMoved = true), { capture: true, passive: true });
}
map.on("click", ({ containerPoint }) => {
  const point = location.hash !== "#rinex" && roverLayer.nearest(containerPoint);
  if (point) location.hash = roverLink(point);
});

/** The operator's own tiles if there are any, or else the land that comes with the service. */
export async function addBackground({ tiles_url, tiles_attribution }) {
  if (tiles_url) L.tileLayer(tiles_url, { opacity: 0.7 }).addTo(map);
  else land = await addLand(map, () => stationLayer.getLayers().map((each) => each.getLatLng()));
  // Leaflet takes an attribution as markup.
  credits.addAttribution(h("span", {}, land?.credit ?? tiles_attribution).outerHTML);
}

/** Rings the selected rover. The map goes there once, so that the operator can then look elsewhere. */
export function showChosen(place) {
  roverLayer.ring(place);
  const selection = place && location.hash;
  if (pannedTo === (pannedTo = selection) || !place) return;
  isMoved = true;
  map.setView(place, Math.max(map.getZoom(), ROVER_ZOOM));
}

export function showNetwork({ stations, network, bases }) {
  const placed = stations.filter((station) => station.position);
  const places = new Map(placed.map(({ code, position }) => [code, [position.lat_deg, position.lon_deg]]));
  if (places.size > framed && !isMoved) {
    framed = places.size;
    map.fitBounds([...places.values()], { padding: [45, 35], maxZoom: 9, animate: false });
  }
  const own = new Set(bases.map((base) => base.code));
  const marks = [
    ...placed.filter(({ code }) => !own.has(code))
      .map((station) => [station.code, places.get(station.code), stationHealth(station), stationLink(station.code)]),
    // Rounded to 10 m, or a base that is being placed would redraw the layer at every refresh.
    ...bases.filter((base) => base.position).map(({ mountpoint, position, state }) => [
      mountpoint, [position.lat_deg, position.lon_deg].map((value) => Number(value.toFixed(4))),
      { tone: baseTone({ state }), name: `base_${state}` }, baseLink(mountpoint), DIAMOND]),
  ];
  if (shownStations !== (shownStations = JSON.stringify(marks))) {
    stationLayer.clearLayers();
    for (const mark of marks) stationLayer.addLayer(marker(...mark));
    land?.repaint();
  }
  const lines = network.edges
    .map((edge) => [edge.stations.map((code) => places.get(code)), edgeTone(edge)])
    .filter(([ends]) => ends.every(Boolean));
  if (shownEdges !== (shownEdges = JSON.stringify(lines))) {
    edgeLayer.clearLayers();
    for (const [ends, tone] of lines) {
      const dashArray = tone === "idle" ? "3 6" : null;
      edgeLayer.addLayer(L.polyline(ends, { color: colour(tone), weight: 1.8, opacity: 0.75, dashArray, interactive: false }));
    }
  }
}

function marker(code, place, { tone, name }, link, d = tone === "bad" ? CROSS : TRIANGLE) {
  const shape = h("svg", { width: 20, height: 20 }, h("path", { d }));
  const html = h("div", {}, shape, h("span", {}, code));
  const icon = L.divIcon({ html, className: `station ${tone}`, iconSize: [20, 20] });
  return L.marker(place, { icon, title: `${code}: ${t(name)}` }).on("click", () => (location.hash = link));
}

const group = (title, ...keys) =>
  h("div", {}, h("b", {}, title), keys.map(([tone, sign, text]) => h("span", { class: tone }, h("i", {}, sign), ` ${text}`)));

fill(byId("legend"),
  group(t("stations"), ["good", "▲", t("online")], ["warn", "▲", t("warning")], ["bad", "✖", t("offline")], ["idle", "▲", t("idle")], ["fair", "◆", t("ownBase")]),
  group(t("recentBaselines"), ["good", "━", "≥ 80 %"], ["fair", "━", "≥ 50 %"], ["warn", "━", "< 50 %"], ["idle", "┅", t("unresolved")]),
  group(t("rovers"), ["good", "●", t("fixed")], ["warn", "●", t("float")], ["idle", "●", t("noRtk")], ["bad", "●", t("notServed")]),
  group(t("mode"), ["", "●", t("network")], ["", "○", t("forecast")]));
