import { ApiError, simulate } from "../api.js";
import { button, card, fill, h, introduction, pagedTable, rowName, saveJson, tiles } from "../dom.js";
import { FILE_OPTIONS, OptionsForm, asQuestions, chosen, typed } from "../form/options.js";
import { count, day, expiryLabel, label, notices, percent, plain } from "../format.js";
import { FileList, asFile, stem } from "../kept/file-list.js";
import { remark } from "../messages.js";
import { Picker, controls } from "./controls.js";
import { Smiles } from "./smiles.js";

const IN_FILE = "from the file";
const FITTED = "from the quotes";
const SELDOM = {
  dividend_yield: typed(FITTED, "For FX, the foreign rate."),
  expiry: typed(IN_FILE, "For a file of one expiry that it does not name."),
  option: chosen(["call", "put"], "From the file", "For a file of one kind that does not say which."),
  sheet: typed("all", "The one sheet of a workbook to read."),
  mixing: typed("1", "For stochastic-local volatility."),
  delta: chosen(["spot", "forward"], "Default", "For FX quotes by delta."),
  butterfly: chosen(["smile", "market"], "Default", "For FX quotes by delta."),
  premium_unit: chosen(["cash", "coin"], "From the file"),
  currency: typed(null, "Such as USD."),
  premium_adjusted: { type: "boolean", default: false },
  future: { type: "boolean", default: false, description: "The spot is a futures price." },
  ...FILE_OPTIONS,
};
const INTRODUCTION =
  "Drop a chain as it was downloaded, with a row for each option or for each strike. A market is fitted to its bids and " +
  "asks, and can then price any contract, or the rows of a book. The chain and its market are kept in this browser.";

export class ChainView {
  name = "chain";
  title = "Chain";
  failure = "Not fitted";
  takes = "chain";
  #desk;
  #files;
  #options;
  #untried = new Set(); // the names of chains that were dropped together
  #summary = h("div.output");
  #smiles = new Smiles();
  #leftOut = h("div.output");
  element = h("div.view", {}, introduction("From quotes to a market", INTRODUCTION), this.#summary, h("div.output", {}, this.#smiles.element), this.#leftOut);

  constructor(desk) {
    const { model, exercise } = desk.definitions.CalibrationRequest.properties;
    const common = {
      model,
      exercise: chosen(exercise.enum, "From the file", exercise.description),
      spot: typed(IN_FILE),
      valuation_date: typed(IN_FILE, "YYYY-MM-DD"),
      rate: typed(FITTED),
      name: typed(IN_FILE, "The underlying, by which a book's rows find this market."),
    };
    this.#desk = desk;
    this.#options = new OptionsForm(common, SELDOM);
    const invitation = "Drop option chains here, as CSV or .xlsx";
    this.#files = new FileList(desk, desk.chains, { title: "Chains", invitation, sample: () => "chain.csv", onChoose: ({ options }) => this.#options.load(options) });
    this.inputs = [h("div", {}, this.#files.element, h("div.part", {}, this.#options.element))];
  }

  /** One chain's spot or date must not be taken for the next one's. What was typed since its fit is for the next, if it comes alone. */
  take(files) {
    const isForNext = ([name, value]) => name === "model" || (files.length === 1 && value !== this.#files.chosen?.options[name]);
    const options = Object.fromEntries(Object.entries(this.#options.read()).filter(isForNext));
    for (const file of files) {
      this.#files.add(file, { options });
      this.#untried.add(this.#files.chosen.name);
    }
  }

  showFaults(faults) {
    this.#options.showFaults(faults);
  }

  call() {
    const [chain, options] = [this.#files.chosen, this.#options.read()];
    return chain ? { route: routeWith(options), body: new File([], chain.fileName), name: chain.name, id: chain.id, options } : null;
  }

  async run({ name, options }, run) {
    for (const other of [...this.#untried].filter((each) => each !== name).map((each) => this.#desk.chains.get(each)).filter(Boolean)) {
      await this.#fit(other, run).catch((error) => {
        if (!(error instanceof ApiError)) throw error;
        remark(`${other.name} is kept, but not fitted: ${error.faults[0].msg.split(";")[0]}. Choose it in the list to go on.`);
      });
    }
    this.#files.update({ options });
    const chain = this.#files.chosen;
    const answer = await this.#fit(chain, run);
    this.#showSummary(answer, chain);
    this.#smiles.show(answer);
    this.#showLeftOut(answer);
  }

  /** A fit is kept with its chain, so looking at it again neither takes time nor brings back a market that was removed. */
  async #fit(chain, { signal, report }) {
    const [route, isNew] = [routeWith(chain.options), this.#untried.has(chain.name)];
    const isFitted = chain.fit?.route === route;
    const onProgress = ({ stage, share_done }) => report(`${chain.name}, ${label(stage).toLowerCase()}: ${percent(share_done, 0)}`);
    try {
      const answer = isFitted ? chain.fit.answer : await simulate(route, asFile(chain), { signal, onProgress });
      if (!isFitted) this.#files.update({ fit: { route, answer } }, chain.name);
      if (!isFitted || isNew) this.#desk.markets.keep(answer.market, stem(chain));
      return answer;
    } catch (error) {
      if (error instanceof ApiError) error.faults = asQuestions(error.faults);
      throw error;
    } finally {
      if (!signal.aborted) this.#untried.delete(chain.name);
    }
  }

  #showSummary({ market, quotes, fit, warnings }, file) {
    const when = market.valuation_date && ` on ${day(market.valuation_date)}`;
    const title = h("span.subject", {}, market.name ?? stem(file), h("span.note", {}, `at ${plain(market.spot)}`, when));
    const actions = h(
      "div.buttons",
      {},
      button("Save the market", () => saveJson(`${stem(file)}-market.json`, market)),
      button("Price on this market", () => this.#desk.priceOn(market), { class: "primary" }),
    );
    const points = (error) => [(100 * error).toFixed(2), "points"];
    const figures = tiles([
      ["Quotes used", count(fit.used), `of ${count(quotes.length)}`],
      fit.share_inside_spread !== null && ["Inside the spread", percent(fit.share_inside_spread)],
      ["Volatility error, rms", ...points(fit.rms_volatility_error)],
      ["Largest error", ...points(fit.max_volatility_error)],
    ]);
    const use = `In Book it can serve the rows named ${market.name ?? stem(file)}.`;
    fill(this.#summary, card(title, actions, figures, h("p.note", {}, `${fitted(market)} ${use}`), notices(warnings)));
  }

  #showLeftOut({ market, quotes }) {
    const left = quotes.filter(({ left_out }) => left_out);
    const byReason = [...Map.groupBy(left, ({ left_out }) => left_out.split(":")[0])].sort((a, b) => b[1].length - a[1].length);
    const choices = [["every reason", left], ...byReason].map(([reason, own]) => [own, `${label(reason)} (${count(own.length)})`]);
    const row = (quote) => [
      rowName(quote.row),
      quote.expiry !== null && expiryLabel(quote.expiry, market),
      plain(quote.strike),
      quote.option && label(quote.option),
      plain(quote.bid),
      plain(quote.ask),
      h("td.words", {}, quote.left_out),
    ];
    const listing = h("div.left-out");
    const list = () => fill(listing, pagedTable("Quotes left out", ["Row", "Expiry", "Strike", "Option", "Bid", "Ask", "Reason"], reasons.value, row));
    const reasons = new Picker("Reason", choices, left, list);
    fill(this.#leftOut, left.length > 0 && card("Quotes left out", controls(reasons), list()));
  }
}

const routeWith = (options) => `v1/calibrate?${new URLSearchParams(options)}`;

/** The curves at their last date, and a model's few parameters. */
function fitted({ rate = 0, dividend_yield: yields = 0, volatility, jumps }) {
  const level = (curve) => (curve.times ? `${percent(curve.values.at(-1), 2)} to ${plain(curve.times.at(-1), 3)} years` : percent(curve, 2));
  const numbers = ({ type, ...parameters }) => Object.entries(parameters).map(([name, value]) => `${name} ${plain(value, 4)}`).join(", ");
  const heston = volatility.type === "heston" ? volatility : volatility.heston;
  const parts = [`Rate ${level(rate)}, dividend yield ${level(yields)}.`, heston && `Heston: ${numbers(heston)}.`, jumps && `Jumps: ${numbers(jumps)}.`];
  return parts.filter(Boolean).join(" ");
}
