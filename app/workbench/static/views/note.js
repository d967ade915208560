import { ApiError, simulate } from "../api.js";
import { button, card, fill, h, introduction } from "../dom.js";
import { readNumber, textBox } from "../form/inputs.js";
import { count, label, notices, plain, rounded, roundedError } from "../format.js";
import { TERM_SHEETS } from "../term-sheets.js";
import { Picker, controls } from "./controls.js";
import { priceCard } from "./price.js";
import { Redemption } from "./redemption.js";

const INTRODUCTION =
  "Pick the kind of note that is nearest to yours, and copy its terms into the form. This view then gives its price, " +
  "the chance of a call on each date and the chance of a loss, or the coupon that makes it worth a given price.";
const UNKNOWNS = {
  coupon: "of the notional, for each observation",
  autocall_premium: "of the notional, on a call",
  coupon_barrier: "of the initial level",
  protection_barrier: "of the initial level",
};

export class NoteView {
  name = "note";
  title = "Note";
  #desk;
  #unknown;
  #target = textBox("", "the notional", String);
  #solution = h("div.output.below");
  #summary = h("div.output");
  #redemption = new Redemption();

  constructor(desk) {
    this.#desk = desk;
    const kind = ({ name, description, request }) => button([h("strong", {}, name), h("span.note", {}, description)], () => desk.startNote(request));
    const kinds = introduction("Start from a term sheet", INTRODUCTION, h("div.kinds", {}, TERM_SHEETS.map(kind)));
    this.#unknown = new Picker("Solve for", [[null, "Nothing"], ...Object.keys(UNKNOWNS).map((name) => [name, label(name)])], null, desk.rerun);
    const target = Object.defineProperty({}, "state", { get: this.#target.read, set: (text) => (this.#target.control.value = text) });
    this.settings = { solve_for: this.#unknown, target };
    const solver = card("Price or solve", controls(this.#unknown, h("label", {}, "Target price", this.#target.control)), this.#solution);
    this.element = h("div.view", {}, kinds, solver, this.#summary, this.#redemption.element);
  }

  call(request) {
    if (request.contract.type !== "autocallable") return null;
    const [body, unknown] = [{ ...request, redemption: true }, this.#unknown.value];
    if (!unknown) return { route: "v1/price", body };
    const notional = request.contract.notional ?? this.#desk.definitions.Autocallable.properties.notional.default;
    return { route: "v1/solve", body: { ...body, solve_for: `contract.${unknown}`, target: readNumber(this.#target.read() || String(notional)) }, unknown };
  }

  async run({ route, body, unknown }, { signal, report }) {
    const onProgress = ({ paths_done, prices_done }) => report(unknown ? `${prices_done} prices tried` : `${count(paths_done)} paths so far`);
    const answer = await simulate(route, body, { signal, onProgress }).catch((error) => {
      if (error.faults?.[0].loc[0] !== "solve_for") throw error;
      throw new ApiError(422, [{ loc: ["contract", unknown], msg: "only a flat one can be solved for; choose Flat beside it, and type a first guess" }]);
    });
    const priced = answer.result ?? answer;
    fill(this.#solution, unknown && this.#solved(answer, body, unknown));
    fill(this.#summary, priceCard(priced, priced.closed_form, priced.simulation.confidence, priced.simulation.paths, true));
    this.#redemption.show(priced.redemption);
  }

  #solved({ solution, warnings }, { target }, unknown) {
    const error = 100 * solution.std_error;
    const shown = `${rounded(100 * solution.value, error)}%`;
    const name = label(unknown).toLowerCase();
    const adopt = () => {
      this.#unknown.state = "Nothing";
      this.#desk.setTerm(unknown, shown.replace("−", "-").replaceAll(",", ""));
    };
    const headline = h("span.solution", {}, h("span.value", {}, shown), " ", h("span.error-bar", {}, `± ${roundedError(error)}`));
    const note = `This ${name}, ${UNKNOWNS[unknown]}, makes the note worth ${plain(target)}. The figures below are at it; the form's ${name} is only the first guess.`;
    return [h("div.foot", {}, headline, button("Put it in the form", adopt)), h("p.note", {}, note), notices(warnings)];
  }
}
