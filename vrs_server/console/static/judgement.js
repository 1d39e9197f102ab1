// What the figures mean: the health of the network, a station, a baseline and a rover's fix.

import { number, reason, t } from "./language.js";

export const RTK_FIXED = 4;
export const RTK_FLOAT = 5;
export const STORM_PPM = 8;
const ACTIVE_PPM = 4;
const NAMED_STATIONS = 6;

export function stationHealth({ online, state, problem, warning }) {
  if (online && problem) return { tone: "bad", name: "excluded" };
  if (online) return warning ? { tone: "warn", name: "warning" } : { tone: "good", name: "online" };
  return { tone: state === "offline" ? "bad" : "idle", name: state === "starting" ? "opening" : state };
}

export function edgeTone({ resolved, recent_fixed_share: share }) {
  if (!resolved) return "idle";
  return share >= 0.8 ? "good" : share >= 0.5 ? "fair" : "warn";
}

export const baseTone = ({ state }) => ({ placed: "good", offline: "idle", waiting: "warn" })[state] ?? "fair";
export const resultTone = ({ status }) => ({ fixed: "good", float: "warn" })[status] ?? "idle";

export function fixTone(isServed, quality) {
  if (!isServed) return "bad";
  return quality === RTK_FIXED ? "good" : quality === RTK_FLOAT ? "warn" : "idle";
}

export const i95Tone = (ppm) => (ppm == null ? "idle" : ppm > STORM_PPM ? "bad" : ppm > ACTIVE_PPM ? "warn" : "good");

export function verdict({ status, stations, network, models, i95Ppm }) {
  const having = (tone) => stations.filter((station) => stationHealth(station).tone === tone);
  const out = having("bad"), doubted = having("warn").filter((station) => !station.isolated);
  const isolated = stations.filter((station) => station.isolated);
  if (!status.ready) {
    const causes = status.readiness.split("; ").slice(1).join("; ");
    return { tone: "bad", title: t("down"), detail: status.cluster_problem ?? `${t("downDetail")} ${causes}`.trim() };
  }
  const failing = models.products.filter((product) => product.error).map((each) => each.product);
  const concerns = [
    status.cluster_problem,
    status.load !== "normal" && t("overloaded", reason(status.load)),
    status.recording_problem && `${t("recording_failing")}: ${reason(status.recording_problem)}.`,
    status.accounts_problem && `${t("accounts_unreadable")}: ${reason(status.accounts_problem)}.`,
    status.reload_problem && `${t("reload_failed")} (${status.reload_problem}).`,
    status.needs_restart.length && t("needsRestart", status.needs_restart.join(", ")),
    out.length && t("stationsOut", codes(out)),
    isolated.length && t("stationsIsolated", codes(isolated)),
    doubted.length && t("stationsDoubted", codes(doubted)),
    network.enabled && network.edges.length && !network.edges.some((edge) => edge.resolved) && t("noEdges"),
    i95Ppm > STORM_PPM && t("stormy", number(i95Ppm, 1)),
    failing.length && t("productsFailing", failing.join(", ")),
  ].filter(Boolean);
  // A rover that is far away, or sends no position, is no fault of the network's.
  const unserved = status.rovers - status.rovers_served;
  const aside = unserved > 0 ? ` ${t("unserved", number(unserved))}` : "";
  if (concerns.length) return { tone: "warn", title: t("attention"), detail: concerns.join(" ") + aside };
  if (status.standing_by) return { tone: "idle", title: t("standingBy"), detail: t("standingByDetail") + aside };
  return { tone: "good", title: t("well"), detail: t("wellDetail") + aside };
}

function codes(stations) {
  const more = stations.length - NAMED_STATIONS;
  return stations.slice(0, NAMED_STATIONS).map((each) => each.code).join(", ") + (more > 0 ? ` +${more}` : "");
}
