// The form that orders a virtual RINEX, under the list of the orders.

import { Refusal, get } from "./api.js";
import { advice, byId, fill, note } from "./dom.js";
import { login, onCancel, onSubmit, showFault } from "./jobs.js";
import { number, reason, t } from "./language.js";
import { map } from "./map.js";
import { download, orderList, placeText } from "./rinex-orders.js";
import { showTimes, typedTimes } from "./rinex-times.js";

const POSITION = ["lat_deg", "lon_deg", "height_m"];
const form = byId("rinex"), field = form.elements, outcome = byId("rinex-job");
const showAgain = () => form.dispatchEvent(new Event("change"));
// `access` is set only by a button: a password that is half typed must not be tried at every refresh.
let understood = {}, access = {};

/** Until they are touched, the fields offer a station's position. Gives the list of orders. */
export async function prepareRinex(state) {
  const { status, stations } = state, position = stations.find((each) => each.position)?.position;
  fill(byId("rinex-note"), t(status.recording ? "rinexHelp" : "rinexOff"));
  for (const part of [...form.children].slice(1)) part.hidden = !status.recording;
  if (!status.recording) return null;
  if (position && !form.contains(document.activeElement)) {
    field.lat_deg.value ||= position.lat_deg.toFixed(4);
    field.lon_deg.value ||= position.lon_deg.toFixed(4);
    field.height_m.value ||= position.height_m.toFixed(0);
  }
  const limits = await get("rinex/limits");
  showTimes(limits);
  await understand(stations);
  state.chosen = understood.place;
  if (!access.headers && !state.points) return note(t("ordersNeedLogin"));
  return orderList(await get("rinex", access).catch(dropLogin), limits);
}

function dropLogin(error) {
  if (!error.isLocked) throw error;
  access = {};
  showFault(outcome, error);
  return [];
}

const typedPosition = () => Object.fromEntries(POSITION.map((name) => [name, field[name].value]));

/** Only the service reads positions, so the form shows what an order would get. */
async function understand(stations) {
  const typed = typedPosition(), query = String(new URLSearchParams(typed));
  if (query === understood.query) return;
  let place = null, told = null;
  try {
    if (Object.values(typed).every(Boolean)) {
      const { position: read } = await get(`position?${query}`), { lat_deg, lon_deg, ecef_m } = read;
      const awayKm = ({ position }) => Math.hypot(...position.ecef_m.map((m, axis) => m - ecef_m[axis])) / 1000;
      const [nearest] = stations.filter((each) => each.position).sort((a, b) => awayKm(a) - awayKm(b));
      place = [lat_deg, lon_deg];
      told = note([t("understood", ...placeText(read)), " ",
        nearest && t("awayFrom", number(awayKm(nearest), 1, "km"), nearest.code)]);
    }
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    told = advice("warn", reason(error.message));
  }
  if (query !== String(new URLSearchParams(typedPosition()))) return; // typed on meanwhile
  understood = { query, place };
  fill(byId("rinex-place"), told);
}

async function order() {
  const given = login(field), body = { ...typedPosition(), ...typedTimes(), interval_s: field.interval_s.valueAsNumber,
    version: field.version.value, offset_km: field.offset_km.value || 0 };
  const headers = { ...given.headers, "Content-Type": "application/json" };
  await get("rinex", { ...given, headers, method: "POST", body: JSON.stringify(body) });
  showOrders(given);
}

function showOrders(given) {
  access = given;
  fill(outcome);
  showAgain();
  byId("view").scrollIntoView({ block: "start" });
  byId("sheet").scrollTop = 0;
}

onSubmit(form, outcome, order);
onCancel("rinex", () => access, outcome, showAgain);
document.addEventListener("click", async ({ target }) => {
  try {
    if (target.dataset.file) await download(target.dataset, access);
    if (target.id !== "rinex-show") return;
    const given = login(field);
    if ((await get("rinex", given)).length) showOrders(given);
    else fill(outcome, note(t("noOrders")));
  } catch (error) {
    showFault(outcome, error);
  }
});
map.on("click", ({ latlng }) => {
  if (form.hidden) return;
  field.lat_deg.value = latlng.lat.toFixed(6);
  field.lon_deg.value = latlng.wrap().lng.toFixed(6);
});
