// The map's canvases: the graticule, and the rovers, who are too many to be an element each.

import { fixTone } from "./judgement.js";

const TONES = ["idle", "good", "warn", "bad"]; // trouble is drawn last, so a crowd cannot hide it
const STEPS_DEG = [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 60];
const GRID_PX = 110;
const TOUCH_PX = 14;
const CROWD = 500;

export const colour = (tone) => getComputedStyle(document.documentElement).getPropertyValue(`--${tone}`);

/** Gives the function that repaints it. */
export function canvasLayer(map, name, zIndex, paint) {
  const pane = map.createPane(name);
  pane.style.zIndex = zIndex;
  const canvas = L.DomUtil.create("canvas", "overlay", pane);
  function repaint() {
    const size = map.getSize(), pen = canvas.getContext("2d");
    L.DomUtil.setPosition(canvas, map.containerPointToLayerPoint([0, 0]));
    Object.assign(canvas, { width: size.x * devicePixelRatio, height: size.y * devicePixelRatio });
    Object.assign(canvas.style, { width: `${size.x}px`, height: `${size.y}px`, visibility: "" });
    pen.scale(devicePixelRatio, devicePixelRatio);
    paint(pen, size);
  }
  map.on("moveend resize", repaint).on("zoomstart", () => (canvas.style.visibility = "hidden"));
  return repaint;
}

export function addGraticule(map) {
  canvasLayer(map, "graticule", 350, (pen, size) => {
    const box = map.getBounds(), perPixelDeg = (box.getEast() - box.getWest()) / size.x;
    const stepDeg = STEPS_DEG.find((step) => step >= perPixelDeg * GRID_PX) ?? 90;
    const label = (deg) => `${Number(deg.toFixed(3))}°`.replace("-", "−");
    Object.assign(pen, { strokeStyle: "#14304f14", fillStyle: colour("quiet"), font: "11px system-ui" });
    for (let i = Math.ceil(box.getWest() / stepDeg); i * stepDeg < box.getEast(); i++) {
      const x = map.latLngToContainerPoint([0, i * stepDeg]).x + 0.5;
      pen.moveTo(x, 0);
      pen.lineTo(x, size.y);
      pen.fillText(label(i * stepDeg), x + 3, 13);
    }
    for (let i = Math.ceil(box.getSouth() / stepDeg); i * stepDeg < box.getNorth(); i++) {
      const y = map.latLngToContainerPoint([i * stepDeg, 0]).y + 0.5;
      pen.moveTo(0, y);
      pen.lineTo(size.x, y);
      if (y > 30) pen.fillText(label(i * stepDeg), 4, y - 3);
    }
    pen.stroke();
  })();
}

export function addRovers(map) {
  let points = [], drawn = [], chosen = null;
  const repaint = canvasLayer(map, "rovers", 450, (pen, size) => {
    drawn = points
      .map((point) => ({ point, at: map.latLngToContainerPoint([point.latDeg, point.lonDeg]) }))
      .filter(({ at }) => at.x >= 0 && at.y >= 0 && at.x <= size.x && at.y <= size.y);
    const radius = drawn.length > CROWD ? 2 : 5;
    pen.lineWidth = radius / 2.2;
    for (const tone of TONES) {
      pen.fillStyle = pen.strokeStyle = colour(tone);
      for (const { point, at } of drawn) {
        if (fixTone(point.served, point.quality) !== tone) continue;
        pen.beginPath();
        pen.arc(at.x, at.y, radius, 0, 2 * Math.PI);
        if (point.inNetwork || !point.served) pen.fill();
        else pen.stroke();
      }
    }
    if (chosen) {
      const at = map.latLngToContainerPoint(chosen);
      Object.assign(pen, { strokeStyle: colour("brand"), lineWidth: 2.5 }).beginPath();
      pen.arc(at.x, at.y, TOUCH_PX, 0, 2 * Math.PI);
      pen.stroke();
    }
  });
  return {
    show(all) {
      points = all.filter((point) => !Number.isNaN(point.latDeg));
      repaint();
    },
    ring(place) {
      if (String(place) === String(chosen)) return;
      chosen = place;
      repaint();
    },
    nearest(pixel) {
      const near = drawn.filter(({ at }) => at.distanceTo(pixel) < TOUCH_PX);
      return near.sort((a, b) => a.at.distanceTo(pixel) - b.at.distanceTo(pixel))[0]?.point;
    },
  };
}
