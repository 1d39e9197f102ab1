// Past sessions, each with a bar of the rover's fix over time.

import { h, note } from "./dom.js";
import { duration, localText, number, seconds, t } from "./language.js";
import { accountAnchor } from "./refusals.js";

const TONES = { fixed: "good", float: "warn", no_rtk: "idle", mixed: "fair", no_position: "lost", no_corrections: "bad" };
const CHECKPOINTS_MISSED_S = 180; // an open session is written once a minute

export function sessionList({ kept, sessions }, withUser) {
  if (!kept) return note(t("sessionsOff"));
  return sessions.length ? sessions.map((session) => oneSession(session, withUser)) : note(t("noSessions"));
}

function oneSession(session, withUser) {
  const heading = `${localText(session.connected_at)} · ${duration(session.duration_s)}`;
  return h("div", { class: "session" },
    h("div", {}, withUser && session.user && [accountAnchor(session.user), " · "], h("b", {}, heading)),
    h("small", { class: "foreign" }, [session.mountpoint, session.user_agent, session.node].filter(Boolean).join(" · ")),
    session.timeline.length > 0 && timeline(session),
    h("p", {}, [outcome(session), session.gga_problem && t(`session_${session.gga_problem}`), ending(session)].filter(Boolean).join(" ")));
}

function outcome({ epochs_sent, epochs_fixed, first_fix_s }) {
  if (!epochs_sent) return t("sessionUnserved");
  if (first_fix_s == null) return t("sessionUnfixed");
  return t("sessionFixed", duration(first_fix_s), number((100 * epochs_fixed) / epochs_sent, 0, "%"));
}

function ending(session) {
  if (session.closed) return session.ending && t(`ended_${session.ending}`);
  const unseen_s = Date.now() / 1000 - seconds(session.connected_at) - session.duration_s;
  return t(unseen_s > CHECKPOINTS_MISSED_S ? "sessionCut" : "sessionOpen");
}

function timeline({ connected_at, duration_s, timeline: spans }) {
  const clock = (after_s) => localText(1000 * (seconds(connected_at) + after_s), { timeStyle: "medium" });
  const told = spans.map(({ fix, start_s, end_s }) => t("timelineSpan", clock(start_s), clock(end_s), t(`span_${fix}`)));
  const totals_s = new Map();
  for (const { fix, start_s, end_s } of spans) totals_s.set(fix, (totals_s.get(fix) ?? 0) + end_s - start_s);
  return [
    h("svg", { class: "timeline", viewBox: `0 0 ${duration_s} 1`, preserveAspectRatio: "none", role: "img", "aria-label": told.join("; ") },
      spans.map(({ fix, start_s, end_s }) => h("path", { class: TONES[fix], d: `M${start_s} 0H${end_s}V1H${start_s}z` }))),
    h("div", { class: "ends" }, h("small", {}, clock(0)), h("small", {}, clock(duration_s))),
    h("div", { class: "totals" }, [...totals_s].map(([fix, total_s]) =>
      h("span", { class: TONES[fix] }, `${t(`span_${fix}`)} ${duration(total_s)}`))),
  ];
}
