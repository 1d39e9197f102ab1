// The land under the map, with its borders, rivers and towns. The file's format is in vrs_server/outline.

import { canvasLayer, colour } from "./layers.js";

// The outline is good to a kilometre or two, so close up it would put a rover on the wrong bank.
const LAST_ZOOM = 11;
const RIVERS_FROM_ZOOM = 5.5;
const ROOM_PX = 26; // around a town's name

/** `taken` gives the places whose own labels a town's must not cover. Gives the credit and a repaint. */
export async function addLand(map, taken) {
  const response = await fetch("console/outline.json");
  if (!response.ok) throw new Error(`HTTP ${response.status}`);
  const outline = await response.json();
  const draw = (renderer, shape, lines, style) =>
    shape(lines.map((line) => points(line, outline.units_per_deg)), { renderer, interactive: false, ...style });
  // Shading goes between the land and its lines.
  const [under, over] = [["land", 150], ["borders", 340]].map(([pane, zIndex]) => {
    map.createPane(pane).style.zIndex = zIndex;
    return L.canvas({ pane, padding: 0.5 });
  });
  const layer = L.layerGroup([
    draw(under, L.polygon, [...outline.land, ...outline.lakes], { stroke: false, fillColor: colour("land"), fillOpacity: 1 }),
    draw(over, L.polyline, outline.land, { color: colour("coast"), weight: 1.2 }),
    draw(over, L.polyline, outline.states, { color: colour("border"), weight: 1, dashArray: "5 3" }),
    draw(over, L.polyline, outline.countries, { color: colour("border"), weight: 1.6 }),
  ]);
  const waters = draw(over, L.polyline, [...outline.rivers, ...outline.lakes], { color: colour("coast"), weight: 0.8 });
  function showOrHide() {
    const isShown = map.getZoom() <= LAST_ZOOM;
    map.getContainer().classList.toggle("sea", isShown);
    if (isShown) layer.addTo(map);
    else layer.remove();
    if (isShown && map.getZoom() >= RIVERS_FROM_ZOOM) waters.addTo(map).bringToBack();
    else waters.remove();
  }
  map.on("zoomend", showOrHide);
  showOrHide();
  const repaint = canvasLayer(map, "towns", 410, (pen, size) => {
    if (map.getZoom() <= LAST_ZOOM) nameTowns(map, pen, size, outline.towns, taken());
  });
  repaint();
  return { credit: outline.credit, repaint };
}

function points(line, unitsPerDeg) {
  const all = [];
  for (let at = 0, x = 0, y = 0; at < line.length; at += 2) {
    x += line[at];
    y += line[at + 1];
    all.push([y / unitsPerDeg, x / unitsPerDeg]);
  }
  return all;
}

/** The most populous come first, and a town is left out if its name has no room. */
function nameTowns(map, pen, size, towns, taken) {
  const boxes = taken.map((place) => map.latLngToContainerPoint(place)).map((at) => L.bounds(at.subtract([10, 10]), at.add([52, 9])));
  const names = [], page = L.bounds([0, 16], size);
  Object.assign(pen, { font: "11px system-ui", textAlign: "center", fillStyle: colour("quiet"), strokeStyle: "#fffb", lineWidth: 3, lineJoin: "round" });
  for (const [name, ...place] of towns) {
    const at = map.latLngToContainerPoint(place);
    if (!page.contains(at)) continue;
    const half = pen.measureText(name).width / 2;
    // Under its dot, or else over it.
    const box = [7, -18].map((down) => L.bounds(at.add([-half, down]), at.add([half, down + 11])))
      .find((each) => page.contains(each) && !boxes.some((other) => other.overlaps(each)));
    if (!box || names.some((other) => other.overlaps(box))) continue;
    names.push(L.bounds(box.min.subtract([ROOM_PX, ROOM_PX]), box.max.add([ROOM_PX, ROOM_PX])));
    pen.fillRect(at.x - 1.5, at.y - 1.5, 3, 3);
    pen.strokeText(name, at.x, box.max.y - 2);
    pen.fillText(name, at.x, box.max.y - 2);
  }
}
