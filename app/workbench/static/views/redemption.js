// How a note may end: called on one of its dates, or repaid at expiry, in full or at a loss.

import { Charts, faint, legend } from "../charts.js";
import { card, fill, h, rowName, table, tiles } from "../dom.js";
import { day, deskFigure, plain, plusMinus, rounded, roundedError } from "../format.js";

const CAVEAT = "These chances are risk-neutral: they show what the price is made of, and forecast nothing.";
const MOST_TICKS = 6;

export class Redemption {
  #figures = h("div");
  #charts = new Charts();
  #table = h("div");
  #calls = h("div.beside.calls", {}, h("div", {}, this.#charts.element, legend(["On that date", "bar"], ["By then", "muted"])), this.#table);
  element = h("div.output", { hidden: true }, card("How it may end", null, this.#figures, this.#calls, h("p.note", {}, CAVEAT)));

  show(redemption) {
    this.element.hidden = !redemption;
    if (!redemption) return;
    const { called, called_by: byThen, times, dates, loss, repaid_at_expiry: inFull, expected_life: life } = redemption;
    const ever = byThen.at(-1) ?? { value: 0, std_error: 0 };
    const chance = (title, estimate) => [title, ...inPercent(estimate)];
    const span = deskFigure(life);
    const years = ["Expected life", `${span.value} years`, span.showsError && `± ${span.error}`];
    fill(this.#figures, tiles([chance("Called", ever), chance("Repaid in full at expiry", inFull), chance("Chance of loss", loss), years]));

    this.#calls.hidden = !ever.value && !ever.std_error;
    const names = dates?.map(day) ?? times.map((time) => `${plain(time, 4)} years`);
    const cell = (estimate) => (estimate.value || estimate.std_error ? plusMinus(scaled(estimate)) : h("td.quiet", {}, "no call"));
    const rows = called.map((estimate, index) => [rowName(names[index]), cell(estimate), cell(byThen[index])]);
    fill(this.#table, table("Chance of a call", ["Observation", "On that date, %", "By then, %"], rows));
    this.#charts.show([{ caption: "Chance of a call, %", draw: (colours) => figure(dates ?? times, called, byThen, colours) }]);
  }
}

const scaled = ({ value, std_error }) => ({ value: 100 * value, std_error: 100 * std_error });

function inPercent(estimate) {
  const { value, std_error } = scaled(estimate);
  return [`${rounded(value, std_error)}%`, `± ${roundedError(std_error)}`];
}

function figure(x, called, byThen, colours) {
  const y = (estimates) => estimates.map(({ value }) => 100 * value);
  const hovertemplate = "%{x}: %{y:.2f}%<extra></extra>";
  const bars = { x, y: y(called), type: "bar", marker: { color: faint(colours.accent, 0.9) }, hovertemplate };
  const line = { x, y: y(byThen), mode: "lines+markers", line: { color: colours.muted, width: 1.5 }, marker: { size: 4 }, hovertemplate };
  const tickvals = x.filter((_, index) => index % Math.ceil(x.length / MOST_TICKS) === 0);
  const scale = typeof x[0] === "string" ? { type: "date", tickformat: "%b<br>%Y", hoverformat: "%-d %b %Y" } : { type: "linear", title: "Years from now", tickformat: ".3~r" };
  return { traces: [bars, line], layout: { xaxis: { ...scale, tickvals, showgrid: false }, yaxis: { rangemode: "tozero" } } };
}
