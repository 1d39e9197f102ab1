// Surveyors' own bases: the live ones with their progress, uploaded files, and their reports.

import { get, request } from "./api.js";
import { advice, badge, byId, facts, fill, h, note, table } from "./dom.js";
import { cancelButton, login, onCancel, onSubmit } from "./jobs.js";
import { baseTone, resultTone } from "./judgement.js";
import { centimetres, duration, gpsText, language, localText, number, reason, t } from "./language.js";
import { recordedText } from "./rinex-times.js";

const IN_LANGUAGE = `language=${language.slice(0, 2)}`;
const signIn = byId("base-login"), upload = byId("survey"), saving = byId("report");
// Set only by a button: a password that is half typed must not be tried at every refresh.
let access = {}, limits = null, reportRoute = null;

export const baseLink = (mountpoint) => `#bases/live/${encodeURIComponent(mountpoint)}`;
const back = (href = "#bases") => h("p", {}, h("a", { href }, t("back")));
const stateBadge = (base) => badge(baseTone(base), t(`base_${base.state}`));
const resultBadge = (result) => badge(resultTone(result), t(`result_${result.status}`));
const uncertainty = (result) => `${centimetres(result.horizontal_95_m)} / ${centimetres(result.vertical_95_m)}`;
const summary = (result) => (result ? [resultBadge(result), h("small", {}, uncertainty(result))] : "–");
const plain = (value, digits, signDisplay = "auto") => value.toLocaleString(language,
  { minimumFractionDigits: digits, maximumFractionDigits: digits, useGrouping: false, signDisplay });

/** A refused login is dropped, and a fault here does not keep the rest of the page from showing. */
export const ownBases = () => get(`bases?${IN_LANGUAGE}`, access).catch((error) => {
  if (error.status === 401) {
    access = {};
    fill(byId("base-login-note"), advice("bad", reason(error.message)));
  }
  return [];
});

export async function baseView(state, kind, name, start) {
  let shown = { content: null };
  try {
    if (kind === "live" && start) shown = earlierDetail(state, name, start);
    else if (kind === "live") shown = liveDetail(state, name);
    else if (kind === "file") shown = await fileDetail(state, name);
    else shown.content = await baseList(state);
  } finally {
    reportRoute = shown.route;
    saving.hidden = !reportRoute || !location.hash.startsWith("#bases/");
    saving.elements.antenna_height_m.parentElement.hidden = kind !== "live";
  }
  return shown.content;
}

async function baseList({ status, bases, points }) {
  upload.querySelector("fieldset").hidden = !status.recording;
  if (status.recording) limits ??= await get("surveys/limits");
  fill(byId("survey-note"), !status.recording ? t("surveyOff") : t("surveyHelp",
    number(limits.max_upload_bytes / 1e6, 0, "MB"), ...[limits.max_span_h, limits.keep_h].map((hours) => `${hours.toLocaleString(language)}\u00a0h`)),
  status.recording && [" ", recordedText(await get("rinex/limits"), true)]);
  const isKnown = access.headers || points;
  const jobs = status.recording && isKnown ? await get(`surveys?${IN_LANGUAGE}`, access) : [];
  return [
    h("h2", {}, t("liveBases")),
    !bases.length ? note(t("noBases")) : table([t("mountpoint"), t("state"), t("solution")], bases.map((base) => [
      h("a", { href: baseLink(base.mountpoint), class: "foreign" }, base.mountpoint),
      [stateBadge(base), base.state === "placing" && h("small", {}, duration(base.observed_s))],
      summary(base.adopted ?? base.latest),
    ])),
    jobs.length > 0 && [h("h2", {}, t("uploads")), table([t("file"), t("state"), t("solution")], jobs.map((job) => [
      h("a", { href: `#bases/file/${job.id}`, class: "foreign" }, job.file_name),
      [badge(job.error ? "bad" : "idle", t(`job_${job.state}`)), h("small", { class: "foreign" }, localText(job.ordered), job.user && `; ${job.user}`)],
      summary(job.result),
    ]))],
  ];
}

function liveDetail(state, mountpoint) {
  const base = state.bases.find((each) => each.mountpoint === mountpoint);
  if (!base) return { content: [back(), advice("idle", t("noSuchBase"))] };
  const result = base.adopted ?? base.latest;
  state.chosen = base.position && [base.position.lat_deg, base.position.lon_deg];
  const content = [
    back(),
    h("h2", {}, mountpoint, " ", stateBadge(base)),
    advice(baseTone(base), t(`base_${base.state}Advice`), h("small", { class: "foreign" }, reason(base.detail))),
    facts([
      [t("serves"), [t(base.private ? "ownRovers" : "allRovers"),
        base.state === "placed" && h("small", {}, t(base.in_network ? "inNetwork" : "standsAlone"))]],
      base.latest && [t("observed"), duration(base.observed_s)],
      base.adopted && base.latest && [t("surveyInProgress"), [resultBadge(base.latest), " ", uncertainty(base.latest)]],
    ].filter(Boolean)),
    result && resultFacts(result),
    base.earlier.length > 0 && table([t("earlierPlaces"), t("solution")], base.earlier.map((each) => [
      h("a", { href: `${baseLink(mountpoint)}/${each.start}` }, gpsText(each.start)), summary(each),
    ])),
    base.events.length > 0 && table([t("gpsTime"), t("events")], base.events.slice(0, 10).map(({ time, kind, detail }) => [
      gpsText(time).slice(0, -4), [t(`base_event_${kind}`), h("small", { class: "foreign" }, reason(detail))],
    ])),
  ];
  return { content, route: result && `bases/${encodeURIComponent(mountpoint)}/report?${IN_LANGUAGE}` };
}

/** A place is named by when its survey began, since its number changes when the base moves on. */
function earlierDetail(state, mountpoint, start) {
  const earlier = state.bases.find((each) => each.mountpoint === mountpoint)?.earlier ?? [];
  const index = earlier.findIndex((each) => each.start === start), result = earlier[index];
  if (!result) return { content: [back(), advice("idle", t("noSuchBase"))] };
  state.chosen = [result.arp.lat_deg, result.arp.lon_deg];
  return {
    content: [back(baseLink(mountpoint)), h("h2", {}, `${mountpoint}, ${gpsText(start)}`), resultFacts(result)],
    route: `bases/${encodeURIComponent(mountpoint)}/report?${IN_LANGUAGE}&earlier=${index + 1}`,
  };
}

async function fileDetail(state, id) {
  const route = `surveys/${encodeURIComponent(id)}`;
  const job = await get(`${route}?${IN_LANGUAGE}`, access), { file_name, error, result, progress, state: stage } = job;
  state.chosen = result?.arp && [result.arp.lat_deg, result.arp.lon_deg];
  const body = error ? advice("bad", h("span", { class: "foreign" }, reason(error)))
    : result ? resultFacts(result) : [note(t(`job_${stage}`)), h("progress", { value: progress })];
  const actions = h("div", { class: "job-actions" }, cancelButton("surveys", job));
  return { content: [back(), h("h2", {}, file_name), body, actions], route: result && `${route}/report?${IN_LANGUAGE}` };
}

function resultFacts(result) {
  const { mark, arp, shift, more_s } = result, point = mark ?? arp;
  const longer = more_s ? t("observeLonger", duration(more_s)) : t("noCoordinates");
  return [
    advice(resultTone(result), h("b", {}, t(`result_${result.status}`)),
      h("p", {}, t("uncertainty", centimetres(result.horizontal_95_m), centimetres(result.vertical_95_m))),
      !arp && h("p", {}, longer)),
    point && [h("h2", {}, t(mark ? "markCoordinates" : "arpCoordinates")), facts([
      [t("frame"), result.frame ? `${result.frame} (${result.epoch_yr.toLocaleString(language, { useGrouping: false })})` : t("undeclared")],
      [t("latitude"), `${plain(point.lat_deg, 9)}°`],
      [t("longitude"), `${plain(point.lon_deg, 9)}°`],
      [t("height"), plain(point.height_m, 3)],
      point.utm && [`UTM ${point.utm.zone} E (m)`, plain(point.utm.east_m, 3)],
      point.utm && [`UTM ${point.utm.zone} N (m)`, plain(point.utm.north_m, 3)],
      shift?.utm_m && [t("shift"), shift.utm_m.map((value_m) => plain(value_m, 3, "always")).join("; ")],
    ].filter(Boolean))],
    facts([
      [t("antenna"), result.antenna],
      [t("referenceStations"), result.references.map((each) => `${each.code}\u00a0(${number(each.distance_km, 0, "km")})`).join(", ")],
    ]),
    result.remarks.map((remark) => h("small", { class: "remark foreign" }, remark)),
  ];
}

/** Takes up the login in the form, once the service has accepted it. */
async function useLogin() {
  const given = login(signIn.elements);
  await request("bases", given);
  access = given;
  fill(byId("base-login-note"), given.headers && note(t("signedIn", signIn.elements.user.value)));
}

onCancel("surveys", () => access, byId("survey-job"), () => (location.hash = "#bases"));
onSubmit(signIn, byId("base-login-note"), useLogin);

onSubmit(upload, byId("survey-job"), async () => {
  const { file: { files: [file] }, antenna, antenna_height_m } = upload.elements;
  // Told here, because a browser may show an early refusal as a lost connection.
  if (file.size > limits.max_upload_bytes) throw new Error(t("tooLarge", number(limits.max_upload_bytes / 1e6, 0, "MB")));
  await useLogin();
  await request("surveys", access);
  fill(byId("survey-job"), t("job_uploading"), h("progress"));
  const query = new URLSearchParams({ file_name: file.name, antenna: antenna.value, antenna_height_m: antenna_height_m.value });
  const headers = { ...access.headers, "Content-Type": "application/octet-stream" };
  const job = await get(`surveys?${query}`, { ...access, headers, method: "POST", body: file, signal: null });
  fill(byId("survey-job"));
  location.hash = `#bases/file/${job.id}`;
});

onSubmit(saving, byId("report-note"), async () => {
  const height = saving.elements.antenna_height_m;
  const extra = height.parentElement.hidden ? "" : `&antenna_height_m=${encodeURIComponent(height.value)}`;
  // A plain link could not carry the token or the login.
  const response = await request(reportRoute + extra, access);
  const [, download] = response.headers.get("Content-Disposition").match(/filename="(.*)"/);
  const link = byId("report-note").querySelector("a");
  if (link) URL.revokeObjectURL(link.href);
  fill(byId("report-note"), h("a", { href: URL.createObjectURL(await response.blob()), download }, t("download", download)));
  byId("report-note").querySelector("a").click();
});

// One base's antenna height or report must not be taken for the next one's.
addEventListener("hashchange", () => {
  saving.hidden = true;
  saving.reset();
  fill(byId("report-note"));
});
