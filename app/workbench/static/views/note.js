import { simulate } from "../api.js";
import { button, card, fill, h } from "../dom.js";
import { count } from "../format.js";
import { TERM_SHEETS } from "../term-sheets.js";
import { priceCard } from "./price.js";
import { Redemption } from "./redemption.js";

const INTRODUCTION =
  "Pick the kind of note that is nearest to yours, and copy its terms into the form. This view then gives its price, " +
  "the chance of a call on each date, and the chance of a loss.";

export class NoteView {
  name = "note";
  title = "Note";
  #kinds;
  #summary = h("div.output");
  #redemption = new Redemption();

  constructor(rerun, definitions, desk) {
    const kind = ({ name, description, request }) => button([h("strong", {}, name), h("span.note", {}, description)], () => desk.startNote(request));
    this.#kinds = card("Start from a term sheet", null, h("p.note", {}, INTRODUCTION), h("div.kinds", {}, TERM_SHEETS.map(kind)));
    this.element = h("div.view", {}, this.#kinds, this.#summary, this.#redemption.element);
  }

  call(request) {
    return request.contract.type === "autocallable" ? { route: "v1/price", body: { ...request, redemption: true } } : null;
  }

  clear() {
    this.#kinds.hidden = false;
    fill(this.#summary);
    this.#redemption.show(null);
  }

  async run({ route, body }, { signal, report }) {
    this.#kinds.hidden = true;
    const answer = await simulate(route, body, { signal, onProgress: ({ paths_done }) => report(`${count(paths_done)} paths so far`) });
    fill(this.#summary, priceCard(answer, answer.closed_form, answer.simulation.confidence, answer.simulation.paths, true));
    this.#redemption.show(answer.redemption);
  }
}
