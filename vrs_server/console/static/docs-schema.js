// The parts of an OpenAPI description, as nodes of the API's page.

import { h } from "./dom.js";

const FORMATS = { "date-time": "UTC time", "date-time-local": "GPS time", date: "date", binary: "file" };
const BOUNDS = { minimum: "at least {}", exclusiveMinimum: "over {}", maximum: "at most {}", exclusiveMaximum: "under {}",
  minLength: "at least {} characters", maxLength: "at most {} characters", maxItems: "at most {} items" };

export const joined = (nodes, separator) => nodes.flatMap((node, index) => (index ? [separator, node] : [node]));

/** Of Markdown, the descriptions use only `code` and **bold** within a line. */
export const inline = (text = "") => text.split(/(`[^`]+`|\*\*[^*]+\*\*)/).map((part, index) =>
  (index % 2 === 0 ? part : part[0] === "`" ? h("code", {}, part.slice(1, -1)) : h("b", {}, part.slice(2, -2))));

export const prose = (text = "") => text.trim().split(/\n\s*\n/).filter(Boolean).map((block) => {
  if (block.startsWith("## ")) return h("h2", {}, block.slice(3));
  if (!block.startsWith("- ")) return h("p", {}, inline(block));
  return h("ul", {}, block.slice(2).split("\n- ").map((item) => h("li", {}, inline(item))));
});

/** FastAPI tells types of one name apart by their modules, and names a generic `Outer_Inner_`. */
export const typeName = (key) => key.split("__").at(-1).replace(/_(\w+)_$/, " of $1");

export class Schemas {
  /** The types that have been linked to, and so need a section. */
  linked = new Set();

  constructor(all) {
    this.all = all;
  }

  #key = (schema) => schema.$ref?.split("/").at(-1);
  resolved = (schema) => this.all[this.#key(schema)] ?? schema;

  type(schema) {
    const own = this.resolved(schema), key = this.#key(schema);
    if (own.anyOf) return joined(own.anyOf.map((each) => this.type(each)), " or ");
    if (own.prefixItems) return ["[", joined(own.prefixItems.map((each) => this.type(each)), ", "), "]"];
    if (own.items) return ["list of ", own.items.anyOf ? ["(", this.type(own.items), ")"] : this.type(own.items)];
    if (own.additionalProperties?.type || own.additionalProperties?.$ref) return ["map to ", this.type(own.additionalProperties)];
    if (!(key && own.properties)) return FORMATS[own.format] ?? own.type ?? "any";
    this.linked.add(key);
    return h("a", { href: `#type-${key}` }, typeName(key));
  }

  #options(schema) {
    const own = this.resolved(schema), inner = own.anyOf ?? (own.items && [own.items]);
    return inner ? inner.flatMap((each) => this.#options(each)) : [own];
  }

  #values(schema) {
    const values = this.#options(schema).flatMap((each) => (each.enum ?? ("const" in each ? [each.const] : []))
      .map((value, index) => [h("code", {}, value), each["x-enum-descriptions"]?.[index]]));
    if (!values.some(([, meaning]) => meaning)) return values.length > 0 && h("small", {}, "Values: ", joined(values.map(([value]) => value), ", "));
    return h("ul", { class: "quiet" }, values.map(([value, meaning]) => h("li", {}, value, meaning && [": ", inline(meaning)])));
  }

  #terms(schema, isRequired) {
    const bounds = this.#options(schema).flatMap((each) =>
      Object.entries(BOUNDS).filter(([name]) => name in each).map(([name, words]) => words.replace("{}", each[name])));
    const usual = schema.default == null || schema.default === "" ? "optional" : `by default ${JSON.stringify(schema.default)}`;
    return h("small", {}, [isRequired ? "required" : usual, ...bounds, schema.examples && `such as ${schema.examples[0]}`].filter(Boolean).join("; "));
  }

  /** Each row is { name, schema, description, required }. Only what is sent has terms to keep to. */
  rows(rows, isSent) {
    return h("dl", {}, rows.map(({ name, schema, description, required }) => [
      h("dt", {}, h("code", {}, name), h("small", {}, this.type(schema))),
      h("dd", {}, inline(description ?? schema.description), this.#values(schema), isSent && this.#terms(schema, required)),
    ]));
  }

  fields(schema, isSent = false) {
    const { properties, required = [] } = this.resolved(schema);
    return properties && this.rows(Object.entries(properties).map(([name, each]) => ({ name, schema: each, required: required.includes(name) })), isSent);
  }

  /** A body's fields, or those of each item if it is a list. */
  body(schema, isSent) {
    const inner = schema.items ?? schema, fields = this.fields(inner, isSent);
    return fields && [h("p", { class: "quiet" }, schema.items && "A list. Each item: ", inline(this.resolved(inner).description)), fields];
  }
}
