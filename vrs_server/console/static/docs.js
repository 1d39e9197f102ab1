// The API's reference, made from the service's own OpenAPI description. It is in English, as that is.

import { Schemas, inline, joined, prose, typeName } from "./docs-schema.js";
import { byId, h } from "./dom.js";

const CALLERS = { HTTPBearer: "the operator", HTTPBasic: "a rover's login" };
const USUAL = /^(Successful Response|Validation Error|Refused;)/;
const MOST_SHOWN = 20_000;

const methodLabel = (method) => h("span", { class: `method ${method}` }, method.toUpperCase());
const anchor = ({ method, path }) => `${method}${path.replace(/[{}]/g, "").replace(/\W+/g, "-")}`;

function callers({ security = [] }) {
  const names = Object.entries(CALLERS).filter(([scheme]) => security.some((each) => scheme in each)).map(([, name]) => name);
  const isOpen = security.some((each) => !Object.keys(each).length);
  return !names.length ? "Open to anyone." : isOpen ? `Open to anyone; ${names.join(" or ")} may see more.` : `Needs ${names.join(" or ")}.`;
}

function curl({ method, path, parameters = [], security, requestBody }, schemas) {
  const query = parameters.filter((each) => each.in === "query" && each.required).map(({ name }) => `${name}=${name.toUpperCase()}`).join("&");
  const address = new URL(`.${path.replace(/\{(\w+)\}/g, (_, name) => name.toUpperCase())}${query && `?${query}`}`, location.href);
  const json = requestBody?.content["application/json"], { required = [], properties } = json ? schemas.resolved(json.schema) : {};
  const sample = JSON.stringify(Object.fromEntries(required.map((name) => [name, properties[name].examples?.[0] ?? name.toUpperCase()])));
  return ["curl", method !== "get" && `-X ${method.toUpperCase()}`, security && '-H "Authorization: Bearer $TOKEN"',
    json ? `-H "Content-Type: application/json" -d '${sample}'` : requestBody && "-F file=@FILE", `'${address}'`].filter(Boolean).join(" ");
}

/** Only for routes that change nothing. */
function trial({ path, parameters = [], security }) {
  const answer = h("pre", { hidden: "" }), token = h("input", { type: "password", autocomplete: "off", pattern: "[ -~]*" });
  const inputs = parameters.map(({ name, required }) => h("input", { name, required: Boolean(required) && "" }));
  const form = h("form", {}, inputs.map((input) => h("label", {}, input.name, input)),
    security && h("label", {}, "Operator token", token), h("button", {}, "Send"));
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const query = new URLSearchParams(inputs.filter((input) => input.value).map(({ name, value }) => [name, value]));
    const route = path.replace(/\{(\w+)\}/g, (_, name) => {
      const value = query.get(name);
      query.delete(name);
      return encodeURIComponent(value);
    });
    const bearer = security && (token.value.trim() || sessionStorage.getItem("token"));
    try {
      const response = await fetch(`.${route}?${query}`, { cache: "no-store", headers: bearer ? { Authorization: `Bearer ${bearer}` } : {} });
      let text = await response.text();
      if (/json/.test(response.headers.get("Content-Type"))) text = JSON.stringify(JSON.parse(text), null, 2);
      answer.textContent = `${response.status}\n${text.slice(0, MOST_SHOWN)}${text.length > MOST_SHOWN ? "\n…" : ""}`;
    } catch {
      answer.textContent = "The service does not answer.";
    }
    answer.hidden = false;
  });
  return [form, answer];
}

function routeSection(route, schemas) {
  const { method, path, description, parameters, requestBody, responses } = route;
  const title = (name, detail) => h("h4", {}, name, detail && h("span", { class: "quiet" }, ` ${detail}`));
  const told = Object.entries(responses).filter(([status, each]) => status < 300 || !USUAL.test(each.description));
  const refusals = Object.keys(responses).filter((status) => !told.some(([each]) => each === status)).sort();
  return h("article", { id: anchor(route) },
    h("h3", {}, methodLabel(method), h("code", {}, path)),
    prose(description),
    h("p", { class: "quiet" }, callers(route)),
    parameters && [title("Parameters"), schemas.rows(parameters, true)],
    requestBody && [prose(requestBody.description), Object.entries(requestBody.content).map(([media, { schema }]) =>
      [title("Body", media), schemas.body(schema, true)])],
    told.map(([status, { description: meaning, content = {}, headers }]) => [
      title(`Answer ${status}`, Object.keys(content).join(", ")),
      !USUAL.test(meaning) && h("p", {}, inline(meaning)),
      headers && schemas.rows(Object.entries(headers).map(([name, each]) => ({ ...each, name: `${name} (header)` }))),
      Object.values(content).map(({ schema }) => schema && schemas.body(schema)),
    ]),
    refusals.length > 0 && h("p", { class: "quiet" }, h("a", { href: "#refusals" }, "Refusals"), ": ", joined(refusals, ", ")),
    h("details", {}, h("summary", {}, "Try it"), h("pre", {}, curl(route, schemas)), method === "get" && trial(route)));
}

function show(api) {
  const schemas = new Schemas(api.components.schemas), overview = h("div", {}, prose(api.info.description));
  for (const heading of overview.querySelectorAll("h2")) heading.id = heading.textContent.toLowerCase().replaceAll(" ", "-");
  const routes = Object.entries(api.paths).flatMap(([path, methods]) => Object.entries(methods).map(([method, each]) => ({ ...each, path, method })));
  const groups = api.tags.map(({ name }) => [name, routes.filter((route) => route.tags.includes(name)).map((route) =>
    [routeSection(route, schemas), [methodLabel(route.method), h("code", {}, route.path.replace("/api/v1", "…"))]])]);
  const types = [];
  // A set's loop also meets what is added meanwhile, and so the types within types.
  for (const key of schemas.linked) {
    const section = h("article", { id: `type-${key}` }, h("h3", {}, typeName(key)), prose(schemas.all[key].description), schemas.fields(schemas.all[key]));
    types.push([section, h("code", {}, typeName(key))]);
  }
  groups.push(["Types", types.sort(([, one], [, other]) => one.textContent.localeCompare(other.textContent))]);
  const shown = groups.map(([name, entries]) => {
    const links = entries.map(([section, label]) => h("a", { href: `#${section.id}` }, label)), sections = entries.map(([section]) => section);
    return { sections, links, main: h("section", {}, h("h2", {}, name), sections), index: h("div", {}, h("h4", {}, name), links) };
  });
  const nothing = h("p", { hidden: "" }, "No route or field has those words.");
  byId("reference").replaceChildren(overview, ...shown.map(({ main }) => main), nothing);
  byId("index").replaceChildren(...shown.map(({ index }) => index));
  byId("version").textContent = api.info.version;

  function filter() {
    const words = byId("search").value.toLowerCase().split(/\s+/).filter(Boolean);
    for (const { sections, links, main, index } of shown) {
      sections.forEach((section, at) => (section.hidden = links[at].hidden = !words.every((word) => section.textContent.toLowerCase().includes(word))));
      main.hidden = index.hidden = sections.every((section) => section.hidden);
    }
    overview.hidden = words.length > 0;
    nothing.hidden = !shown.every(({ main }) => main.hidden);
  }
  function reveal() {
    const target = byId(location.hash.slice(1));
    if (target?.closest("[hidden]")) byId("search").value = "";
    filter();
    target?.scrollIntoView();
  }
  byId("search").addEventListener("input", filter);
  addEventListener("hashchange", reveal);
  reveal();
}

try {
  show(await (await fetch("openapi.json")).json());
} catch (error) {
  byId("reference").replaceChildren(h("p", {}, "The service's description could not be read. Reload this page."));
  throw error;
}
