import { post, simulate } from "../api.js";
import { button, card, download, fill, h, pagedTable, rowName, table } from "../dom.js";
import { FILE_OPTIONS, OptionsForm, chosen, typed } from "../form/options.js";
import { isObject } from "../form/shapes.js";
import { count, notices, plain, plusMinus, quantityLabel, sentence } from "../format.js";
import { defaultPaths } from "../markets.js";
import { Picker, controls } from "./controls.js";
import { FileDrop, saveJson, stem } from "./drop.js";
import { BookLadder } from "./ladder.js";
import { MarketList } from "./market-list.js";

const COMMON = {
  multiplier: typed("1", "Units for each one of quantity: 100 for most listed options."),
  type: chosen(["european", "american"], "As listed"),
  valuation_date: typed(null, "YYYY-MM-DD"),
  rate: typed(),
  spot: typed(),
  volatility: typed(),
};
const SELDOM = {
  dividend_yield: typed(),
  name: typed(null, "The underlying."),
  ignore: typed("columns to skip", "Such as desk,remarks."),
  sheet: typed(null, "The sheet of a workbook to read, if several hold trades."),
  ...FILE_OPTIONS,
};
const INTRODUCTION =
  "Drop a broker's export, or a file with a trade on each row. This view gives the total, each trade's risk, and a " +
  "ladder of spot by volatility. Rows take their market from their own columns, or by name from a chain that you have fitted.";
const MOST_WARNINGS = 20;

export class BookView {
  name = "book";
  title = "Book";
  #markets;
  #marketList;
  #drop;
  #options = new OptionsForm(COMMON, SELDOM);
  #priced; // the latest call of the book itself, and its answer
  #ladder;
  #introduction = card("From positions to risk", null, h("p.note", {}, INTRODUCTION));
  #summary = h("div.output.book");
  #trades = h("div.output.book");
  #sizing = new Picker("Figures", [[true, "For the position"], [false, "For one unit"]], true, () => this.#showTrades());

  constructor(rerun, definitions, { markets }) {
    this.#markets = markets;
    this.#marketList = new MarketList(markets, rerun);
    this.#drop = new FileDrop("Drop positions here, as CSV or .xlsx", "book.csv", rerun);
    this.#ladder = new BookLadder(rerun);
    const fills = h("div.part", {}, h("h3", {}, "For rows that lack it"), this.#options.element);
    this.inputs = h("div", {}, h("div.part", {}, this.#drop.element), this.#marketList.element, fills);
    this.element = h("div.view", {}, this.#introduction, this.#summary, this.#ladder.element, this.#trades);
  }

  async take(files) {
    const isMarket = ({ name }) => /\.json$/i.test(name);
    await this.#marketList.take(files.filter(isMarket));
    this.#drop.take(files.filter((file) => !isMarket(file)));
  }

  showFaults(faults) {
    this.#options.showFaults(faults);
  }

  call({ greeks = [], simulation = {} }) {
    const { file, picks } = this.#drop;
    if (!file) return null;
    const [options, markets] = [this.#options.read(), this.#markets.all];
    const settings = { ...(markets.length > 0 && defaultPaths(simulation)), ...simulation };
    const book = { file: { base64: this.#drop.base64, options }, markets, greeks, simulation: settings };
    // Markets are too large for a query string, so with them the file goes inside JSON.
    const sent = markets.length ? { route: "v1/portfolio", body: book } : { route: `v1/portfolio?${query(greeks, settings, options)}`, body: file, accept: "text/csv" };
    return { ...sent, picks, ladder: this.#ladder.call(book) };
  }

  async run({ ladder, ...call }, { signal, report }) {
    const key = JSON.stringify(call);
    if (key !== this.#priced?.key) {
      const onProgress = ({ trades_done, trades_total }) => report(`${count(trades_done)} of ${count(trades_total)} trades`);
      this.#priced = { key, call, name: stem(this.#drop.file), answer: await simulate(call.route, call.body, { signal, onProgress }) };
    }
    const { answer, name } = this.#priced;
    this.#introduction.hidden = true;
    this.element.classList.remove("stale");
    this.#showSummary();
    this.#showTrades();
    await this.#ladder.run(ladder, answer, name, { signal, report });
  }

  #showSummary() {
    const { answer, call, name } = this.#priced;
    const { trades, total } = answer;
    const saves = h("div.buttons", {}, csvSaver(`${name}-priced.csv`, call), button("Download JSON", () => saveJson(`${name}-priced.json`, answer)));
    const priced = `${count(trades.length - total.left_out)} of ${count(trades.length)} trades`;
    const summary = card(
      h("span.headline", {}, total.left_out < trades.length ? plusMinus(total.price) : "No total"),
      saves,
      h("p.note", {}, `The total of ${priced}${total.left_out ? "; the others have errors" : ""}.`),
      totals(total.greeks),
      notices(answer.warnings),
    );
    fill(this.#summary, summary);
  }

  /** Trades that have errors come first, or in a long book they would not be found. */
  #showTrades() {
    const { trades } = this.#priced.answer;
    const keys = [...new Set(trades.flatMap(({ result }) => Object.keys(result?.greeks ?? {})))];
    const ordered = trades.toSorted((a, b) => !a.error - !b.error);
    const header = ["Id", "Quantity", this.#sizing.value ? "Value" : "Price", ...keys.map(quantityLabel)];
    const warned = trades.flatMap(({ id, result }) => (result?.warnings ?? []).map(({ message }) => ({ message: `${id}: ${message}` })));
    const others = warned.length - MOST_WARNINGS;
    const listing = card(
      "Trades",
      controls(this.#sizing),
      pagedTable("Trades", header, ordered, (trade) => row(trade, keys, this.#sizing.value)),
      notices(warned.slice(0, MOST_WARNINGS)),
      others > 0 && h("p.note", {}, `The downloads have ${count(others)} more warnings.`),
    );
    fill(this.#trades, listing);
  }
}

/** A query string can name a method, but not give its settings: the server refuses those at their field. */
function query(greeks, simulation, options) {
  const named = (value) => (Object.keys(value).join() === "name" ? value.name : JSON.stringify(value));
  const text = (value) => (isObject(value) ? named(value) : String(value));
  const entries = Object.entries({ ...(greeks.length > 0 && { greeks }), ...simulation, ...options });
  return new URLSearchParams(entries.map(([name, value]) => [name, text(value)]));
}

function row({ id, quantity, multiplier = 1, result, error }, keys, forPosition) {
  const head = [rowName(String(id)), [plain(quantity), multiplier !== 1 && h("span.error-bar", {}, ` × ${plain(multiplier)}`)]];
  if (error) return [...head, h("td.words.fault", { colspan: keys.length + 1 }, error.map(sentence).join("; "))];
  const units = forPosition ? quantity * multiplier : 1;
  const cell = ({ value, std_error }) => plusMinus({ value: units * value, std_error: Math.abs(units) * std_error });
  return [...head, cell(result.price), ...keys.map((key) => key in result.greeks && cell(result.greeks[key]))];
}

/** A row for each underlying. Greeks with no underlying, such as rho, come last, unless one row can hold them all. */
function totals(greeks) {
  const split = Object.entries(greeks).map(([key, estimate]) => {
    const [greek, ...name] = key.split(".");
    return { greek, name: name.join("."), estimate };
  });
  const underlyings = new Set(split.map(({ name }) => name).filter(Boolean));
  const isEachOnce = new Set(split.map(({ greek }) => greek)).size === split.length;
  if (underlyings.size === 1 && isEachOnce) split.forEach((entry) => ([entry.name] = underlyings));
  const [columns, names] = ["greek", "name"].map((part) => [...new Set(split.map((entry) => entry[part]))]);
  names.sort((a, b) => !a - !b);
  const cell = (name, greek) => split.filter((entry) => entry.name === name && entry.greek === greek).map(({ estimate }) => plusMinus(estimate));
  const rows = names.map((name) => [rowName(name || "Whole book"), ...columns.map((greek) => cell(name, greek))]);
  return rows.length > 0 && table("Total Greeks", ["Underlying", ...columns.map(quantityLabel)], rows);
}

/** The server writes the CSV, so that it is the API's own, with users' text made inert. The seed gives the same digits. */
function csvSaver(name, { route, body }) {
  const saver = button("Download CSV", async () => {
    saver.disabled = true;
    try {
      download(name, await (await post(route, body, { accept: "text/csv" })).blob());
      fill(saver, "Download CSV");
    } catch (error) {
      fill(saver, "Failed: try again").title = error.faults?.map(sentence).join("; ") ?? error.message;
    }
    saver.disabled = false;
  });
  return saver;
}
