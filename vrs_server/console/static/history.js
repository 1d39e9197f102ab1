// "Was it down this morning?": the service's own downtime, the stations' outages, and their plots.

import { Refusal, get } from "./api.js";
import { advice, badge, h, note, table } from "./dom.js";
import { duration, number, reason, seconds, t } from "./language.js";
import { colour } from "./layers.js";
import { clock, day, dayAndClock, extent, plot, strip } from "./plots.js";

const FRESH_MS = { day: 10_000, week: 60_000 };
const MOST_TOLD = 5, WHOLE_WITHIN_S = 60;
const BASELINE_COLOURS = ["#2b6cb0", "#b06400", "#11804f", "#8250c8", "#00838f", "#c2407f", "#5d4037", "#17222e"];
let latest = {};

export const spanOf = (asked) => (asked === "week" ? "week" : "day");

/** Gives the Refusal if there is one, so that the rest of the view is still shown. */
async function read(route, span) {
  const address = `${route}?span=${span}`;
  if (latest.address !== address || Date.now() - latest.askedMs > FRESH_MS[span]) {
    const answer = await get(address).catch((error) => (error instanceof Refusal ? error : Promise.reject(error)));
    latest = { address, askedMs: Date.now(), answer };
  }
  return latest.answer;
}

const chooser = (link, span) => h("div", { class: "spans" }, ["day", "week"].map((each) =>
  h("a", { href: `${link}/${each}`, "aria-current": each === span && "true" }, t(`span_${each}`))));
/** Rounded down, so that 100 % means no outage at all. */
const percent = (share) => number(share == null ? null : Math.floor(share * 1000 + 1e-6) / 10, 1, "%");
const key = (tones) => h("div", { class: "key" }, Object.entries(tones).map(([tone, name]) => h("span", {}, h("i", { class: tone }), t(name))));

function moment(time) {
  const time_s = seconds(time);
  return day(time_s) === day(Date.now() / 1000) ? clock(time_s) : dayAndClock(time_s);
}

function downtimeWords({ start, end, down_s, breaks, ending }) {
  const values = [moment(start), moment(end), duration(down_s), breaks];
  return { start, tone: "idle", text: t(breaks > 1 ? "serviceBreaks" : "serviceDown", ...values), detail: t(`ending_${ending}`) };
}

function outageWords({ start, end, offline_s, drops, cause }, code) {
  const values = [moment(start), end && moment(end), duration(offline_s), drops, code];
  const kind = `${code ? "outage" : "blackout"}${drops > 1 ? "Repeated" : ""}${end ? "" : "Lasting"}`;
  return { start, tone: "bad", text: t(kind, ...values), detail: cause ? t("outageCause", reason(cause)) : !code && t("blackoutAdvice") };
}

/** Downtime and outages in sentences, newest first. */
function story(history, code, isCluster) {
  const told = [...history.downtime.map(downtimeWords), ...history.outages.map((each) => outageWords(each, code))]
    .sort((a, b) => seconds(b.start) - seconds(a.start))
    .map(({ tone, text, detail }) => advice(tone, text, detail && h("small", { class: "foreign" }, detail)));
  const since = moment(history.since), isUnwanted = code && history.availability == null;
  const calm = isUnwanted ? advice("idle", t("neverWanted", code, since))
    : code ? advice("good", t("noOutage", code, since)) : !history.downtime.length && !isCluster && advice("good", t("noDowntime", since));
  return h("div", { class: "story" },
    history.problem && advice("warn", t("historyEnds", moment(history.until)), h("small", { class: "foreign" }, reason(history.problem))),
    isCluster && advice("idle", t("ingestHistory")),
    isCluster && !history.downtime.length && note(t("noIngestDowntime", since)),
    !history.outages.length && calm,
    told.slice(0, MOST_TOLD),
    told.length > MOST_TOLD && h("div", { class: "earlier" }, note(t("earlierOutages", told.length - MOST_TOLD)), h("div", {}, told.slice(MOST_TOLD))),
    seconds(history.since) - seconds(history.start) > WHOLE_WITHIN_S && note(t("historyBegins", since)));
}

const refused = (error) => advice("warn", t("noHistory"), h("small", { class: "foreign" }, reason(error.message)));

export async function serviceHistory(span, stationLink, isCluster) {
  const history = await read("availability", span), head = chooser("#events", span);
  if (history instanceof Refusal) return [head, refused(history)];
  const [first_s, last_s] = extent(history);
  const rows = [...history.stations].sort((a, b) => b.offline_s - a.offline_s).map(({ code, availability, offline_s, availabilities }) => [
    h("a", { href: `${stationLink(code)}/${span}` }, code),
    strip(history, availabilities, `${code}: ${percent(availability)}`),
    percent(availability),
    offline_s ? badge("bad", duration(offline_s)) : "–",
  ]);
  const axis = h("div", { class: "ends" }, h("span", {}, dayAndClock(first_s)), h("span", {}, `→\u00a0${clock(last_s)}`));
  return [head, story(history, null, isCluster), rows.length > 0 && [
    h("div", { class: "strips" }, table([t("station"), axis, t("online"), t("offline")], rows)),
    key({ good: "online", warn: "partlyOffline", bad: "mostlyOffline", idle: "serviceDownKey", blank: "idle" }),
  ]];
}

export async function stationHistory(code, span, link) {
  const history = await read(`stations/${encodeURIComponent(code)}/history`, span), head = chooser(link, span);
  if (history instanceof Refusal) return history.status === 404 ? null : [head, refused(history)];
  if (history.availability == null) return [head, story(history, code)];
  const hundreds = (shares) => shares.map((share) => (share == null ? null : 100 * share));
  const inPercent = (value) => percent(value / 100);
  const pair = (means, extremes, name) =>
    [{ label: t("mean"), values: means, colour: colour("fair") }, { label: t(name), values: extremes, colour: colour("warn") }];
  const figure = (name, title, lines, ...rest) => lines.some((line) => line.values.some((value) => value != null))
    && [h("h3", {}, title), plot(name, history, lines, ...rest)];
  return [
    head,
    story(history, code),
    key({ outage: "stationOfflineKey", idle: "serviceDownKey" }),
    figure("availability", t("availabilityPlot", percent(history.availability)),
      [{ label: t("online"), values: hundreds(history.availabilities), colour: "#7cc4a1", isFilled: true }], inPercent, 100),
    figure("latency", t("latencyPlot"), pair(history.latencies_s, history.highest_latencies_s, "highest"), (value) => number(value, 2, "s")),
    figure("satellites", t("satellites"), pair(history.satellites, history.fewest_satellites, "fewest"), (value) => number(value, value % 1 ? 1 : 0)),
    figure("baselines", t("sharePlot"), history.baselines.map(({ neighbour, fixed_shares }, index) =>
      ({ label: neighbour, values: hundreds(fixed_shares), colour: BASELINE_COLOURS[index % BASELINE_COLOURS.length] })), inPercent, 102),
  ];
}
