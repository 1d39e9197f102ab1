// The dialogs that add, renew and remove an account.

import { Refusal, send } from "./api.js";
import { advice, byId, fill } from "./dom.js";
import { localText, reason, t } from "./language.js";
import { accountLink } from "./refusals.js";

// Easy to spell over the phone and to type on a controller. Twelve of these 32 make 60 bits.
const LETTERS = "abcdefghijkmnpqrstuvwxyz23456789", PASSWORD_LENGTH = 12;

const suggestion = () =>
  Array.from(crypto.getRandomValues(new Uint8Array(PASSWORD_LENGTH)), (byte) => LETTERS[byte % LETTERS.length]).join("");

const dayOf = (date) => new Date(date - date.getTimezoneOffset() * 60000).toISOString().slice(0, 10);
const endOf = (day) => new Date(`${day}T23:59:59`);
const routeOf = ({ name }) => `accounts?${new URLSearchParams({ name })}`;

/** That many months after the day, or after today if it has passed. 31 January gives February's last. */
function monthsAfter(day, months) {
  const from = new Date(Math.max(day ? endOf(day) : 0, Date.now()));
  const year = from.getFullYear(), month = from.getMonth() + months;
  return dayOf(new Date(year, month, Math.min(from.getDate(), new Date(year, month + 1, 0).getDate()), 12));
}

export function prepareAccountForms(state, showView) {
  const editor = byId("account"), removal = byId("account-removal");
  const fields = editor.querySelector("form").elements;
  let account, before; // the one in the dialog, or null for a new one, and its fields as they were opened

  // The field's order of day and month is the browser's, and may not be the page's.
  const spellDay = () =>
    fill(byId("account-day"), fields.day.value ? localText(endOf(fields.day.value), { dateStyle: "full" }) : t("neverExpires"));

  function openEditor() {
    editor.querySelector("h2").textContent = t(account ? "editAccount" : "addAccount");
    byId("account-password").textContent = t(account ? "newPassword" : "firstPassword");
    before = {
      user: account?.name ?? "",
      secret: account ? "" : suggestion(),
      day: account?.expires ? dayOf(new Date(account.expires)) : "",
      limit: String(account?.max_connections ?? ""),
      mountpoints: account?.mountpoints.join(", ") ?? "",
    };
    for (const [name, value] of Object.entries(before)) fields[name].value = value;
    fields.user.disabled = Boolean(account);
    fields.secret.required = !account;
    spellDay();
    open(editor);
    (account ? fields.day : fields.user).focus();
  }

  /** Only what was changed is sent, so that an expiry's time of day and a colleague's changes stay. */
  async function save() {
    const isChanged = (name) => fields[name].value !== before[name];
    const mountpoints = fields.mountpoints.value.toUpperCase().split(/[\s,;]+/).filter(Boolean);
    const offered = state.status.mountpoints, known = [...offered.map((each) => each.toUpperCase()), ...(account?.mountpoints ?? [])];
    const unknown = mountpoints.find((name) => !known.includes(name));
    if (unknown) throw new Refusal(422, t("notOffered", unknown, offered.join(", ")));
    const password = fields.secret.value.trim(), day = fields.day.value;
    const body = {
      ...(fields.secret.value && { password }),
      ...(isChanged("day") && { expires: day ? endOf(day).toISOString() : null }),
      ...(isChanged("limit") && { max_connections: fields.limit.value ? Number(fields.limit.value) : null }),
      ...(isChanged("mountpoints") && { mountpoints }),
    };
    if (account) return send("PATCH", routeOf(account), body);
    const name = fields.user.value.trim();
    await send("POST", "accounts", { name, ...body });
    location.hash = accountLink(name);
  }

  document.addEventListener("click", ({ target }) => {
    const { account: action, months, close } = target.dataset ?? {};
    // From the button itself: a late answer for another account's page must not change it.
    if (action) account = action === "add" ? null : JSON.parse(target.value);
    if (action === "remove") {
      removal.querySelector("p").textContent = t("confirmRemoval", account.name);
      open(removal);
    } else if (action) openEditor();
    if (months != null) {
      fields.day.value = months ? monthsAfter(fields.day.value, Number(months)) : "";
      spellDay();
    }
    if (close != null) target.closest("dialog").close();
  });
  fields.day.addEventListener("input", spellDay);
  fields.suggest.addEventListener("click", () => (fields.secret.value = suggestion()));
  editor.addEventListener("close", () => editor.open || (fields.secret.value = ""));
  onSubmit(editor, save, showView);
  onSubmit(removal, () => send("DELETE", routeOf(account)), showView);
}

/** The service's `name: there is …` as a sentence. */
const sentence = (text) => text.replace(/^(?:name|password): (.)(.*)/, (_, first, rest) => `${first.toUpperCase()}${rest}.`);

function open(dialog) {
  fill(dialog.querySelector("[role=alert]"));
  dialog.showModal();
}

/** The dialog stays open, with all that was typed, until the service has agreed. */
function onSubmit(dialog, act, done) {
  dialog.addEventListener("submit", async (event) => {
    event.preventDefault();
    const button = event.target.elements.save;
    button.disabled = true;
    try {
      await act();
      dialog.close();
      done();
    } catch (error) {
      const text = error instanceof Refusal ? sentence(reason(error.message)) : t("changeUnconfirmed");
      fill(dialog.querySelector("[role=alert]"), advice("bad", text));
    } finally {
      button.disabled = false;
    }
  });
}
