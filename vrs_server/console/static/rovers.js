// The list of rovers, and one rover with what is wrong with it.

import { get, roverPage } from "./api.js";
import { diagnose } from "./diagnosis.js";
import { advice, badge, byId, facts, h, note, table } from "./dom.js";
import { centimetres, duration, number, seconds, t } from "./language.js";
import { accountAnchor, refusalList } from "./refusals.js";
import { stationAnchor } from "./stations.js";

export const PAGE = matchMedia("(max-width: 1000px)").matches ? 8 : 25; // there, the map is below the list
const REFUSALS = 5;

export const roverLink = ({ id, node }) => `#rovers/${id}${node ? `/${encodeURIComponent(node)}` : ""}`;
const nameOf = (rover) => rover.user || `Rover ${rover.id}`;

export async function roverList(state) {
  const search = byId("rover-search").value.trim(), isUnfixed = byId("rover-unfixed").checked;
  const query = { limit: PAGE, offset: state.page * PAGE, ...(search && { search }), ...(isUnfixed && { fixed: false }) };
  const { total, rovers } = await roverPage(query);
  if (!rovers.length && state.page) return roverList(Object.assign(state, { page: 0 }));
  const refused = search && !state.page ? await get(`refusals?${new URLSearchParams({ search, limit: REFUSALS })}`) : [];
  return [
    rovers.length ? roverTable(state, rovers) : note(t(search || isUnfixed ? "noMatch" : "noRovers")),
    pager(state, rovers.length, total),
    refused.length > 0 && [h("h2", {}, t("refusedTries")), refusalList(refused, state.status)],
  ];
}

export function roverTable(state, rovers) {
  const rows = rovers.map((rover) => {
    const [{ tone, title }] = diagnose(rover, state);
    return [
      [h("a", { href: roverLink(rover), class: "foreign" }, nameOf(rover)), h("small", { class: "foreign clipped" }, rover.user_agent)],
      badge(tone, title),
      rover.master ? [rover.master, h("small", {}, number(rover.master_distance_km, 0, "km"))] : "–",
      rover.mode ? [t(rover.mode), h("small", {}, `±${centimetres(rover.expected_error_m)}`)] : "–",
    ];
  });
  return table([t("user"), t("state"), t("master"), t("mode")], rows);
}

export function pager(state, shown, total) {
  const first = state.page * PAGE, last = first + shown;
  return total > PAGE && h("div", { class: "pager" },
    t("range", number(first + 1), number(last), number(total)),
    h("button", { "data-turn": -1, disabled: !state.page }, t("previous")),
    h("button", { "data-turn": 1, disabled: last >= total }, t("next")));
}

export async function roverDetail(state, id, node) {
  const [rover] = (await roverPage({ id, ...(node && { node }) })).rovers;
  const back = h("p", {}, h("a", { href: "#rovers" }, t("back")));
  state.chosen = rover?.lat_deg == null ? null : [rover.lat_deg, rover.lon_deg];
  if (!rover) return [back, advice("idle", t("roverGone"))];
  return [
    back,
    h("h2", {}, nameOf(rover)),
    diagnose(rover, state).map(({ tone, title, paragraphs, quoted }) =>
      advice(tone, badge(tone, title), paragraphs.map((text) => h("p", {}, text)), quoted && h("code", { class: "quoted" }, quoted))),
    rover.user && h("p", {}, accountAnchor(rover.user, t("toAccount"))),
    facts([
      [t("master"), rover.master && stationAnchor(rover.master)],
      [t("distance"), number(rover.master_distance_km, 1, "km")],
      [t("mode"), rover.mode && t(rover.mode)],
      ...(rover.outside_network_km ? [[t("outsideBy"), number(rover.outside_network_km, 1, "km")]] : []),
      [t("expectedError"), centimetres(rover.expected_error_m)],
      ...(rover.offset_km ? [[t("offset"), t("offsetAndMoves", number(rover.offset_km, 1, "km"), number(rover.offset_moves))]] : []),
      [t("firstFix"), rover.first_fix_s == null ? t("notYet") : duration(rover.first_fix_s)],
      [t("satellites"), rover.satellites],
      [t("position"), state.chosen?.map((deg) => `${number(deg, 6)}°`).join("; ")],
      [t("connectedFor"), duration(Date.now() / 1000 - seconds(rover.connected_at))],
      [t("sent"), t("epochsAndBytes", number(rover.epochs_sent), number(rover.bytes_sent / 1000, 0, "kB"))],
      [t("mountpoint"), rover.mountpoint],
      [t("client"), rover.user_agent],
      [t("address"), rover.address],
      ...(rover.node ? [[t("node"), rover.node]] : []),
    ]),
  ];
}
