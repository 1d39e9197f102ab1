// Keeps the page up to date: asks the service in turn, and shows the view that the address names.

import { prepareAccountForms } from "./account-forms.js";
import { accountDetail, accountList } from "./accounts.js";
import { Refusal, get, roverPoints, setToken } from "./api.js";
import { baseView, ownBases } from "./bases.js";
import { advice, byId, fill, h } from "./dom.js";
import { eventList } from "./events.js";
import { language, reason, seconds, t, translatePage } from "./language.js";
import { addBackground, roverLayer, showChosen, showNetwork } from "./map.js";
import { modelList } from "./models.js";
import { showOverview, showUnreachable } from "./overview.js";
import { prepareRinex } from "./rinex.js";
import { roverDetail, roverList } from "./rovers.js";
import { showShading } from "./shading.js";
import { stationDetail, stationList } from "./stations.js";
import { showVtec } from "./vtec.js";

const REFRESH_MS = 2000;
const SLOW_EVERY = 5; // refreshes, for what changes by the minute
const TYPING_MS = 250;
const I95_LASTS_S = 2 * 3600;
const VIEWS = new Map([
  ["rovers", (state, id, node) => (id ? roverDetail(state, id, node) : roverList(state))],
  ["accounts", (state, name) => (name ? accountDetail(state, name) : accountList(state))],
  ["stations", (state, code, span) => (code ? stationDetail(state, code, span) : stationList(state))],
  ["bases", baseView],
  ["models", modelList],
  ["events", eventList],
  ["rinex", prepareRinex],
]);
const OPERATOR_VIEWS = new Set(["rovers", "accounts"]);

const state = { page: 0, points: null, chosen: null };
let refreshes = 0, heardMs = null, lock = null, newestView = 0, typing;

async function refresh() {
  const isSlowTurn = refreshes % SLOW_EVERY === 0;
  // One request after another: together they would hold up the loop that serves the rovers.
  const status = await get("status"), stations = await get("stations");
  const isChanged = status.stations_online !== state.status?.stations_online;
  if (isSlowTurn || isChanged) Object.assign(state, { network: await get("network"), models: await get("models") });
  const hour = state.network.i95.at(-1);
  const isCurrent = hour && status.gps_time && seconds(status.gps_time) - seconds(hour.hour) < I95_LASTS_S;
  Object.assign(state, { status, stations, bases: await ownBases(), i95Ppm: isCurrent ? hour.i95_ppm : null });
  state.points = lock ? null : await roverPoints().catch(noteLock);
  showOverview(state);
  showNetwork(state);
  showShading(state);
  roverLayer.show(state.points ?? []);
  await showView();
  if (isSlowTurn) await showVtec();
  refreshes += 1;
}

function noteLock(error) {
  if (!error.isLocked) throw error;
  lock = error;
  return null;
}

async function showView() {
  const turn = ++newestView;
  const [asked, ...rest] = location.hash.slice(1).split("/");
  const name = VIEWS.has(asked) ? asked : "rovers", isLocked = OPERATOR_VIEWS.has(name) && lock;
  for (const tab of document.querySelectorAll("nav a")) tab.ariaCurrent = tab.hash === `#${name}` ? "page" : null;
  for (const part of document.querySelectorAll("[data-view]")) {
    part.hidden = part.dataset.view !== name || rest.length > 0 || Boolean(isLocked);
  }
  if (!state.status) return;
  if (!rest.length) state.chosen = null;
  let content;
  try {
    content = isLocked ? lockNotice() : await VIEWS.get(name)(state, ...rest.map(decodeURIComponent));
  } catch (error) {
    const isNowLocked = OPERATOR_VIEWS.has(name) && error.isLocked;
    if (isNowLocked) lock = error;
    content = isNowLocked ? lockNotice() : advice("bad", error instanceof Refusal ? reason(error.message) : t("unreachable"));
  }
  if (turn !== newestView) return; // a slow answer must not cover a later choice
  fill(byId("view"), content);
  showChosen(state.chosen);
}

const lockNotice = () =>
  advice("idle", h("p", {}, t("locked")), lock.status === 403
    ? h("small", {}, lock.message)
    : h("button", { "data-token": "" }, t("enterToken")));

async function keepFresh() {
  if (!document.hidden) {
    try {
      await refresh();
      heardMs = Date.now();
    } catch (error) {
      refreshes = 0;
      showUnreachable(error, heardMs && (Date.now() - heardMs) / 1000);
    }
  }
  setTimeout(keepFresh, REFRESH_MS);
}

translatePage();
byId("language").value = language;
byId("language").addEventListener("change", ({ target }) => {
  localStorage.setItem("language", target.value);
  location.reload();
});
byId("token").addEventListener("submit", ({ target }) => {
  setToken(target.elements.token.value.trim());
  lock = null;
  showView();
});
for (const id of ["rover-filter", "account-filter"]) {
  byId(id).addEventListener("input", () => {
    state.page = 0;
    clearTimeout(typing);
    typing = setTimeout(showView, TYPING_MS);
  });
}
prepareAccountForms(state, showView);
byId("rinex").addEventListener("change", showView);
document.addEventListener("click", ({ target }) => {
  if (target.matches("#token-open, [data-token]")) byId("token").showModal();
  if (target.matches("[data-rows]")) {
    state.rows = Number(target.dataset.rows);
    showView();
  }
  if (target.matches("[data-turn]")) {
    state.page = Math.max(state.page + Number(target.dataset.turn), 0);
    showView();
  }
});
addEventListener("hashchange", ({ oldURL, newURL }) => {
  const tabOf = (address) => new URL(address).hash.split("/")[0] || "#rovers";
  if (tabOf(oldURL) !== tabOf(newURL)) state.page = 0;
  state.rows = null;
  byId("sheet").scrollTop = 0;
  byId("panel").scrollIntoView({ block: "nearest" });
  showView();
});
showView();
keepFresh();
await addBackground(await (await fetch("console/settings.json")).json());
