// The Accounts tab: who was refused, the accounts, and one account with its rovers and its past.

import { Refusal, get, roverPage } from "./api.js";
import { advice, badge, byId, facts, h, note, table } from "./dom.js";
import { duration, localText, number, reason, seconds, t } from "./language.js";
import { accountAnchor, refusalAdvice, refusalList } from "./refusals.js";
import { PAGE, pager, roverTable } from "./rovers.js";
import { sessionList } from "./sessions.js";

const REFUSALS = 4; // of accounts, and again of strangers
const SESSIONS = 10, MOST_ROWS = 200;

const ask = (route, query) => get(`${route}?${new URLSearchParams(query)}`);

export async function accountList(state) {
  const search = byId("account-search").value.trim();
  const page = await ask("accounts", { search, limit: PAGE, offset: state.page * PAGE });
  if (!page.accounts.length && state.page) return accountList(Object.assign(state, { page: 0 }));
  const most = state.rows ?? REFUSALS, lists = [];
  for (const known of [true, false]) lists.push(await ask("refusals", { search, known, limit: most }));
  const refused = lists.flat().sort((a, b) => seconds(b.last_at) - seconds(a.last_at));
  const rows = page.accounts.map((account) => [accountAnchor(account.name), validity(account), limit(account)]);
  const none = page.anonymous ? "anonymousCaster" : search ? "noAccountMatch" : "noAccounts";
  return [
    h("section", {},
      h("h2", {}, t("refusedTries")),
      refused.length
        ? refusalList(refused, state.status)
        : note(search ? t("noRefusalMatch") : t("noRefusals", duration(state.status.uptime_s))),
      moreButton("olderRefusals", Math.max(...lists.map((each) => each.length)), most)),
    h("section", {},
      h("div", { class: "heading" },
        h("h2", {}, t("accounts")),
        page.editable && h("button", { "data-account": "add" }, t("addAccount"))),
      rows.length ? table([t("user"), t("validUntil"), t("connectionsAtOnce")], rows) : note(t(none)),
      pager(state, rows.length, page.total),
      !page.editable && !page.anonymous && note(t("accountsAtIngest"))),
    !search && h("section", {}, h("h2", {}, t("latestSessions")), shownSessions(await past({ limit: SESSIONS / 2 }), true)),
  ];
}

export async function accountDetail(state, name) {
  const most = state.rows ?? SESSIONS;
  const { anonymous, editable, accounts: [account] } = await ask("accounts", { name });
  const refused = await ask("refusals", { user: name });
  const { rovers } = await roverPage({ user: name, limit: PAGE });
  const history = await past({ user: name.slice(0, 64), limit: most });
  const admitted_s = Math.max(...[...rovers, ...(history.sessions ?? [])].map((each) => seconds(each.connected_at)));
  const isPast = (refusal) => admitted_s > seconds(refusal.last_at);
  const verdict = (tone, key) => advice(tone, badge(tone, t(key)), h("p", {}, t(`${key}Advice`)));
  const isQuiet = account && !account.expired && !rovers.length && refused.every(isPast);
  return [
    h("p", {}, h("a", { href: "#accounts" }, t("back"))),
    h("h2", {}, name),
    h("section", {},
      !account && note(t(anonymous ? "anonymousCaster" : "noSuchAccount")),
      account?.expired && refused[0]?.cause !== "expired" && verdict("bad", "accountExpired"),
      isQuiet && verdict("idle", "notConnected"),
      refused.map((refusal) => refusalAdvice(refusal, state.status, isPast(refusal)))),
    h("section", {}, account && [
      facts([
        [t("validUntil"), validity(account)],
        [t("connectionsAtOnce"), limit(account)],
        [t("allowedMountpoints"), account.mountpoints.join(", ") || t("allMountpoints")],
      ]),
      editable
        ? h("div", { class: "buttons" },
          h("button", { "data-account": "edit", value: JSON.stringify(account) }, t("editAccount")),
          h("button", { "data-account": "remove", value: JSON.stringify(account) }, t("removeAccount")))
        : note(t("accountsAtIngest")),
    ]),
    h("section", {}, rovers.length > 0 && [h("h2", {}, t("connectedNow")), roverTable(state, rovers)]),
    h("section", {},
      h("h2", {}, t("pastSessions")),
      shownSessions(history, false),
      moreButton("olderSessions", history.sessions?.length, most)),
  ];
}

const moreButton = (key, shown, most) =>
  shown === most && most < MOST_ROWS && h("button", { "data-rows": Math.min(4 * most, MOST_ROWS) }, t(key));

/** A history that cannot be read must not hide the refusals. */
const past = (query) =>
  ask("sessions", query).catch((error) => {
    if (error instanceof Refusal && error.status === 503) return { problem: error.message };
    throw error;
  });

const shownSessions = (history, withUser) =>
  history.problem ? advice("bad", reason(history.problem)) : sessionList(history, withUser);

function validity({ expires, expired }) {
  if (!expires) return t("neverExpires");
  return expired ? badge("bad", t("expiredOn", localText(expires))) : localText(expires);
}

const limit = ({ max_connections }) => (max_connections ? number(max_connections) : t("noLimit"));
