// What the jobs on the recordings share: the rover's login, their forms, and their cancelling.

import { request } from "./api.js";
import { advice, fill, h } from "./dom.js";
import { reason, t } from "./language.js";

/** A request's options for the login in a form's fields. Without one, the token is sent. */
export function login({ user, password }) {
  if (!user.value) return {};
  const bytes = new TextEncoder().encode(`${user.value}:${password.value}`);
  // Without "omit", a wrong password brings up the browser's own login box.
  return { credentials: "omit", headers: { Authorization: `Basic ${btoa(String.fromCharCode(...bytes))}` } };
}

export const isUnderWay = (job) => job.state === "queued" || job.state === "running";

/** The button that cancels a job under way, or removes one that has ended. */
export const cancelButton = (route, job) => job.state !== "uploading" && h("button",
  { type: "button", "data-cancel": `${route}/${job.id}`, "data-ended": !isUnderWay(job) && "" }, t(isUnderWay(job) ? "cancelJob" : "removeJob"));

/** Has the buttons of that route's jobs work. `access` gives the request's options. */
export function onCancel(route, access, outcome, done) {
  document.addEventListener("click", async ({ target }) => {
    if (!target.dataset.cancel?.startsWith(`${route}/`)) return;
    if ("ended" in target.dataset && !confirm(t("confirmRemoveJob"))) return;
    try {
      await request(target.dataset.cancel, { ...access(), method: "DELETE" });
      fill(outcome);
    } catch (error) {
      showFault(outcome, error);
    }
    done();
  });
}

export function showFault(outcome, error) {
  const isSilence = error instanceof TypeError || error instanceof DOMException; // as fetch fails
  fill(outcome, advice("bad", h("span", { class: "foreign" }, isSilence ? t("unreachable") : reason(error.message))));
  outcome.scrollIntoView({ block: "nearest" });
}

export function onSubmit(form, outcome, act) {
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const button = form.querySelector("button.primary");
    button.disabled = true;
    await act().catch((error) => showFault(outcome, error));
    button.disabled = false;
    if (outcome.hasChildNodes()) outcome.scrollIntoView({ block: "nearest" });
  });
}
