import { fill, h } from "../dom.js";
import { place } from "../format.js";
import { FieldMaker } from "./fields.js";
import { splitMarket } from "./layout.js";
import { shapesOf } from "./shapes.js";

/** The form for a /v1/price request, built from the server's own OpenAPI schema. */
export class RequestForm {
  #element;
  #maker;
  #specs;
  #fields = new Map();
  #faulty = [];

  constructor(element, openapi) {
    const definitions = openapi.components.schemas;
    const body = openapi.paths["/v1/price"].post.requestBody.content["application/json"].schema;
    const [{ properties, required }] = shapesOf(body, definitions);
    this.#element = element;
    this.#maker = new FieldMaker(definitions);
    this.#specs = Object.entries(properties).map(([name, schema]) => ({ name, schema, required: required.includes(name) }));
    const market = this.#specs.find(({ name }) => name === "market");
    market.shapes = splitMarket(shapesOf(market.schema, definitions)[0]);
  }

  load(request) {
    this.#fields = new Map(this.#specs.map((spec) => [spec.name, this.#maker.field(spec, request[spec.name])]));
    fill(this.#element, [...this.#fields].map(([name, field]) => h("div.part", { "data-part": name }, field.element)));
  }

  read() {
    const entries = [...this.#fields].map(([name, field]) => [name, field.read()]);
    return Object.fromEntries(entries.filter(([, value]) => value === true || Object.keys(value).length));
  }

  /** Show each fault at its field, and move to the first. */
  showFaults(faults) {
    for (const field of this.#faulty) field.clearFault();
    this.#faulty = faults.flatMap(({ loc: [name, ...rest], msg }) => {
      const found = this.#fields.get(name)?.locate(rest);
      found?.field.showFault(found.within.length ? `${within(found.within)}: ${msg}` : msg);
      return found ? [found.field] : [];
    });
    this.#faulty[0]?.focus();
  }
}

/** A place inside a list or a matrix, counted from 1 as people do. */
function within(loc) {
  if (!loc.every(Number.isInteger)) return place(loc);
  return loc.length === 2 ? `row ${loc[0] + 1}, column ${loc[1] + 1}` : `number ${loc[0] + 1}`;
}
