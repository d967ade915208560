import { simulate } from "../api.js";
import { Charts, faint, legend } from "../charts.js";
import { card, fill, h } from "../dom.js";
import { count, label, notices, spotLabel } from "../format.js";
import { Picker, controls } from "./controls.js";

const COUNTS = [10, 30, 100, 300];
const SETTINGS = ["seed", "backend", "precision", "scheme", "steps", "crossing"];
const MOST_ASSET_CHARTS = 6;

export class PathsView {
  name = "paths";
  title = "Paths";
  #count;
  #legend = h("div");
  #level = new Charts("tall");
  #assets = new Charts();
  #notes = h("div");

  constructor({ rerun }) {
    this.#count = new Picker("Paths to draw", COUNTS.map((n) => [n, count(n)]), 30, rerun);
    this.settings = { count: this.#count };
    const output = h("div.output", {}, this.#legend, this.#level.element, this.#assets.element, this.#notes);
    this.element = h("div.view", {}, card("Sample paths", controls(this.#count), output));
  }

  call({ contract, market, simulation = {} }) {
    const used = Object.entries(simulation).filter(([name]) => SETTINGS.includes(name));
    return { route: "v1/paths", body: { contract, market, count: this.#count.value, simulation: Object.fromEntries(used) } };
  }

  async run({ route, body }, { signal }) {
    const { times, paths, levels, warnings } = await simulate(route, body, { signal });
    const { standsOut, names } = splitByPayoff(paths.map(({ payoff }) => payoff));
    const marked = paths.filter(({ payoff }) => standsOut(payoff));
    const ordered = [...paths.filter((path) => !marked.includes(path)), ...marked];
    const figure = (caption, track, marks) => ({
      caption,
      draw: (colours) => ({
        traces: ordered.map((path) => line(times, track(path), path.payoff, standsOut(path.payoff), paths.length, colours)),
        layout: { xaxis: { title: "Years from now", range: [0, times.at(-1)] }, yaxis: { zeroline: false }, ...levelLines(marks, colours) },
      }),
    });
    const assets = Object.keys(paths[0].assets ?? {}).slice(0, MOST_ASSET_CHARTS);
    this.#level.show(paths[0].spot ? [figure(spotLabel(body.contract), ({ spot }) => spot, levels)] : []);
    this.#assets.show(assets.map((name) => figure(name, (path) => path.assets[name], {})));
    fill(this.#legend, legend([`${names[0]}: ${marked.length}`], [`${names[1]}: ${paths.length - marked.length}`, "muted"]));
    const note = `Plain draws under the pricing measure, in ${count(times.length - 1)} steps. Another seed gives others.`;
    fill(this.#notes, h("p.note", {}, note), notices(warnings));
  }
}

/** Paths that pay stand out. Where all do, as on a note, it is the fewer of those above the mean and those below. */
function splitByPayoff(payoffs) {
  if (payoffs.includes(0) && payoffs.every((payoff) => payoff >= 0)) {
    return { standsOut: (payoff) => payoff > 0, names: ["Paths that pay", "Paths that do not"] };
  }
  const mean = payoffs.reduce((sum, payoff) => sum + payoff) / payoffs.length;
  const side = payoffs.filter((payoff) => payoff > mean).length > payoffs.length / 2 ? -1 : 1;
  const standsOut = (payoff) => side * (payoff - mean) > 1e-9 * Math.abs(mean);
  return { standsOut, names: [`Paths that pay ${side > 0 ? "more" : "less"} than the mean`, "The others"] };
}

function line(x, y, payoff, standsOut, crowd, colours) {
  const opacity = Math.min(1, (standsOut ? 5 : 2.2) / Math.sqrt(crowd));
  return {
    x,
    y,
    mode: "lines",
    line: { width: standsOut ? 1.3 : 1, color: faint(standsOut ? colours.accent : colours.muted, opacity) },
    hovertemplate: `%{y:.5g} at %{x:.3g}<br>This path pays ${Number(payoff.toPrecision(5))}<extra></extra>`,
  };
}

/** Strikes are dashed, and barriers solid. Levels that coincide share a label. */
function levelLines(levels, colours) {
  const marks = [...Map.groupBy(Object.keys(levels), (name) => levels[name])].map(([y, names]) => {
    const isStrike = names.every((name) => name.endsWith("strike"));
    const text = `${names.map(label).join(", ")} ${Number(y.toPrecision(6))}`;
    return { y, text, color: isStrike ? colours.formula : colours.text, dash: isStrike ? "6px,4px" : "solid" };
  });
  return {
    shapes: marks.map(({ y, color, dash }) => ({ type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line: { color, dash, width: 1.5 } })),
    annotations: marks.map(({ y, text, color }) => ({
      y,
      text,
      x: 1,
      xref: "paper",
      xanchor: "right",
      showarrow: false,
      font: { color, size: 12 },
      bgcolor: colours.surface,
      borderpad: 2,
    })),
  };
}
