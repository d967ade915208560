import { button, card, fill, h, table } from "../dom.js";
import { readNumber, textBox } from "../form/inputs.js";
import { csvButton, figure } from "./sheet.js";

const COLUMNS = { name: "Name", spot: "Spot", volatility: "Volatility", rate: "Rate", dividend_yield: "Yield", correlation: "Correlation", days: "Days" };
const STARTERS = [
  { name: "Crash", spot: "-20%", volatility: "15%" },
  { name: "Dip", spot: "-5%", volatility: "3%" },
  { name: "Rally", spot: "10%" },
  { name: "Rates up", rate: "1%" },
];
const HINT = "The spot moves in proportion, and the other shifts are added. To move some underlyings only, write ACME: -10%; KO: 5%. Press Enter to run.";

/** One number for all, or "ACME: -10%; KO: 5%". What is neither is sent as typed, for the server to explain. */
function readShift(text) {
  const pairs = text.split(/;|,\s/).filter((part) => part.trim()).map((part) => part.match(/^\s*(.+?)\s*:\s*([^:]+?)\s*$/));
  return pairs.length && pairs.every(Boolean) ? Object.fromEntries(pairs.map(([, name, shift]) => [name, readNumber(shift)])) : readNumber(text);
}

/** The scenarios as a table to type in, with each one's change beside it. */
export class Scenarios {
  #rows = [];
  #rerun;
  #table = h("div.scenarios");
  #saver = h("div.output");
  #faults = h("div");

  constructor(rerun) {
    this.#rerun = rerun;
    const adder = button("Add a scenario", () => this.#add(), { class: "add" });
    this.element = card("Scenarios", this.#saver, this.#table, this.#faults, h("div.foot", {}, adder, h("p.note", {}, HINT)));
  }

  read() {
    return this.#rows.map(({ boxes }) => Object.fromEntries(Object.entries(boxes).map(([name, box]) => [name, box.read()])));
  }

  load(scenarios = STARTERS) {
    this.#rows = scenarios.map((scenario) => {
      const boxes = Object.keys(COLUMNS).map((name) => [name, textBox(scenario[name], name === "name" ? null : "0", String)]);
      return { boxes: Object.fromEntries(boxes), change: h("span.output") };
    });
    const cells = ({ boxes, change }, index) => {
      for (const [name, { control }] of Object.entries(boxes)) control.ariaLabel = `${COLUMNS[name]} of scenario ${index + 1}`;
      const remover = button("×", () => this.#remove(index), { class: "drop-it", "aria-label": `Remove scenario ${index + 1}` });
      const [name, ...shifts] = Object.values(boxes).map(({ control }) => control);
      return [name, change, ...shifts, remover];
    };
    fill(this.#table, table("Scenarios", this.#header(""), this.#rows.map(cells)));
  }

  #header(...rest) {
    const [name, ...shifts] = Object.values(COLUMNS);
    return [name, "Change in value", ...shifts, ...rest];
  }

  #replace(scenarios) {
    this.load(scenarios);
    this.element.dispatchEvent(new Event("change", { bubbles: true }));
  }

  #add() {
    this.#replace([...this.read(), { name: `Scenario ${this.#rows.length + 1}` }]);
    this.#rows.at(-1).boxes.name.control.select();
  }

  #remove(index) {
    this.#replace(this.read().toSpliced(index, 1));
    this.#rerun();
  }

  /** As the API takes them. */
  get sent() {
    const given = (shifts) => Object.entries(shifts).filter(([, text]) => text).map(([kind, text]) => [kind, readShift(text)]);
    return this.read().map(({ name, ...shifts }) => ({ name, ...Object.fromEntries(given(shifts)) }));
  }

  /** `answers` are in the order sent. */
  show(answers, bookName) {
    const rows = this.read().map(({ name, ...shifts }, index) => {
      const { change, error } = answers[index];
      fill(this.#rows[index].change, change ? figure(change) : h("span.fault", {}, "not priced")).className = `output ${change?.value < 0 ? "loss" : "gain"}`;
      return [name, change, ...Object.values(shifts), ...(error ? [{ error }] : [])];
    });
    fill(this.#faults, h("div.output", {}, answers.filter(({ error }) => error).map(({ name, error }) => h("p.fault", {}, `${name}: ${error}`))));
    fill(this.#saver, rows.length > 0 && csvButton({ title: "Scenarios", header: this.#header(), rows }, bookName));
  }

  showFaults(faults) {
    for (const box of this.#table.querySelectorAll("[aria-invalid]")) box.ariaInvalid = null;
    const lines = faults.flatMap(({ loc: [part, index, name], msg }) => {
      const box = part === "scenarios" && this.#rows[index]?.boxes[name]?.control;
      if (box) box.ariaInvalid = true;
      return box ? [h("p.fault", {}, `${box.ariaLabel}: ${msg}`)] : [];
    });
    fill(this.#faults, lines);
    this.#table.querySelector("[aria-invalid]")?.focus();
  }
}
