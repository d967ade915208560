// What a counterparty may come to owe on a book, through time.

import { Charts, banded, legend } from "../charts.js";
import { card, fill, h, introduction, tiles } from "../dom.js";
import { readList, readNumber } from "../form/inputs.js";
import { OptionsForm, typed } from "../form/options.js";
import { label, notices, percent, plain } from "../format.js";
import { timeLabel } from "./risk.js";
import { csvButton, sheetTable, tile } from "./sheet.js";

const INTRODUCTION =
  "Drop one counterparty's trades, all on one market. This view gives the exposure to it on each date, with or without " +
  "collateral, and with a hazard rate the CVA.";
const TIMES = "1M, 2M, 3M, 6M, 9M, 1Y";
const SERIES = { potential_exposure: 0, expected_exposure: 1, expected_value: 7, expected_negative_exposure: 2 };
const CAVEAT = "The book is one netting set, and all is risk-neutral. The expected figures are discounted to today, and the potential exposure is not.";

export class ExposureView {
  name = "exposure";
  title = "Exposure";
  takes = "book";
  #book;
  #terms = new OptionsForm({
    times: { ...typed(TIMES, "Tenors, dates or years."), wide: true },
    quantile: typed("95%", "Of the potential exposure."),
    hazard_rate: typed("none", "The counterparty's yearly rate of default, for the CVA."),
    recovery: typed("40%"),
    threshold: typed("no collateral", "We hold whatever the value exceeds this by."),
    margin_period: typed("0", "How long before that was, such as 10D."),
  });
  #head = h("div");
  #charts = new Charts("large");
  #legend = h("div");
  #rest = h("div");
  #table = h("div.output");

  constructor({ book }) {
    this.#book = book;
    book.remember("exposure", this.#terms);
    this.inputs = [book.element, h("div.part", {}, h("h3", {}, "Profile"), this.#terms.element)];
    const profile = card("Exposure through time", null, this.#head, this.#legend, this.#charts.element, this.#rest);
    this.element = h("div.view", {}, introduction("From positions to exposure", INTRODUCTION), h("div.output", {}, profile), this.#table);
  }

  showFaults(faults) {
    this.#book.showFaults(faults);
    this.#terms.showFaults(faults.map(({ loc, msg }) => ({ loc: ["collateral", "counterparty"].includes(loc[0]) ? loc.slice(1) : loc, msg })));
  }

  call() {
    const book = this.#book.read();
    if (!book) return null;
    const { times = TIMES, ...typed } = this.#terms.read();
    const given = (...names) => Object.fromEntries(names.filter((name) => name in typed).map((name) => [name, readNumber(typed[name])]));
    const parts = Object.entries({ collateral: given("threshold", "margin_period"), counterparty: given("hazard_rate", "recovery") });
    const body = { ...book, times: readList(times), ...given("quantile"), ...Object.fromEntries(parts.filter(([, part]) => Object.keys(part).length)) };
    return { route: "v1/exposure", body, name: this.#book.name };
  }

  async run({ route, body, name }, { signal, report }) {
    const onProgress = ({ stage, share_done }) => stage && report(`${label(stage)}: ${percent(share_done, 0)}`);
    const [{ profile, cva, quantile, currency, warnings }, sent] = await this.#book.simulateUngrouped(route, body, { signal, onProgress });
    const keys = Object.keys(SERIES);
    const dates = body.times.map(timeLabel);
    const sheet = { title: "Profile", header: ["Date", ...keys.map(label)], rows: profile.map((point, index) => [dates[index], ...keys.map((key) => point[key])]) };
    const peak = (key) => {
      const highest = profile.reduce((most, point) => (point[key].value > most[key].value ? point : most));
      return tile(`Peak ${label(key).toLowerCase()}, at ${dates[profile.indexOf(highest)]}`, highest[key]);
    };
    const draw = (colours) => ({
      traces: keys.flatMap((key) => banded(profile.map(({ time }) => time), profile.map((point) => point[key]), colours.series[SERIES[key]], { mode: "lines+markers" })),
      layout: { xaxis: { title: "Years from now", rangemode: "tozero", zeroline: false } },
    });
    fill(this.#head, tiles([cva && tile("CVA", cva), peak("potential_exposure"), peak("expected_exposure")]));
    fill(this.#legend, legend(...keys.map((key) => [label(key), `series-${SERIES[key]}`])));
    this.#charts.show([{ caption: `Exposure of ${name}${currency ? `, in ${currency}` : ""}`, draw }]);
    fill(this.#rest, h("p.note", {}, `${CAVEAT} It is the ${plain(100 * quantile)}% quantile.`), notices(warnings));
    fill(this.#table, card(sheet.title, csvButton(sheet, name), sheetTable(sheet)));
    return { route, body: sent };
  }
}
