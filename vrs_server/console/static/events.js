// The History tab: when the service and its stations were down, and then the events.

import { get } from "./api.js";
import { badge, h, note, table } from "./dom.js";
import { serviceHistory, spanOf } from "./history.js";
import { reason, seconds, t } from "./language.js";
import { format } from "./plots.js";
import { stationLink } from "./stations.js";

const TONES = { station_online: "good", product_updated: "good", ionosphere_changed: "idle", product_failed: "warn",
  station_isolated: "warn", unknown_mountpoint: "warn", reloaded: "good", station_idle: "idle", service_started: "idle", service_stopped: "idle" };
const PAGE = 200;
const when = format({ dateStyle: "short", timeStyle: "medium" });

export async function eventList(state, askedSpan, before) {
  const span = spanOf(askedSpan), events = await get(`events?${new URLSearchParams({ limit: PAGE, ...(before && { before }) })}`);
  const rows = events.map(({ time, kind, subject, detail }) => [
    when(seconds(time)),
    [badge(TONES[kind] ?? "bad", t(kind, subject)), h("small", { class: "foreign" }, reason(detail))],
  ]);
  return [
    before ? h("p", {}, h("a", { href: `#events/${span}` }, t("back"))) : await serviceHistory(span, stationLink, Boolean(state.status?.node)),
    h("h2", {}, t("events")),
    rows.length ? table([t("when"), ""], rows) : note(t("noEvents")),
    rows.length === PAGE && h("p", {}, h("a", { href: `#events/${span}/${encodeURIComponent(events.at(-1).time)}` }, t("olderEvents"))),
  ];
}
