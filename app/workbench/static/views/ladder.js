// A whole book over moves of spot and volatility.

import { ApiError, simulate } from "../api.js";
import { Charts, banded, legend } from "../charts.js";
import { button, card, download, fill, h, rowName, table } from "../dom.js";
import { count, notices, plain, plusMinus, quantityLabel, sentence } from "../format.js";
import { Picker, controls, distinctWarnings, repeatable } from "./controls.js";

const CHANGE = ["change", "Change in value"];
const SPOT_STEPS = [1, 2, 5, 10]; // percent
const VOLATILITY_STEPS = [1, 2, 5, 10]; // points
const PATHS = [1024, 4096, 16384, 65536, 262144];
const SERIES = [1, 7, 0]; // of lower, unchanged and higher volatility
const CAVEAT = "Every underlying moves at once, and a surface keeps its volatilities by strike.";

const signed = (shift) => `${shift > 0 ? "+" : ""}${plain(100 * shift, 6)}`;
const spotLabel = (shift) => (shift ? `${signed(shift)}%` : "Now");
const volatilityLabel = (shift) => (shift ? `Vol ${signed(shift)}` : "Vol now");
const shifts = (step, eachSide) => Array.from({ length: 2 * eachSide + 1 }, (_, k) => ((k - eachSide) * step) / 100);

export class BookLadder {
  #figure;
  #spot;
  #volatility;
  #paths;
  #save;
  #saver = button("Download the ladder", () => this.#save());
  #charts = new Charts();
  #legend = h("div");
  #table = h("div.ladder.book");
  #body = h("div.beside", {}, h("div", {}, this.#charts.element, this.#legend), this.#table);
  #notes = h("div");

  constructor(rerun) {
    this.#figure = new Picker("Ladder of", [CHANGE], "change", rerun);
    this.#spot = new Picker("Spot step", SPOT_STEPS.map((step) => [step, `${step}%`]), 5, rerun);
    this.#volatility = new Picker("Volatility step", VOLATILITY_STEPS.map((step) => [step, `${step} point${step > 1 ? "s" : ""}`]), 2, rerun);
    this.#paths = new Picker("Paths a point", PATHS.map((n) => [n, count(n)]), 4096, rerun);
    const settings = controls(this.#figure, this.#spot, this.#volatility, this.#paths);
    this.element = h("div.output", { hidden: true }, card("Spot by volatility", this.#saver, settings, this.#body, this.#notes));
  }

  call(book) {
    const body = { ...repeatable(book), spot_shifts: shifts(this.#spot.value, 3), volatility_shifts: shifts(this.#volatility.value, 1) };
    body.simulation.paths = this.#paths.value;
    return { route: "v1/ladder", body, figure: this.#figure.value };
  }

  /** It follows the book's own `answer`, which stays on show whatever becomes of the ladder. */
  async run({ route, body }, { trades, total, warnings: shown }, name, { signal, report }) {
    this.element.hidden = total.left_out === trades.length;
    if (this.element.hidden) return;
    this.#figure.offer([CHANGE, ...Object.keys(total.greeks).map((key) => [key, quantityLabel(key)])]);
    const key = this.#figure.value;
    const say = (text, style = "note") => fill(this.#notes, h(`p.${style}`, {}, text));
    const onProgress = ({ points_done, points_total }) => report(`Ladder: ${points_done} of ${points_total} points`);
    const onAbort = () => say("The ladder was stopped. Press Run for it.");
    this.#body.hidden = this.#saver.disabled = true;
    say("Pricing the ladder…");
    signal.addEventListener("abort", onAbort);
    try {
      const greeks = key === "change" ? [] : [key.split(".")[0]];
      const { points, warnings } = await simulate(route, { ...body, greeks }, { signal, onProgress });
      const isNew = ({ message }) => !shown.some((each) => each.message === message);
      this.#show({ points, warnings: warnings.filter(isNew) }, key, name);
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      say(error.faults.map(sentence).join("; "), "fault");
    } finally {
      signal.removeEventListener("abort", onAbort);
    }
  }

  #show({ points, warnings }, key, name) {
    const estimateOf = ({ change, total }) => (key === "change" ? change : total?.greeks[key]);
    const title = key === "change" ? CHANGE[1] : quantityLabel(key);
    const curves = [...Map.groupBy(points, (point) => point.volatility_shift)];
    const largest = Math.max(...points.map((point) => Math.abs(estimateOf(point)?.value ?? 0))) || 1;
    const cell = (estimate) => {
      if (!estimate) return h("td.quiet", {}, "not priced");
      const style = `--heat: ${((30 * Math.abs(estimate.value)) / largest).toFixed(1)}%`;
      return h(estimate.value < 0 ? "td.loss" : "td.gain", { style }, plusMinus(estimate));
    };
    const rows = [...Map.groupBy(points, (point) => point.spot_shift)].map(([shift, own]) => [rowName(spotLabel(shift)), ...own.map(estimateOf).map(cell)]);
    fill(this.#table, table("Ladder", ["Spot", ...curves.map(([shift]) => volatilityLabel(shift))], rows));

    const curve = (own, colour) => banded(own.map((point) => point.spot_shift), own.map(estimateOf), colour, { mode: "lines+markers" });
    const draw = (colours) => ({
      traces: curves.flatMap(([, own], index) => curve(own.filter(estimateOf), colours.series[SERIES[index]])),
      layout: { xaxis: { title: "Move of the spot", tickformat: "+.0%", tickvals: curves[0][1].map((point) => point.spot_shift), zeroline: false } },
    });
    this.#body.hidden = this.#saver.disabled = false;
    this.#charts.show([{ caption: title, draw }]);
    fill(this.#legend, legend(...curves.map(([shift], index) => [volatilityLabel(shift), `series-${SERIES[index]}`])));

    const errors = [...new Set(points.flatMap(({ error }) => error ?? []))].map((message) => ({ message: `Not priced: ${message}` }));
    const atPoints = distinctWarnings(points).map(({ message }) => ({ message: `At some points, ${message}` }));
    fill(this.#notes, h("p.note", {}, CAVEAT), notices([...warnings, ...errors.slice(0, 3), ...atPoints]));
    this.#save = () => download(`${name}-ladder.csv`, asCsv(points, key, estimateOf));
  }
}

/** The only text of the user's is a name after a Greek's, as in delta.ACME, so no cell starts as a formula does. */
function asCsv(points, key, estimateOf) {
  const quoted = (text) => `"${text.replaceAll('"', '""')}"`;
  const figures = (estimate) => [estimate?.value, estimate?.std_error];
  const header = ["spot_shift", "volatility_shift", "total", "total_std_error", key, `${key}_std_error`, "trades_left_out"].map(quoted);
  const rows = points.map((point) => [point.spot_shift, point.volatility_shift, ...figures(point.total?.price), ...figures(estimateOf(point)), point.total?.left_out]);
  return new Blob([header, ...rows].map((row) => `${row.join(",")}\r\n`), { type: "text/csv" });
}
