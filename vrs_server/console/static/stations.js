// The list of stations, and one station with its history and its sky.

import { get } from "./api.js";
import { baseLink } from "./bases.js";
import { advice, badge, facts, h, note, table } from "./dom.js";
import { spanOf, stationHistory } from "./history.js";
import { edgeTone, stationHealth } from "./judgement.js";
import { centimetres, gpsText, number, reason, t } from "./language.js";

const WORST_FIRST = ["bad", "warn", "good", "idle"];
const HORIZON = 100;

export const stationLink = (code) => `#stations/${encodeURIComponent(code)}`;
export const stationAnchor = (code) => h("a", { href: stationLink(code) }, code);
const latency = ({ online, stream }) => number(online ? stream?.latency_s : null, 2, "s");
const trouble = (station) => (stationHealth(station).tone === "idle" ? null : reason(station.problem ?? station.warning));

export function stationList({ stations }) {
  if (!stations.length) return note(t("noStations"));
  const rank = (station) => WORST_FIRST.indexOf(stationHealth(station).tone);
  const rows = [...stations].sort((a, b) => rank(a) - rank(b) || a.code.localeCompare(b.code)).map((station) => {
    const { tone, name } = stationHealth(station);
    return [
      stationAnchor(station.code),
      [badge(tone, t(name)), trouble(station) && h("small", { class: "foreign" }, trouble(station))],
      latency(station),
      station.online ? station.satellites.length : "–",
      centimetres(station.leave_one_out_m),
      number(station.rovers),
    ];
  });
  return table([t("station"), t("state"), t("latency"), "Sat.", t("leaveOneOut"), t("rovers")], rows);
}

export async function stationDetail(state, code, span) {
  const station = state.stations.find((each) => each.code === code);
  const back = h("p", {}, h("a", { href: "#stations" }, t("back")));
  const own = !station && state.bases.find((base) => base.code === code);
  if (own) location.replace(baseLink(own.mountpoint)); // a private base is not among the stations
  const history = !own && await stationHistory(code, spanOf(span), stationLink(code));
  if (!station) return [back, history && h("h2", {}, code), advice("idle", t("noSuchStation")), history];
  const { satellites } = await get(`stations/${encodeURIComponent(code)}/sky`);
  const { tone, name } = stationHealth(station), { stream, position } = station;
  state.chosen = position && [position.lat_deg, position.lon_deg];
  const edges = state.network.edges.filter((edge) => edge.stations.includes(code)).map((edge) => [
    stationAnchor(edge.stations.find((each) => each !== code)),
    number(edge.length_km, 0, "km"),
    badge(edgeTone(edge), edge.resolved ? number(edge.recent_fixed_share && edge.recent_fixed_share * 100, 0, "%") : t("unresolved")),
    edge.fixed_satellites.length,
  ]);
  return [
    back,
    h("h2", {}, code, " ", badge(tone, t(name))),
    h("div", {}, trouble(station) && advice(tone, trouble(station))),
    h("div", {}, history),
    h("h2", {}, t("stationNow")),
    satellites.length > 0 && [skyPlot(satellites), note(t("skyNote"))],
    facts([
      [t("latency"), latency(station)],
      [t("satellites"), satellites.length],
      [t("leaveOneOut"), centimetres(station.leave_one_out_m)],
      ["ROTI", number(station.roti_tecu_min, 2, "TECU/min")],
      [t("modelWeight"), number(state.models.ionosphere.weights[code], 2)],
      [t("rovers"), number(station.rovers)],
      [t("lastEpoch"), gpsText(station.last_epoch)],
      [t("messages"), counts(stream?.messages)],
      [t("crcErrors"), stream?.crc_errors],
      [t("refused"), counts(station.epochs_refused) ?? 0],
      [t("receiver"), station.receiver],
      [t("antenna"), [station.antenna, h("small", {}, station.antenna_calibration ?? t("uncalibrated"))]],
      [t("source"), stream?.source],
    ]),
    edges.length > 0 && table([t("neighbour"), t("length"), t("recentShare"), t("satellites")], edges),
  ];
}

const counts = (byName) =>
  Object.entries(byName ?? {}).map(([name, count]) => `${reason(name)}\u00a0(${number(count)})`).join(", ") || null;

function skyPlot(satellites) {
  const at = (azimuthDeg, elevationDeg) => {
    const radius = HORIZON * (1 - elevationDeg / 90), angle = (azimuthDeg * Math.PI) / 180;
    return [radius * Math.sin(angle), -radius * Math.cos(angle)].map((value) => value.toFixed(1));
  };
  const label = ([x, y], text, kind = "") => h("text", { x, y, dy: "0.35em", class: kind }, text);
  return h("svg", { class: "sky", viewBox: "-115 -115 230 230", role: "img", "aria-label": t("satellites") },
    [0, 30, 60].map((elevationDeg) => h("circle", { class: "ring", r: HORIZON * (1 - elevationDeg / 90) })),
    h("path", { class: "ring", d: `M-${HORIZON} 0H${HORIZON}M0 -${HORIZON}V${HORIZON}` }),
    [...t("compass")].map((letter, index) => label(at(index * 90, -8), letter, "axis")),
    [30, 60].map((elevationDeg) => label(at(0, elevationDeg), `${elevationDeg}°`, "axis")),
    satellites.map(({ name, azimuth_deg, elevation_deg, fixed }) => {
      const [cx, cy] = at(azimuth_deg, elevation_deg);
      return h("g", { class: fixed ? "good" : "idle" }, h("circle", { cx, cy, r: 8.5 }), label([cx, cy], name));
    }));
}
