// The tries to connect that were refused, each with what to do.

import { advice, badge, h } from "./dom.js";
import { duration, number, seconds, t } from "./language.js";

const HARMLESS = new Set(["no_mountpoint"]);

export const accountLink = (name) => `#accounts/${encodeURIComponent(name)}`;
export const accountAnchor = (name, text = name) => h("a", { href: accountLink(name), class: "foreign" }, text);

const age = (refusal) => duration(Date.now() / 1000 - seconds(refusal.last_at));
const toneOf = ({ cause }) => (HARMLESS.has(cause) ? "idle" : "bad");

const whatToDo = ({ cause, mountpoint, user }, status) =>
  t(`refused_${cause}Advice`, mountpoint ?? t("unreadableName"), status.mountpoints.join(", "), user);

/** An account's page says what to do. A stranger has none, so its first row of each cause does. */
export function refusalList(refusals, status) {
  const strangers = refusals.filter(({ user }) => !user);
  return refusals.map((refusal) => h("div", { class: "refusal" },
    h("div", {},
      refusal.user ? accountAnchor(refusal.user) : h("span", { class: "quiet" }, t("noAccountNamed")),
      " · ",
      badge(toneOf(refusal), t(`refused_${refusal.cause}`)),
      refusal.cause === "unknown_mountpoint" && refusal.mountpoint && `: ${refusal.mountpoint}`),
    factsOf(refusal),
    strangers.find(({ cause }) => cause === refusal.cause) === refusal && h("p", {}, whatToDo(refusal, status))));
}

function factsOf(refusal) {
  const from = [refusal.address, refusal.user_agent, refusal.node].filter(Boolean).join(" · ");
  return h("small", { class: "foreign" }, t("refusalFacts", number(refusal.tries), age(refusal), from));
}

/** One refusal of an account. It is greyed if `isPast`: the account has connected since. */
export function refusalAdvice(refusal, status, isPast) {
  const tone = isPast ? "idle" : toneOf(refusal);
  return advice(tone,
    badge(tone, t(`refused_${refusal.cause}`)),
    h("p", { class: "foreign" }, isPast ? t("connectedSince") : whatToDo(refusal, status)),
    factsOf(refusal));
}
