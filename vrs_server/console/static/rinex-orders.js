// The orders of virtual RINEX. They are the service's own list, so a reload loses none.

import { request } from "./api.js";
import { advice, badge, h } from "./dom.js";
import { cancelButton, isUnderWay } from "./jobs.js";
import { localText, number, reason, seconds, t } from "./language.js";
import { spanText } from "./rinex-times.js";

const TONES = { done: "good", failed: "bad" };
const opened = new Set();
let fileUrl = null;

export function placeText({ lat_deg, lon_deg, height_m }) {
  const side = (value, letters) => `${number(Math.abs(value), 7)}°\u00a0${t("compass")[letters[Number(value < 0)]]}`;
  return [side(lat_deg, [0, 2]), side(lon_deg, [1, 3]), number(height_m, 2, "m")];
}

export const orderList = (jobs, limits) => jobs.length > 0 && [
  h("h2", {}, t("orders")),
  h("div", { id: "rinex-orders" }, jobs.map((job) => card(job, limits))),
  h("h2", {}, t("newOrder")),
];

function card(job, limits) {
  const tone = TONES[job.state] ?? "idle", isDone = job.state === "done", isWarning = (remark) => remark.startsWith("warning: ");
  const lines = (remarks, kind) => remarks.map((remark) => h("small", { class: `remark foreign ${kind}` }, reason(remark)));
  return advice(tone,
    h("b", { class: "foreign" }, job.file_name), " ", badge(tone, t(`job_${job.state}`)),
    h("small", {}, t("orderSpan", spanText(seconds(job.start), seconds(job.end), limits))),
    h("small", { class: "foreign" }, [...placeText(job.position), job.user].filter(Boolean).join("; ")),
    isUnderWay(job) && h("progress", { value: job.progress }),
    job.error && h("p", { class: "foreign" }, reason(job.error)),
    isDone && h("small", {}, t("epochsAndBytes", number(job.epochs), number(job.size_bytes / 1000, 0, "kB")), ". ", t("keptUntil", localText(job.expires))),
    h("div", { class: "job-actions" },
      isDone && h("button", { type: "button", class: "primary", "data-file": job.id, "data-name": job.file_name }, t("downloadFile")),
      cancelButton("rinex", job)),
    lines(job.remarks.filter(isWarning), "state warn"),
    isDone && h("details", { "data-job": job.id, open: opened.has(job.id) && "" },
      h("summary", {}, t("howMade")), lines(job.remarks.filter((remark) => !isWarning(remark)), "")));
}

/** A plain link could not carry the token or the login. */
export async function download({ file: id, name }, access) {
  const file = await (await request(`rinex/${id}/file`, { ...access, signal: null })).blob();
  URL.revokeObjectURL(fileUrl);
  fileUrl = URL.createObjectURL(file);
  h("a", { href: fileUrl, download: name }).click();
}

document.addEventListener("toggle", ({ target }) => target.dataset.job && opened[target.open ? "add" : "delete"](target.dataset.job), true);
