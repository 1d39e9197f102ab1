// Words, numbers and times in the reader's language.

import { english } from "./words-en.js";
import { patterns, portuguese, reasons } from "./words-pt.js";

// Each file in words/ exports `phrases`, as key: ["English", "Portuguese"]. It may also export
// `reasons` and `patterns`, which translate what the service says, as those of words-pt.js do.
const TOPICS = [
  "accounts",
  "diagnosis",
  "history",
  "jobs",
  "refusals",
  "sessions",
  "map",
];
const topics = await Promise.all(TOPICS.map((topic) => import(`./words/${topic}.js`)));

const preferred = localStorage.getItem("language") ?? navigator.language;
export const language = preferred.startsWith("pt") ? "pt-BR" : "en";
const words = language === "en" ? english : portuguese;
for (const topic of topics) {
  for (const [key, pair] of Object.entries(topic.phrases)) words[key] = pair[language === "en" ? 0 : 1];
  Object.assign(reasons, topic.reasons);
  patterns.unshift(...(topic.patterns ?? []));
}

export const t = (key, ...values) => (words[key] ?? key).replace(/\{(\d)\}/g, (_, n) => values[n]);

/** The service gives its reasons in English. Those without a translation are shown as they are. */
export function reason(text) {
  if (language === "en" || !text) return text;
  if (Object.hasOwn(reasons, text)) return reasons[text];
  return patterns.reduce((told, [pattern, wording]) => told.replace(pattern, wording), text);
}

export function number(value, digits = 0, unit = "") {
  if (value == null) return "–";
  const text = value.toLocaleString(language, { minimumFractionDigits: digits, maximumFractionDigits: digits });
  return unit ? `${text}\u00a0${unit}` : text;
}

export const centimetres = (value_m) => number(value_m == null ? null : value_m * 100, 1, "cm");

export function duration(span_s) {
  if (span_s == null) return "–";
  if (span_s < 120) return number(Math.max(span_s, 0), 0, "s");
  if (span_s < 7200) return number(span_s / 60, 0, "min");
  return span_s < 172800 ? number(span_s / 3600, 1, "h") : number(span_s / 86400, 0, "d");
}

/** GPS times come without a zone, and must not be shifted to the browser's. */
export const seconds = (time) => Date.parse(/Z$|[+-]\d\d:\d\d$/.test(time) ? time : `${time}Z`) / 1000;
export const localText = (time, options = { dateStyle: "short", timeStyle: "short" }) =>
  new Date(time).toLocaleString(language, options);
export const gpsText = (time) => (time ? `${time.slice(0, 10)} ${time.slice(11, 19)} GPS` : "–");

export function translatePage() {
  document.documentElement.lang = language;
  for (const node of document.querySelectorAll("[data-text]")) node.textContent = t(node.dataset.text);
  for (const node of document.querySelectorAll("[data-label]")) {
    node.ariaLabel = node.placeholder = t(node.dataset.label);
  }
  for (const node of document.querySelectorAll("[data-hint]")) node.placeholder = t(node.dataset.hint);
}
