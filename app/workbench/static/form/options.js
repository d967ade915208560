import { fill, h } from "../dom.js";
import { FieldMaker } from "./fields.js";

/** Plain options, such as those sent beside a file. `common` and `seldom` give each option's JSON Schema by its name. */
export class OptionsForm {
  element = h("div");
  #maker;
  #groups;
  #fields;

  constructor(common, seldom = {}, definitions = {}) {
    this.#maker = new FieldMaker(definitions);
    this.#groups = [common, seldom].map(Object.entries);
    this.load();
  }

  load(values = {}) {
    const field = ([name, schema]) => [name, this.#maker.field({ name, schema, required: false }, values[name])];
    const groups = this.#groups.map((group) => group.map(field));
    const [common, seldom] = groups.map((group) => h("div.grid", {}, group.map(([, { element }]) => element)));
    this.#fields = new Map(groups.flat());
    const isSet = this.#groups[1].some(([name]) => name in values); // Nothing that is set is out of sight.
    fill(this.element, common, groups[1].length > 0 && h("details.more", { open: isSet }, h("summary", {}, "More"), seldom));
  }

  read() {
    const entries = this.#groups.flat().map(([name, schema]) => [name, this.#fields.get(name).read(), schema.default]);
    return Object.fromEntries(entries.filter(([, value, usual]) => value !== undefined && value !== usual));
  }

  /** Show each fault that is of an option at its field, and move to the first. */
  showFaults(faults) {
    for (const field of this.#fields.values()) field.clearFault();
    const own = faults.filter(({ loc }) => this.#fields.has(loc[0]));
    for (const { loc, msg } of own) this.#fields.get(loc[0]).showFault(msg);
    this.#fields.get(own[0]?.loc[0])?.focus();
  }
}

/** An option that is typed, with what a blank box means. */
export const typed = (blank, description) => ({ type: "string", placeholder: blank, description });

/** An option that is chosen, with what no choice means. */
export const chosen = (words, blank, description) => ({ enum: words, placeholder: blank, description });

export const FILE_OPTIONS = {
  decimal: chosen(["point", "comma"], "As the file shows"),
  dates: chosen(["dmy", "mdy"], "As the file shows"),
  columns: typed("strike:Basispreis", "Which heading holds which field."),
  encoding: typed("as the file shows", "Such as cp1251."),
};

const HOW_TO_SEND = /; send (\w+)=.*? in the query string, or --[\w-]+ .*$/s;

/** The server asks at once for all that a file lacks, in terms of queries and flags. Here each has a field. */
export const asQuestions = (faults) =>
  faults.flatMap(({ loc, msg }) =>
    msg.split(". Also, ").map((part) => {
      const [advice, name] = part.match(HOW_TO_SEND) ?? [];
      return advice ? { loc: [name], msg: `${part.slice(0, -advice.length)}; fill this in, and press Run` } : { loc, msg: part };
    }),
  );
