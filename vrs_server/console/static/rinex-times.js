// The times of an order of virtual RINEX, typed in local or GPS time, and the times that are recorded.

import { advice, byId, fill, h, note } from "./dom.js";
import { duration, seconds, t } from "./language.js";
import { format } from "./plots.js";

const USUAL_SPAN_S = 3600, MOST_GAPS = 3;
const GROWING_S = 30; // by how much the recording may have grown since it was asked for
const field = byId("rinex").elements;
const FULL = { day: "numeric", month: "short", hour: "2-digit", minute: "2-digit", second: "2-digit" };
const inLocal = format(FULL), inGps = format({ ...FULL, timeZone: "UTC" });
const isLocal = () => field.scale.value === "local";
const digits = (time_s) => new Date(time_s * 1000).toISOString().slice(0, 19);
let isChosen = false;

/** A GPS time, counted as `seconds` does, in the scale that is chosen. */
const timeText = (gps_s, limits, asLocal = isLocal()) => (asLocal ? inLocal(gps_s - limits.gps_minus_utc_s) : inGps(gps_s));
export const spanText = (start_s, end_s, limits, asLocal = isLocal()) =>
  t(asLocal ? "spanLocal" : "spanGps", timeText(start_s, limits, asLocal), timeText(end_s, limits, asLocal));

export const recordedText = ({ recorded, ...limits }, asLocal = isLocal()) => (recorded.length
  ? t("recorded", spanText(seconds(recorded[0].start), seconds(recorded.at(-1).end), limits, asLocal)) : t("nothingRecorded"));

/** For the order. The service takes a time that ends in Z as UTC, and any other as GPS time. */
export function typedTimes() {
  const sent = ({ value }) => (isLocal() ? `${digits(Date.parse(value) / 1000)}Z` : digits(seconds(value)));
  isChosen = true;
  return { start: sent(field.start), end: sent(field.end) };
}

function offer(input, gps_s, limits) {
  const utc_s = gps_s - limits.gps_minus_utc_s;
  input.value = digits(isLocal() ? utc_s - 60 * new Date(utc_s * 1000).getTimezoneOffset() : gps_s);
}

/** Until they are touched, the fields offer the last hour that is recorded. */
export function showTimes(limits) {
  const spans = limits.recorded.map(({ start, end }) => [seconds(start), seconds(end)]), last = spans.at(-1);
  field.scale.options[0].textContent = t("scaleLocal", format({ timeZoneName: "shortOffset" })(Date.now() / 1000).split(" ").at(-1));
  if (!last) return fill(byId("rinex-times"), advice("warn", t("nothingRecorded")));
  if (!isChosen) {
    offer(field.start, Math.max(last[0], last[1] - Math.min(USUAL_SPAN_S, 3600 * limits.max_span_h)), limits);
    offer(field.end, last[1], limits);
  }
  const gaps = spans.slice(1).map(([start_s], index) => [spans[index][1], start_s]);
  const [start_s, end_s] = [field.start, field.end].map(({ value }) => (isLocal() ? Date.parse(value) / 1000 + limits.gps_minus_utc_s : seconds(value)));
  const grown = [...spans.slice(0, -1), [last[0], last[1] + GROWING_S]];
  const missing_s = grown.reduce((left_s, [from_s, to_s]) => left_s - Math.max(Math.min(end_s, to_s) - Math.max(start_s, from_s), 0), end_s - start_s);
  fill(byId("rinex-times"),
    end_s > start_s && note(t("thatIs", spanText(start_s, end_s, limits, !isLocal()))),
    end_s > start_s && missing_s > 0 && advice("warn", missing_s < end_s - start_s ? t("partlyRecorded", duration(missing_s)) : t("notRecorded")),
    note(recordedText(limits)),
    gaps.slice(-MOST_GAPS).reverse().map((gap) => h("small", {}, t("recordingGap", spanText(...gap, limits)))),
    gaps.length > MOST_GAPS && h("small", {}, t("earlierGaps", gaps.length - MOST_GAPS)));
}

for (const input of [field.start, field.end]) input.addEventListener("focus", () => (isChosen = true));
