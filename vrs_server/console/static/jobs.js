// What the forms that start a job share: the rover's login, and the wait for the result.

import { get } from "./api.js";
import { advice, fill, h } from "./dom.js";
import { reason, t } from "./language.js";

const POLL_MS = 700;

/** A request's options for the login in a form's fields. Without one, the token is sent. */
export function login({ user, password }) {
  if (!user.value) return {};
  const bytes = new TextEncoder().encode(`${user.value}:${password.value}`);
  // Without "omit", a wrong password brings up the browser's own login box.
  return { credentials: "omit", headers: { Authorization: `Basic ${btoa(String.fromCharCode(...bytes))}` } };
}

/** Shows the job's progress in `outcome`, and gives the job once it is done. */
export async function follow(route, job, access, outcome, working) {
  while (job.state !== "done") {
    if (job.error) throw new Error(reason(job.error));
    fill(outcome, job.state === "queued" ? t("queued") : working, h("progress", { value: job.progress }));
    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
    job = await get(`${route}/${job.id}`, access);
  }
  return job;
}

export function onSubmit(form, outcome, act) {
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const button = form.querySelector("button.primary");
    button.disabled = true;
    await act().catch((error) => fill(outcome, advice("bad", reason(error.message))));
    button.disabled = false;
    outcome.scrollIntoView({ block: "nearest" });
  });
}
