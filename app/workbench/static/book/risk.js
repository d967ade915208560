// A book's risk. Every figure is the server's own: nothing is added up or scaled here.

import { ApiError, simulate } from "../api.js";
import { button, card, fill, h, introduction, saveJson, tiles } from "../dom.js";
import { readList } from "../form/inputs.js";
import { OptionsForm, typed } from "../form/options.js";
import { count, label, notices, percent, plain, sentence } from "../format.js";
import { Picker } from "../views/controls.js";
import { Scenarios } from "./scenarios.js";
import { csvButton, kindAndName, sheetTable, tile } from "./sheet.js";

export const INTRODUCTION =
  "Drop a broker's export, or a file with a trade on each row. Rows take their market from their own columns, or by " +
  "name from a chain that you have fitted. The book is kept in this browser.";
const KINDS = ["value", "delta", "cash_delta", "cash_gamma", "vega", "theta", "rho", "dividend", "correlation"];
const UNITS = "Figures are of the position. Delta is in units, cash gamma for a move of 1%, vega and correlation for a point, theta for a day, and rho and dividend for a basis point.";
const BUCKETS = { times: "1M, 3M, 6M, 1Y, 2Y", moneyness: "80%, 90%, 95%, 100%, 105%, 110%, 120%" };
const PARTS = { time: "Time and cash", spot: "Spot", volatility: "Volatility", rate: "Rates", dividends: "Dividends", other: "Other", total: "Total" };
const NO_EARLIER = "Drop an earlier day's chain too, or mark a kept market as Earlier day. The profit since then is split here into time, spot, volatility and rates.";
const HEAT = "Vega by expiry and strike";
const MOST_WARNINGS = 20;

export class RiskView {
  name = "book";
  title = "Book";
  takes = "book";
  #book;
  #markets;
  #report;
  #scenarios;
  #heatOf;
  #summary = h("div.output");
  #vega = h("div.output");
  #since = h("div.output");
  #details = h("div.output");

  constructor({ book, markets, rerun, definitions }) {
    [this.#book, this.#markets] = [book, markets];
    this.#report = new OptionsForm({
      group_by: typed("such as desk", "A column of the file, or a key of the trades' tags."),
      smile: definitions.RiskRequest.properties.smile,
      bucket_expiries: { ...typed(BUCKETS.times), wide: true },
      bucket_strikes: { ...typed(BUCKETS.moneyness, "Over today's spot."), wide: true },
    });
    this.#scenarios = new Scenarios(rerun);
    book.remember("report", this.#report);
    book.remember("scenarios", this.#scenarios);
    this.inputs = [book.element, h("div.part", {}, h("h3", {}, "Report"), this.#report.element)];
    const pair = h("div.pair", {}, this.#vega, this.#since);
    this.element = h("div.view", {}, introduction("From positions to risk", INTRODUCTION), this.#summary, pair, this.#scenarios.element, this.#details);
  }

  showFaults(faults) {
    const fields = { times: "bucket_expiries", moneyness: "bucket_strikes" };
    this.#book.showFaults(faults);
    this.#report.showFaults(faults.map(({ loc, msg }) => ({ loc: loc[0] === "buckets" ? [fields[loc[1] ?? "times"]] : loc, msg })));
    this.#scenarios.showFaults(faults);
  }

  call() {
    const book = this.#book.read();
    if (!book) return null;
    const { bucket_expiries: times = BUCKETS.times, bucket_strikes: moneyness = BUCKETS.moneyness, ...report } = this.#report.read();
    const earlier = this.#markets.inRole("earlier");
    const previous = earlier.length > 0 && { previous: earlier.map(({ market }) => market) };
    const body = { ...book, ...report, buckets: { times: readList(times), moneyness: readList(moneyness) }, scenarios: this.#scenarios.sent, ...previous };
    return { route: "v1/risk", body, name: this.#book.name, since: earlier.map(({ name }) => name) };
  }

  /** Earlier markets that do not match the book cost it only the change since then. */
  async run(call, { signal, report }) {
    const onProgress = ({ stage, share_done }) => report(`${label(stage)}: ${percent(share_done, 0)}`);
    let { body } = call;
    let whyNoChange;
    const answer = await simulate(call.route, body, { signal, onProgress }).catch((error) => {
      if (!(error instanceof ApiError && error.faults[0].loc[0] === "previous")) throw error;
      const { previous, ...rest } = body;
      [body, whyNoChange] = [rest, `The earlier markets do not serve this book: ${error.faults[0].msg.replace("; send", "; mark")}.`];
      return simulate(call.route, body, { signal, onProgress });
    });
    this.#showSummary(answer, call.name);
    this.#showVega(answer, call);
    this.#showSince(answer, call, whyNoChange);
    this.#scenarios.show(answer.scenarios, call.name);
    this.#showDetails(answer, call);
    return { ...call, body };
  }

  #showSummary(answer, name) {
    const { trades, total, explain, scenarios, currency } = answer;
    const priced = trades.filter(({ figures }) => figures).length;
    const sheet = figureSheet("Totals", [], [{ labels: [], figures: total }], "Whole book");
    const worst = scenarios.filter(({ change }) => change).sort((a, b) => a.change.value - b.change.value)[0];
    const title = h("span.subject", {}, name, h("span.note", {}, `${count(priced)} of ${count(trades.length)} trades${priced < trades.length ? "; the others have errors" : ""}`));
    const saves = h("div.buttons", {}, priced > 0 && csvButton(sheet, name), button("JSON", () => saveJson(`${name}-risk.json`, answer), { class: "small", "aria-label": "Download JSON" }));
    const figures = priced > 0 && [
      tiles([
        tile(currency ? `Value, ${currency}` : "Value", total.value),
        explain?.total && tile("Since the earlier day", explain.total),
        total.theta && tile("Theta for a day", total.theta),
        worst && tile(`Worst scenario: ${worst.name}`, worst.change),
      ]),
      sheetTable(sheet),
      h("p.note", {}, UNITS),
    ];
    fill(this.#summary, card(title, saves, figures, notices(answer.warnings)));
  }

  #showVega({ buckets, bucket_places: places }, { body, name }) {
    const keys = Object.keys(buckets ?? {}).filter((key) => kindAndName(key)[0] === "vega");
    if (!keys.length) return void fill(this.#vega, card(HEAT, null, h("p.note", {}, "No trade has its vega in buckets.")));
    const [map, saver] = [h("div"), h("div")];
    const draw = () => {
      const key = (this.#heatOf = picker.value);
      const header = ["Expiry", ...places.moneyness.map((moneyness) => `${plain(100 * moneyness, 6)}%`)];
      const rows = buckets[key].map((cells, index) => [timeLabel(body.buckets.times[index]), ...cells]);
      const sheet = { title: ["Vega", kindAndName(key)[1]].join(" ").trim(), header, rows };
      fill(map, sheetTable(sheet, { heat: true }));
      fill(saver, csvButton(sheet, name));
    };
    const picker = new Picker("Vega of", keys.map((key) => [key, kindAndName(key)[1] || "the underlying"]), this.#heatOf, draw);
    draw();
    const note = h("p.note", {}, "For a point of implied volatility, with strikes over today's spot. Blue is long, and red is short.");
    fill(this.#vega, card(keys.length > 1 ? HEAT : [HEAT, kindAndName(keys[0])[1]].filter(Boolean).join(": "), h("div.buttons.in-line", {}, keys.length > 1 && picker.element, saver), map, note));
  }

  #showSince({ explain }, { name, since }, whyNot) {
    const title = "Since the earlier day";
    if (!explain?.total) return void fill(this.#since, card(title, null, h(whyNot ? "p.fault" : "p.note", {}, whyNot ?? NO_EARLIER)));
    const sheet = { title, header: ["From", "Profit"], rows: Object.keys(PARTS).filter((part) => explain[part]).map((part) => [PARTS[part], explain[part]]) };
    const note = h("p.note", {}, `Today's positions, since ${since.join("; ")}.`);
    fill(this.#since, card(title, csvButton(sheet, name), h("div.summed", {}, sheetTable(sheet, { heat: true })), note));
  }

  /** Trades that have errors come first, or in a long book they would not be found. */
  #showDetails({ trades, groups, buckets }, { body, name }) {
    const isGrouped = Object.keys(groups).length > 0;
    const groupLabel = (group) => (group === "" ? "(none)" : group);
    const position = ({ id, group, figures, error }) => ({ labels: [String(id), ...(isGrouped ? [groupLabel(group)] : [])], figures, error });
    const byGroup = figureSheet("Groups", [body.group_by], Object.entries(groups).map(([group, figures]) => ({ labels: [groupLabel(group)], figures })));
    const byTrade = figureSheet("Trades", ["Id", ...(isGrouped ? [body.group_by] : [])], trades.toSorted((a, b) => !a.error - !b.error).map(position));
    const curves = Object.keys(buckets ?? {}).filter((key) => kindAndName(key)[0] !== "vega");
    const byTime = {
      title: "Rates and dividends",
      header: ["Figure", ...body.buckets.times.map(timeLabel)],
      rows: curves.map((key) => [kindAndName(key).map((part, at) => (at ? part : label(part))).join(" ").trim(), ...buckets[key]]),
    };
    const warned = trades.flatMap(({ id, warnings }) => warnings.map(({ message }) => ({ message: `${id}: ${message}` })));
    const others = warned.length > MOST_WARNINGS && h("p.note", {}, `The JSON has ${count(warned.length - MOST_WARNINGS)} more warnings.`);
    const shown = (sheet, ...notes) => sheet.rows.length > 0 && card(sheet.title, csvButton(sheet, name), sheetTable(sheet), notes);
    fill(this.#details, shown(byGroup), shown(byTrade, notices(warned.slice(0, MOST_WARNINGS)), others), shown(byTime, h("p.note", {}, "For a basis point, by time.")));
  }
}

export const timeLabel = (time) => (typeof time === "number" ? `${plain(time)} years` : time);

/** What belongs to no asset has a row of its own, unless there is one asset, whose row then has everything. */
function byUnderlying(figures) {
  const rows = new Map([["", {}]]);
  for (const [key, estimate] of Object.entries(figures)) {
    const [kind, name] = kindAndName(key);
    rows.set(name, { ...rows.get(name), [kind]: estimate });
  }
  const [[, shared], only, ...others] = rows;
  return only && !others.length && !shared.delta ? [[only[0], { ...shared, ...only[1] }]] : [...rows];
}

/** Each entry is { labels, figures }, or has an `error`. `whole` names the row of what belongs to no asset. */
function figureSheet(title, headings, entries, whole = "") {
  const used = new Set(entries.flatMap(({ figures }) => Object.keys(figures ?? {}).map((key) => kindAndName(key)[0])));
  const kinds = KINDS.filter((kind) => used.has(kind));
  const rows = entries.flatMap(({ labels, figures, error }) =>
    error ? [[...labels, { error: error.map(sentence).join("; ") }]] : byUnderlying(figures).map(([name, own]) => [...labels, name || whole, ...kinds.map((kind) => own[kind])]),
  );
  return { title, header: [...headings, "Underlying", ...kinds.map(label)], rows };
}
