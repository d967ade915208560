// A calibration's expiries, and for the chosen one its quotes beside the fitted smile.

import { Charts, legend } from "../charts.js";
import { button, card, fill, h, rowName, table } from "../dom.js";
import { count, expiryLabel, label } from "../format.js";

const SERIES = { call: 1, put: 2, null: 3 };
const SIDE_STEP = 0.004; // of the chart's width, so that a call does not hide the put at its strike
const isUsed = (quote) => !quote.left_out;
const hasSpread = (quote) => quote.ask_volatility !== null;

export class Smiles {
  #market;
  #expiries = [];
  #chosen;
  #title = h("span");
  #earlier = button("‹", () => this.#choose(this.#chosen - 1), { "aria-label": "Earlier expiry" });
  #later = button("›", () => this.#choose(this.#chosen + 1), { "aria-label": "Later expiry" });
  #legend = h("div");
  #charts = new Charts("smile");
  #list = h("div.expiries");
  element = card(
    this.#title,
    h("div.buttons", {}, this.#earlier, this.#later),
    h("div.beside", {}, h("div", {}, this.#charts.element, this.#legend), this.#list),
  );

  constructor() {
    this.element.hidden = true;
  }

  /** Another fit of the same chain stays on its expiry. A new one opens on the first of a month or more. */
  show({ market, quotes }) {
    const before = this.#expiries[this.#chosen]?.[0];
    const live = quotes.filter(({ fitted_volatility }) => fitted_volatility !== null).sort((a, b) => a.expiry - b.expiry || a.strike - b.strike);
    this.#market = market;
    this.#expiries = [...Map.groupBy(live, ({ expiry }) => expiry)];
    const rows = this.#expiries.map(([expiry, own], index) => [
      rowName(button(expiryLabel(expiry, market), () => this.#choose(index), { class: "link" })),
      `${count(own.filter(isUsed).length)} of ${count(own.length)}`,
      rmsError(own.filter(isUsed)),
    ]);
    fill(this.#list, table("Expiries", ["Expiry", "Used", "Rms error"], rows));
    this.element.hidden = false;
    const years = this.#expiries.map(([expiry]) => expiry);
    this.#choose(years.includes(before) ? years.indexOf(before) : Math.max(years.findIndex((expiry) => expiry >= 1 / 12), 0));
  }

  #choose(index) {
    const [expiry, quotes] = this.#expiries[(this.#chosen = index)];
    fill(this.#title, `Smile of ${expiryLabel(expiry, this.#market)}`);
    this.#earlier.disabled = index === 0;
    this.#later.disabled = index === this.#expiries.length - 1;
    const rows = this.#list.querySelectorAll("tbody tr");
    rows.forEach((row, place) => (row.ariaCurrent = place === index));
    const scroller = this.#list.firstChild;
    const top = rows[index].offsetTop - scroller.scrollTop;
    if (top < rows[0].offsetTop || top > scroller.clientHeight - rows[index].offsetHeight) scroller.scrollTop += top - scroller.clientHeight / 2;

    const shown = withinUsedStrikes(quotes);
    this.#charts.show([
      { caption: "Implied volatility, %", draw: (colours) => figure(shown, colours, () => 0) },
      { caption: "Quotes less the fit, in points", draw: (colours) => figure(shown, colours, (quote) => quote.fitted_volatility, "Strike") },
    ]);
    const hasSpreads = shown.some(hasSpread);
    const kind = (option) => [`${option ? `${label(option)}s` : "Quotes"}${hasSpreads ? ", bid to ask" : ""}`, `${hasSpreads ? "spread" : "dots"} series-${SERIES[option]}`];
    const kinds = [...new Set(shown.filter(isUsed).map(({ option }) => option))].sort().map(kind);
    fill(this.#legend, legend(["Fitted"], ...kinds, shown.some(({ left_out, volatility }) => left_out && volatility !== null) && ["Left out", "cross"]));
  }
}

function rmsError(quotes) {
  const squares = quotes.map((quote) => (quote.fitted_volatility - quote.volatility) ** 2);
  return quotes.length > 0 && (100 * Math.sqrt(squares.reduce((sum, square) => sum + square) / quotes.length)).toFixed(2);
}

/** Beyond them the fit is a guess, and worthless quotes would squeeze the others into a corner. */
function withinUsedStrikes(quotes) {
  const [first, last] = [quotes.find(isUsed), quotes.findLast(isUsed)];
  return first ? quotes.filter(({ strike }) => strike >= first.strike && strike <= last.strike) : quotes;
}

/** Every volatility is drawn less `origin(quote)`. */
function figure(quotes, colours, origin, title) {
  const gap = SIDE_STEP * (quotes.at(-1).strike - quotes[0].strike);
  const x = ({ strike, option }) => strike + (option ? { call: gap, put: -gap }[option] : 0);
  const y = (quote, field) => (quote[field] === null ? null : 100 * (quote[field] - origin(quote)));
  const trace = (name, own, field, settings) => ({
    name,
    x: own.map(x),
    y: own.map((quote) => y(quote, field)),
    customdata: own.map(({ strike }) => strike),
    mode: "markers",
    hovertemplate: `${name} at %{customdata:,~r}: %{y:.2f}<extra></extra>`,
    ...settings,
  });
  const strikes = [...new Map(quotes.map((quote) => [quote.strike, { ...quote, option: null }])).values()];
  const line = { color: colours.accent, width: 2, shape: "spline" };
  const fit = trace("Fitted", strikes, "fitted_volatility", { mode: strikes.length > 1 ? "lines" : "markers", line });
  const used = [...Map.groupBy(quotes.filter(isUsed), ({ option }) => option)].flatMap(([option, own]) => {
    const [color, kind] = [colours.series[SERIES[option]], label(option ?? "quote")];
    const marker = (symbol) => ({ marker: { color, symbol, size: 6 } });
    const spreads = own.filter(hasSpread);
    const bars = {
      x: spreads.flatMap((quote) => [x(quote), x(quote), null]),
      y: spreads.flatMap((quote) => [y(quote, "bid_volatility"), y(quote, "ask_volatility"), null]),
      mode: "lines",
      line: { color, width: 1 },
      hoverinfo: "skip",
    };
    return [
      bars,
      trace(`${kind} bid`, spreads, "bid_volatility", marker("triangle-up")),
      trace(`${kind} ask`, spreads, "ask_volatility", marker("triangle-down")),
      trace(kind, own.filter((quote) => !hasSpread(quote)), "volatility", marker("circle")),
    ];
  });
  const cross = { symbol: "x-thin", size: 6, line: { color: colours.muted, width: 1.2 } };
  const left = trace("Left out", quotes.filter(({ left_out }) => left_out), "volatility", { marker: cross });
  const yaxis = { range: rangeOf([fit, ...used]), zeroline: false, nticks: 7 };
  return { traces: [fit, ...used, left], layout: { xaxis: { title, tickformat: ",~r" }, yaxis } };
}

/** A quote that was left out may be wild, so it does not set the scale. */
function rangeOf(traces) {
  const values = traces.flatMap(({ y }) => y).filter((value) => value !== null);
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const margin = Math.max(0.08 * (high - low), 0.01);
  return [low - margin, high + margin];
}
