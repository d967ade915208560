import { ApiError, simulate } from "../api.js";
import { Charts, MOST_CHARTS, bandKey, banded, dashed, legend } from "../charts.js";
import { card, fill, h, rowName, table } from "../dom.js";
import { count, duration, estimatesOf, formulasOf, interval, label, notices, plusMinus, quantityLabel, rounded } from "../format.js";
import { Redemption } from "./redemption.js";

const DEFAULT_PATHS = 2 ** 20;
const FIRST_PREVIEW = 1024;
const SLOW_PREVIEW_SECONDS = 0.1;
const ENGINES = { formula: "By formula", pde: "By finite differences" };

export class PriceView {
  name = "price";
  title = "Price";
  #charts = new Charts();
  #summary = h("div.output");
  #legend = h("div");
  #plotted = card("As the paths add up", this.#legend, this.#charts.element);
  #extras = h("div.output");
  #redemption = new Redemption();
  element = h("div.view", {}, this.#summary, this.#redemption.element, h("div.output", {}, this.#plotted), this.#extras);

  constructor() {
    this.#plotted.hidden = true;
  }

  call(request) {
    return { route: "v1/price", body: request };
  }

  async run({ route, body }, { signal, report, reveal }) {
    const confidence = parseConfidence(body.simulation?.confidence);
    let points = [];
    let formula = null;
    const show = (paths, figures, finished = false) => {
      formula = figures.closed_form ?? formula;
      points = [...points.filter((point) => point.paths < paths), { paths, estimates: estimatesOf(figures) }];
      reveal();
      this.#showTable(figures, formula, finished ? figures.simulation.confidence : confidence, paths, finished);
      if (paths) this.#showCharts(points, formula, confidence);
      else this.#plotted.hidden = true;
    };
    for await (const answer of previews(route, body, signal)) show(answer.simulation.paths, answer);
    const onProgress = (progress) => {
      if (points.length && progress.paths_done <= points.at(-1).paths) return;
      show(progress.paths_done, progress);
      report(`${count(progress.paths_done)} paths so far`);
    };
    const answer = await simulate(route, body, { signal, onProgress });
    show(answer.simulation.paths, answer, true);
  }

  #showTable(figures, formula, confidence, paths, finished) {
    fill(this.#summary, priceCard(figures, formula, confidence, paths, finished));
    const slopes = Object.entries(figures.sensitivities ?? {});
    const title = "Sensitivities to the market";
    fill(this.#extras, slopes.length > 0 && card(title, null, estimateTable(title, slopes, String, confidence, {})));
    this.#redemption.show(figures.redemption);
  }

  #showCharts(points, formula, confidence) {
    const keys = Object.keys(points.at(-1).estimates).slice(0, MOST_CHARTS);
    const figure = (key) => ({
      caption: quantityLabel(key),
      draw: (colours) => {
        const seen = points.filter(({ estimates }) => key in estimates);
        const x = seen.map(({ paths }) => paths);
        const truth = formulasOf(formula)[key];
        const line = banded(x, seen.map(({ estimates }) => estimates[key]), colours.accent, { mode: x.length > 12 ? "lines" : "lines+markers" });
        const traces = truth == null ? line : [...line, dashed([x[0], x.at(-1)], [truth, truth], colours.formula)];
        return { traces, layout: { xaxis: { type: "log", dtick: 1, tickformat: "~s", hoverformat: "," }, yaxis: { nticks: 5 } } };
      },
    });
    this.#plotted.hidden = false;
    fill(this.#legend, legend(["Estimate"], bandKey(confidence), formula && ["Formula", "dashed"]));
    this.#charts.show(keys.map(figure));
  }
}

export function priceCard(figures, formula, confidence, paths, finished) {
  const bound = figures.upper_bound ? { upper_bound: figures.upper_bound } : {};
  const pending = figures.pending?.value ? { pending: figures.pending } : {};
  const rows = Object.entries({ price: figures.price, ...bound, ...pending, ...figures.greeks });
  const source = formula && `Formula: ${formula.formula}${formula.exact ? "" : ", an approximation"}.`;
  const speed = finished ? `in ${duration(figures.run.seconds)}` : "so far";
  return card(
    h("span.headline", {}, plusMinus(figures.price)),
    h("span.note", {}, `${paths ? `${count(paths)} paths` : ENGINES[figures.simulation.engine]} ${speed}`),
    estimateTable("Price and Greeks", rows, quantityLabel, confidence, formulasOf(formula)),
    h("p.note", {}, [source, finished && paths && settings(figures.simulation)].filter(Boolean).join(" ")),
    finished && notices(figures.warnings),
  );
}

/**
 * A usual run is over before its first progress event, so the plot starts with shorter runs of the same request.
 * Together they add about a quarter to its paths at most, and they stop once they take noticeable time.
 */
async function* previews(route, request, signal) {
  const { paths: limit = DEFAULT_PATHS, target_std_error: target, max_seconds, ...settings } = request.simulation ?? {};
  for (let paths = FIRST_PREVIEW; paths <= limit / 8; paths *= 2) {
    let answer;
    try {
      answer = await simulate(route, { ...request, sensitivities: false, redemption: false, simulation: { ...settings, paths } }, { signal });
    } catch (error) {
      if (error instanceof ApiError && error.status === 422) return; // the real request says why, or has paths enough
      throw error;
    }
    if (!answer.simulation.paths) return; // another engine took it, and has nothing to plot
    yield answer;
    const slow = paths > FIRST_PREVIEW && answer.run.seconds > SLOW_PREVIEW_SECONDS; // the first may have compiled
    if (slow || answer.price.std_error < target) return;
  }
}

const parseConfidence = (level = 0.95) => (typeof level === "string" ? parseFloat(level) / 100 : level);

function estimateTable(title, entries, name, confidence, known) {
  const columns = [
    ["", (key) => rowName(name(key))],
    ["Estimate", (_, estimate) => plusMinus(estimate)[0]],
    ["± std error", (_, estimate) => plusMinus(estimate)[2]],
    "price" in known && ["Formula", (key, { std_error }) => h("td.formula", {}, key in known && rounded(known[key], std_error))],
    [
      interval(confidence),
      (_, { ci, std_error }) => h("td.quiet.interval", {}, ci.map((end) => rounded(end, std_error)).join(" to ")),
    ],
    entries.some(([, { method }]) => method) && ["Method", (_, { method }) => h("td.quiet.method", {}, method && label(method))],
  ].filter(Boolean);
  const rows = entries.map((entry) => columns.map(([, cell]) => cell(...entry)));
  return h("div.estimates", {}, table(title, columns.map(([heading]) => heading), rows));
}

function settings({ generator, scheme, steps, bias_correction, variance_reduction, precision, seed }) {
  const stepping = `${scheme === "exact" ? scheme : label(scheme)} scheme${steps > 1 ? ` in ${count(steps)} steps` : ""}`;
  const reductions = variance_reduction.map((name) => name.replaceAll("_", " "));
  const correction = bias_correction === "richardson" ? ["extrapolated to continuous time"] : [];
  return `Simulation: ${[label(generator), stepping, ...correction, ...reductions, precision, `seed ${seed}`].join(", ")}.`;
}
