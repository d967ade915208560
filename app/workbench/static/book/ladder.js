// A whole book over moves of spot and volatility.

import { Charts, banded, legend } from "../charts.js";
import { card, fill, h, introduction } from "../dom.js";
import { count, notices, plain, quantityLabel } from "../format.js";
import { Picker, controls, distinctWarnings } from "../views/controls.js";
import { INTRODUCTION } from "./risk.js";
import { csvButton, kindAndName, sheetTable } from "./sheet.js";

const FIGURES = [["change", "Change in value"], ["delta", "Delta"], ["gamma", "Gamma"]];
const STEPS = [1, 2, 5, 10]; // percent of the spot, or points of volatility
const PATHS = [1024, 4096, 16384, 65536, 262144];
const SERIES = [1, 7, 0]; // of lower, unchanged and higher volatility
const CAVEAT = "Every underlying moves at once, and a surface keeps its volatilities by strike. Delta is in units of the underlying, and gamma is its change for a move of 1 in the spot.";

const signed = (shift) => `${shift > 0 ? "+" : ""}${plain(100 * shift, 6)}`;
const spotLabel = (shift) => (shift ? `${signed(shift)}%` : "Now");
const volatilityLabel = (shift) => (shift ? `Vol ${signed(shift)}` : "Vol now");
const shifts = (step, eachSide) => Array.from({ length: 2 * eachSide + 1 }, (_, k) => ((k - eachSide) * step) / 100);

export class LadderView {
  name = "ladder";
  title = "Ladder";
  takes = "book";
  #book;
  #underlying;
  #saver = h("div.output");
  #charts = new Charts();
  #legend = h("div");
  #table = h("div");
  #notes = h("div");

  constructor({ book, rerun }) {
    this.#book = book;
    this.inputs = [book.element];
    this.settings = {
      figure: new Picker("Ladder of", FIGURES, "change", rerun),
      spot: new Picker("Spot step", STEPS.map((step) => [step, `${step}%`]), 5, rerun),
      volatility: new Picker("Volatility step", STEPS.map((step) => [step, `${step} point${step > 1 ? "s" : ""}`]), 2, rerun),
      paths: new Picker("Paths a point", PATHS.map((n) => [n, count(n)]), 4096, rerun),
    };
    const output = h("div.output.below", {}, h("div.beside.ladder", {}, h("div", {}, this.#charts.element, this.#legend), this.#table), this.#notes);
    const ladder = card("Spot by volatility", this.#saver, controls(...Object.values(this.settings)), output);
    this.element = h("div.view", {}, introduction("A book over moves of spot and volatility", INTRODUCTION), ladder);
  }

  showFaults(faults) {
    this.#book.showFaults(faults);
  }

  call() {
    const [book, { figure, spot, volatility, paths }] = [this.#book.read(), this.settings];
    if (!book) return null;
    const axes = { spot_shifts: shifts(spot.value, 3), volatility_shifts: shifts(volatility.value, 1) };
    const body = { ...book, greeks: figure.value === "change" ? [] : [figure.value], simulation: { ...book.simulation, paths: paths.value }, ...axes };
    return { route: "v1/ladder", body, name: this.#book.name };
  }

  async run({ route, body, name }, { signal, report }) {
    const onProgress = ({ points_done, points_total }) => report(`${points_done} of ${points_total} points`);
    const [{ points, warnings }, sent] = await this.#book.simulateUngrouped(route, body, { signal, onProgress });
    const keys = [...new Set(points.flatMap(({ total }) => Object.keys(total?.greeks ?? {})))];
    const draw = () => this.#show(points, (this.#underlying = picker.value), name, keys.length > 1 && picker.element);
    const picker = new Picker("Underlying", keys.map((key) => [key, kindAndName(key)[1]]), this.#underlying, draw);
    draw();
    const errors = [...new Set(points.flatMap(({ error }) => error ?? []))].map((message) => ({ message: `Not priced: ${message}` }));
    const atPoints = distinctWarnings(points).map(({ message }) => ({ message: `At some points, ${message}` }));
    const noGreek = body.greeks.length > 0 && !keys.length && [{ message: `No underlying has a total ${body.greeks[0]}, so this is the change in value.` }];
    fill(this.#notes, h("p.note", {}, CAVEAT), notices([...(noGreek || []), ...warnings, ...errors.slice(0, 3), ...atPoints]));
    return { route, body: sent };
  }

  #show(points, key, name, picker) {
    const estimateOf = ({ change, total }) => (key ? total?.greeks[key] : change);
    const curves = [...Map.groupBy(points, (point) => point.volatility_shift)];
    const rows = [...Map.groupBy(points, (point) => point.spot_shift)].map(([shift, own]) => [spotLabel(shift), ...own.map((point) => estimateOf(point) ?? "not priced")]);
    const caption = key ? quantityLabel(key) : FIGURES[0][1];
    const sheet = { title: key ? `Ladder of ${caption}` : "Ladder", header: ["Spot", ...curves.map(([shift]) => volatilityLabel(shift))], rows };
    fill(this.#table, sheetTable(sheet, { heat: true }));
    fill(this.#saver, h("div.buttons.in-line", {}, picker, csvButton(sheet, name)));

    const curve = (own, colour) => banded(own.map((point) => point.spot_shift), own.map(estimateOf), colour, { mode: "lines+markers" });
    const draw = (colours) => ({
      traces: curves.flatMap(([, own], index) => curve(own.filter(estimateOf), colours.series[SERIES[index]])),
      layout: { xaxis: { title: "Move of the spot", tickformat: "+.0%", tickvals: curves[0][1].map((point) => point.spot_shift), zeroline: false } },
    });
    this.#charts.show([{ caption, draw }]);
    fill(this.#legend, legend(...curves.map(([shift], index) => [volatilityLabel(shift), `series-${SERIES[index]}`])));
  }
}
