// The form that orders a virtual RINEX, follows its job and saves its file.

import { Refusal, get, request } from "./api.js";
import { advice, byId, fill, h, note } from "./dom.js";
import { follow, login, onSubmit } from "./jobs.js";
import { number, seconds, t } from "./language.js";
import { map } from "./map.js";

const POSITION = ["lat_deg", "lon_deg", "height_m"];
const USUAL_SPAN_S = 3600;
const UNWRITTEN_S = 2; // the last moments may not be on the disk yet
const form = byId("rinex"), field = form.elements, outcome = byId("rinex-job");
const timeText = (time_s) => new Date(time_s * 1000).toISOString().slice(0, 19);
let isTimeChosen = false, fileUrl = null, understood = {};

/** Until they are touched, the fields offer the last hour at a station. */
export async function prepareRinex(state) {
  const { status, stations } = state, position = stations.find((each) => each.position)?.position;
  fill(byId("rinex-note"), t(status.recording ? "rinexHelp" : "rinexOff"));
  form.querySelector("button").hidden = !status.recording;
  if (position && !form.contains(document.activeElement)) {
    field.lat_deg.value ||= position.lat_deg.toFixed(4);
    field.lon_deg.value ||= position.lon_deg.toFixed(4);
    field.height_m.value ||= position.height_m.toFixed(0);
  }
  if (status.gps_time && !isTimeChosen) {
    const now_s = seconds(status.gps_time);
    field.start.value = timeText(now_s - Math.max(Math.min(status.uptime_s, USUAL_SPAN_S), UNWRITTEN_S + 1));
    field.end.value = timeText(now_s - UNWRITTEN_S);
  }
  await understand(stations);
  state.chosen = understood.place;
  return null;
}

const typedPosition = () => Object.fromEntries(POSITION.map((name) => [name, field[name].value]));

/** Only the service reads positions, so the form shows what an order would get. */
async function understand(stations) {
  const typed = typedPosition(), query = String(new URLSearchParams(typed));
  if (query === understood.query) return;
  let place = null, told = null;
  try {
    if (Object.values(typed).every(Boolean)) {
      const { lat_deg, lon_deg, height_m, ecef_m } = (await get(`position?${query}`)).position;
      const awayKm = ({ position }) => Math.hypot(...position.ecef_m.map((m, axis) => m - ecef_m[axis])) / 1000;
      const [nearest] = stations.filter((each) => each.position).sort((a, b) => awayKm(a) - awayKm(b));
      const side = (value, letters) => `${number(Math.abs(value), 7)}°\u00a0${t("compass")[letters[Number(value < 0)]]}`;
      place = [lat_deg, lon_deg];
      told = note([t("understood", side(lat_deg, [0, 2]), side(lon_deg, [1, 3]), number(height_m, 2, "m")), " ",
        nearest && t("awayFrom", number(awayKm(nearest), 1, "km"), nearest.code)]);
    }
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    told = advice("warn", error.message);
  }
  if (query !== String(new URLSearchParams(typedPosition()))) return; // typed on meanwhile
  understood = { query, place };
  fill(byId("rinex-place"), told);
}

async function order() {
  isTimeChosen = true;
  const access = login(field), body = { ...typedPosition(), interval_s: field.interval_s.valueAsNumber,
    version: field.version.value, offset_km: field.offset_km.value || 0 };
  for (const name of ["start", "end"]) body[name] = timeText(seconds(field[name].value));
  const headers = { ...access.headers, "Content-Type": "application/json" };
  const ordered = await get("rinex", { ...access, headers, method: "POST", body: JSON.stringify(body) });
  const job = await follow("rinex", ordered, access, outcome, t("working"));
  // A plain link could not carry the token or the login.
  const file = await (await request(`rinex/${job.id}/file`, { ...access, signal: null })).blob();
  URL.revokeObjectURL(fileUrl);
  fileUrl = URL.createObjectURL(file);
  fill(outcome, advice("good",
    h("a", { href: fileUrl, download: job.file_name, class: "foreign" }, t("download", job.file_name)),
    h("p", {}, t("epochsAndBytes", number(job.epochs), number(job.size_bytes / 1000, 0, "kB"))),
    job.remarks.map((remark) => h("small", {}, remark))));
}

onSubmit(form, outcome, order);
for (const input of [field.start, field.end]) input.addEventListener("focus", () => (isTimeChosen = true));
map.on("click", ({ latlng }) => {
  if (form.hidden) return;
  field.lat_deg.value = latlng.lat.toFixed(6);
  field.lon_deg.value = latlng.wrap().lng.toFixed(6);
});
