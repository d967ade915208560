// The book that Book, Ladder and Exposure share: its file, its markets and how it is read and priced.

import { simulate } from "../api.js";
import { h } from "../dom.js";
import { FILE_OPTIONS, OptionsForm, chosen, typed } from "../form/options.js";
import { spelling } from "../form/shapes.js";
import { FileList, stem } from "../kept/file-list.js";
import { MarketList } from "../kept/market-list.js";
import { FITTED_PATHS } from "../markets.js";

const COMMON = {
  multiplier: typed("1", "Units for each one of quantity: 100 for most listed options."),
  type: chosen(["european", "american"], "As listed"),
};
const SELDOM = {
  valuation_date: typed(null, "YYYY-MM-DD"),
  rate: typed(),
  spot: typed(),
  volatility: typed(),
  dividend_yield: typed(),
  name: typed(null, "The underlying."),
  book_currency: typed(null, "That of the totals."),
  fx: typed("JPY:0.0067", "The price of each other currency in the book's."),
  ignore: typed("columns to skip", "Such as desk,remarks."),
  sheet: typed(null, "The sheet of a workbook to read, if several hold trades."),
  ...FILE_OPTIONS,
};
const SAMPLES = { "sample-book.csv": { report: { group_by: "desk" } }, "sample-netting-set.csv": { exposure: { hazard_rate: "2%" } } };
const FILLS = "A row's own cells come first, and a kept market is never changed by these.";

export class BookInputs {
  #markets;
  #files;
  #controls = new Map(); // each has read() and load(state), and its state is kept with the book
  #options = new OptionsForm(COMMON, SELDOM);
  #simulation;
  #fills = h("div.part", {}, h("h3", {}, "For rows that lack it"), h("p.note", {}, FILLS), this.#options.element);

  constructor(desk) {
    const { engine, paths, seed, steps, backend, precision } = desk.definitions.Simulation.properties;
    const common = { engine: { ...engine, default: "auto" }, paths: { ...paths, placeholder: FITTED_PATHS } };
    this.#markets = desk.markets;
    this.#simulation = new OptionsForm(common, { seed, steps, backend, precision }, desk.definitions);
    const invitation = "Drop positions here, as CSV, .xlsx or JSON";
    this.#files = new FileList(desk, desk.books, { title: "Books", invitation, sample: () => (desk.viewName() === "exposure" ? "netting-set.csv" : "book.csv"), onChoose: (book) => this.#load(book) });
    this.remember("options", this.#options);
    this.remember("simulation", this.#simulation);
    const simulation = h("div.part", {}, h("h3", {}, "Pricing"), this.#simulation.element);
    this.element = h("div.book-inputs", {}, this.#files.element, new MarketList(desk).element, this.#fills, simulation);
  }

  /** Keeps a control's state with each book. */
  remember(name, control) {
    this.#controls.set(name, control);
    control.load(this.#files.chosen?.settings[name]);
    for (const type of ["input", "change"]) control.element.addEventListener(type, () => this.#files.update({ settings: this.#settings() }));
  }

  #settings() {
    return Object.fromEntries([...this.#controls].map(([name, control]) => [name, control.read()]));
  }

  #load({ settings, json }) {
    this.#fills.hidden = Boolean(json);
    for (const [name, control] of this.#controls) control.load(settings[name]);
  }

  /** A new file starts with the settings on show, since it is most often the same book a day later. */
  take(files) {
    const settings = Object.hasOwn(SAMPLES, this.#files.chosen?.name) ? {} : this.#settings();
    for (const file of files) this.#files.add(file, { settings: Object.hasOwn(SAMPLES, file.name) ? SAMPLES[file.name] : settings });
  }

  get name() {
    return stem(this.#files.chosen);
  }

  /** The part of a request that is the book, or null if there is none. A book in JSON keeps the markets that it has. */
  read() {
    if (!this.#files.chosen) return null;
    const { base64, json } = this.#files.chosen;
    const markets = this.#markets.inRole("today").map(({ market }) => market);
    const simulation = { engine: "auto", paths: FITTED_PATHS, ...this.#simulation.read() };
    if (!json) return { file: { base64, options: { ...this.#options.read(), keep_markets: true } }, markets, simulation };
    const { trades, market, markets: listed, currency, fx } = json;
    const own = [listed ?? []].flat();
    const others = markets.filter(({ name }) => ![market, ...own].some((each) => each?.name === name));
    return { trades, ...(market && { market }), markets: [...own, ...others], ...(currency && { currency }), ...(fx && { fx }), simulation };
  }

  /** For a route that does not group, and may refuse the column that Book groups by. It gives the answer and what was sent. */
  async simulateUngrouped(route, body, options) {
    try {
      return [await simulate(route, body, options), body];
    } catch (error) {
      const [column, [place, , refused] = []] = [this.#settings().report.group_by, error.faults?.[0].loc];
      if (!column || place !== "row" || spelling(refused) !== spelling(column)) throw error;
      const ignore = [body.file.options.ignore, column].filter(Boolean).join();
      const skipping = { ...body, file: { ...body.file, options: { ...body.file.options, ignore } } };
      return [await simulate(route, skipping, options), skipping];
    }
  }

  showFaults(faults) {
    this.#options.showFaults(faults);
    this.#simulation.showFaults(faults.filter(({ loc }) => loc[0] === "simulation").map(({ loc, msg }) => ({ loc: loc.slice(1), msg })));
  }
}
