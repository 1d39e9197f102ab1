// The ionosphere model as a layer of the map, at the time of the slider.

import { get } from "./api.js";
import { byId, fill, h } from "./dom.js";
import { gpsText, number, t } from "./language.js";
import { map } from "./map.js";
import { hideShading } from "./shading.js";

const LOW_RGB = [224, 240, 250], HIGH_RGB = [130, 90, 200];
const ROWS = 128;
const SCALE_STEP_TECU = 5;

const toggle = byId("vtec-on"), slider = byId("vtec-hours"), caption = byId("vtec-note");
const canvas = h("canvas");
map.createPane("vtec").style.zIndex = 300;
const layer = L.svgOverlay(canvas, [[0, 0], [0, 0]], { pane: "vtec", opacity: 0.6 }); // takes any element
let isBusy = false;

export async function showVtec() {
  if (isBusy) return; // a dragged slider keeps one request under way, and ends on its last value
  if (!toggle.checked) return clear(t("vtecOff"));
  hideShading();
  const hours = slider.valueAsNumber;
  isBusy = true;
  const grid = await get(`vtec?ahead_s=${hours * 3600}`).catch(() => null);
  isBusy = false;
  const when = hours ? `${hours > 0 ? "+" : "−"}${number(Math.abs(hours), 1, "h")}` : t("now");
  if (!grid) clear(t("unreachable"));
  else if (!grid.models.length) clear(`${when} · ${t("vtecNone")}`);
  else draw(grid, when);
  if (hours !== slider.valueAsNumber || !toggle.checked) await showVtec();
}

function clear(text) {
  layer.remove();
  fill(caption, text);
}

function draw({ time, models, lats_deg, lons_deg, tecu }, when) {
  const known = tecu.flat().filter((value) => value != null);
  const low = Math.floor(Math.min(...known) / SCALE_STEP_TECU) * SCALE_STEP_TECU;
  const high = (Math.floor(Math.max(...known) / SCALE_STEP_TECU) + 1) * SCALE_STEP_TECU;
  const [south, north] = [lats_deg[0], lats_deg.at(-1)];
  const [bottom, top] = [south, north].map((latDeg) => map.project([latDeg, 0], 0).y);
  const image = new ImageData(lons_deg.length, ROWS);
  for (let y = 0; y < ROWS; y++) {
    // Rows are even in latitude, and the map is Mercator.
    const latDeg = map.unproject([0, top + ((y + 0.5) / ROWS) * (bottom - top)], 0).lat;
    const row = ((latDeg - south) / (north - south)) * (lats_deg.length - 1), below = Math.floor(row);
    tecu[below].forEach((value, x) => {
      const above = tecu[below + 1][x];
      if (value == null || above == null) return;
      const share = (value + (row - below) * (above - value) - low) / (high - low);
      const rgb = LOW_RGB.map((from, i) => from + share * (HIGH_RGB[i] - from));
      image.data.set([...rgb, 255], 4 * (y * image.width + x));
    });
  }
  Object.assign(canvas, { width: image.width, height: ROWS }).getContext("2d").putImageData(image, 0, 0);
  const halfDeg = (lons_deg[1] - lons_deg[0]) / 2;
  layer.setBounds(L.latLngBounds([south, lons_deg[0] - halfDeg], [north, lons_deg.at(-1) + halfDeg])).addTo(map);
  const middle = tecu[lats_deg.length >> 1][lons_deg.length >> 1];
  fill(caption,
    h("span", { class: "scale" }, low, h("span", { class: "ramp" }), `${high} TECU`),
    ` · ${t("vtecMiddle", number(middle, 1))} · ${when}, ${gpsText(time).slice(11)} · ${models.join(", ")}`);
}

toggle.addEventListener("change", showVtec);
byId("shading-on").addEventListener("change", ({ target }) => {
  if (target.checked) toggle.checked = false;
  showVtec();
});
slider.addEventListener("input", () => {
  toggle.checked = true;
  showVtec();
});
