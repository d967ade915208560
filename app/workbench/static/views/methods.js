import { ApiError, simulate } from "../api.js";
import { Charts, SERIES_COLOURS, banded, dashed, legend, logAxis } from "../charts.js";
import { card, fill, h, rowName, table } from "../dom.js";
import { chipsInput } from "../form/inputs.js";
import { count, duration, estimatesOf, formulasOf, label, notices, plusMinus, quantityLabel } from "../format.js";
import { Picker, controls, repeatable } from "./controls.js";
import { studiesOf } from "./studies.js";

const PATHS = [16384, 65536, 262144, 1048576, 4194304, 16777216];
const TRIAL_PATHS = 65536;
const LONGEST_RUN_SECONDS = 0.5;
const FIGURES = ["price", "delta", "gamma", "vega", "theta", "rho", "vanna", "volga"];
const CLEAR_OF_NOISE = 2; // standard errors

export class MethodsView {
  name = "methods";
  title = "Methods";
  #study;
  #figure;
  #paths;
  #chips;
  #chipsRow = h("div.choices");
  #charts = new Charts("large");
  #legend = h("div");
  #table = h("div");
  #affordable = {}; // the paths that the last request could afford

  constructor({ rerun, definitions }) {
    const studies = studiesOf(definitions).map((study) => [study, study.title]);
    this.#study = new Picker("Compare", studies, studies[0][0], () => (this.#offerChoices(), rerun()));
    this.#figure = new Picker("Of the", [], "price", rerun);
    this.#paths = new Picker("Most paths", [[null, "Auto"], ...PATHS.map((n) => [n, count(n)])], null, rerun);
    this.#chipsRow.addEventListener("change", rerun);
    this.#offerChoices();
    const linked = (get, set) => Object.defineProperty({}, "state", { get, set });
    this.settings = {
      compare: linked(() => this.#study.state, (title) => ((this.#study.state = title), this.#offerChoices())),
      methods: linked(() => this.#chips.read(), (names) => this.#offerChoices(names)),
      figure: this.#figure,
      paths: this.#paths,
    };
    const output = h("div.output", {}, this.#legend, this.#charts.element, this.#table);
    this.element = h("div.view", {}, card("Methods side by side", controls(this.#study, this.#figure, this.#paths), this.#chipsRow, output));
  }

  #offerChoices(chosen = this.#study.value.chosen) {
    const { settings, needsGreek } = this.#study.value;
    this.#figure.offer(FIGURES.slice(needsGreek ? 1 : 0).map((name) => [name, label(name)]));
    this.#chips = chipsInput(Object.keys(settings), chosen.filter((name) => name in settings), String);
    this.#chips.control.setAttribute("aria-label", "Methods to compare");
    fill(this.#chipsRow, this.#chips.control);
  }

  call(request) {
    const { settings, replaces, stepCounts } = this.#study.value;
    const greeks = this.#figure.value === "price" ? [] : [this.#figure.value];
    const body = { ...repeatable(request, "engine", "paths", ...replaces, ...(greeks.length ? [] : ["greek_method"])), greeks };
    if (stepCounts) body.step_counts = stepCounts;
    body.simulation.paths = this.#paths.value ?? TRIAL_PATHS;
    body.settings = this.#chips.read().map((name) => ({ label: name, simulation: settings[name] }));
    return { route: "v1/convergence", body, hasOwnPaths: Boolean(this.#paths.value) };
  }

  /** One call for each setting, so that its line appears at once, and one that does not apply stops no other. */
  async run({ route, body: { settings, ...body }, hasOwnPaths }, { signal, report, reveal }) {
    const [series, taken, leftOut, asked] = [[], [], [], JSON.stringify(body)];
    if (!hasOwnPaths) {
      if (this.#affordable.asked !== asked) this.#affordable = { asked, paths: await affordablePaths(route, body, signal) };
      body.simulation = { ...body.simulation, paths: this.#affordable.paths };
    }
    for (const [index, setting] of settings.entries()) {
      report(`${setting.label}, ${index + 1} of ${settings.length}`);
      try {
        series.push(...(await simulate(route, { ...body, settings: [setting] }, { signal })).series);
        taken.push(setting);
        reveal();
        this.#show(series, body, leftOut);
      } catch (error) {
        if (!(error instanceof ApiError && ["settings", "step_counts"].includes(error.faults[0].loc[0]))) throw error;
        leftOut.push(`${setting.label} is left out: ${error.faults[0].msg}.`);
      }
    }
    this.#show(series, body, leftOut);
    return { route, body: { ...body, settings: taken } };
  }

  #show(series, { step_counts: bySteps }, leftOut) {
    const key = series.length ? Object.keys(series[0].order).find((name) => name.split(".")[0] === this.#figure.value) : null;
    const lines = series.map(({ label: name, points, order }) => {
      const runs = points.map(({ result, bias }) => ({ ...result.simulation, ...result, estimate: estimatesOf(result)[key], bias: bias[key] }));
      const estimators = [...Map.groupBy(runs, (run) => estimatorOf(run, bySteps))];
      return { name, runs, estimators, order: estimators.length > 1 ? null : order[key] };
    });
    this.#charts.show(lines.length ? (bySteps ? stepFigures : pathFigures)(lines, key) : []);
    fill(this.#legend, legend(...lines.map(({ name }, index) => [name, `series-${index % SERIES_COLOURS}`])));
    fill(
      this.#table,
      lines.length > 0 ? summary(lines, key, bySteps) : h("p.note", {}, "Choose one or more methods that apply."),
      notices([...lines.flatMap((line) => changeOfEstimator(line, bySteps)), ...warnings(lines, bySteps), ...leftOut].map((message) => ({ message }))),
    );
  }
}

/** What the server chose for a run, which may change with its paths. */
function estimatorOf({ generator, variance_reduction: reductions, scheme, estimate }, bySteps) {
  return [generator, ...reductions, !bySteps && scheme !== "exact" && scheme, estimate.method].filter(Boolean).map(label).join(", ");
}

function changeOfEstimator({ name, estimators }, bySteps) {
  const unit = bySteps ? "steps" : "paths";
  const each = estimators.map(([estimator, runs]) => `${estimator} at ${runs.map((run) => count(run[unit])).join(" and ")} ${unit}`);
  return estimators.length > 1 ? [`${name} is not one estimator, so its line is broken and has no order: ${each.join("; ")}.`] : [];
}

/** Enough paths for the time to grow with them, and few enough for a quick answer. */
async function affordablePaths(route, { step_counts: steps, ...body }, signal) {
  const simulation = { ...body.simulation, paths: null, ...(steps && { steps: steps.at(-1) }) };
  const trial = { ...body, simulation, path_counts: [TRIAL_PATHS], settings: [{ label: "a trial run" }] };
  const { seconds } = (await simulate(route, trial, { signal })).series[0].points[0].result.run;
  return PATHS.findLast((paths) => (seconds * paths) / TRIAL_PATHS <= LONGEST_RUN_SECONDS) ?? PATHS[0];
}

/** Each kind of warning once, after the methods that it applies to. A study of the steps shows their bias itself. */
function warnings(lines, bySteps) {
  const all = lines.flatMap(({ name, runs }) => runs.at(-1).warnings.map((warning) => ({ name, ...warning })));
  const kinds = Map.groupBy(all.filter(({ code }) => !(bySteps && code === "time_step_bias")), ({ code }) => code);
  return [...kinds.values()].map((alike) => `${[...new Set(alike.map(({ name }) => name))].join(", ")}: ${alike[0].message}`);
}

function logFigure(caption, lines, x, xaxis, y, isClear = () => true) {
  const broken = (estimators, read) => estimators.flatMap(([, runs], index) => [...(index ? [null] : []), ...runs.map(read)]);
  const trace = ({ name, estimators }, colour) => ({
    x: broken(estimators, x),
    y: broken(estimators, (run) => y(run) || null),
    mode: "lines+markers",
    line: { color: colour, width: 2 },
    marker: { size: 7, symbol: broken(estimators, (run) => (isClear(run) ? "circle" : "circle-open")) },
    hovertemplate: `${name}: %{y:.2g}<extra></extra>`,
  });
  const all = lines.flatMap(({ runs }) => runs);
  return {
    caption,
    draw: (colours) => ({
      traces: lines.map((line, index) => trace(line, colours.series[index % SERIES_COLOURS])),
      layout: { xaxis: { ...logAxis(all.map(x)), ...xaxis }, yaxis: logAxis(all.map(y)) },
    }),
  };
}

function pathFigures(lines, key) {
  const [name, error] = [quantityLabel(key), ({ estimate }) => estimate.std_error];
  return [
    logFigure(`${name}: standard error against paths`, lines, ({ paths }) => paths, { title: "Paths", tickformat: "~s" }, error),
    logFigure(`${name}: standard error against time`, lines, ({ run }) => run.seconds, { title: "Seconds" }, error),
  ];
}

function stepFigures(lines, key) {
  const [name, { runs }] = [quantityLabel(key), lines[0]];
  const steps = runs.map((run) => run.steps);
  const xaxis = { type: "log", title: "Steps", tickvals: steps };
  const formula = formulasOf(runs[0].closed_form)[key];
  const estimates = {
    caption: `${name} against steps${formula == null ? "" : ", and the formula"}`,
    draw: (colours) => ({
      traces: [
        ...lines.flatMap((line, index) =>
          line.estimators.flatMap(([, own]) => banded(own.map((run) => run.steps), own.map((run) => run.estimate), colours.series[index % SERIES_COLOURS], { mode: "lines+markers" })),
        ),
        dashed(steps, steps.map(() => formula ?? null), colours.formula),
      ],
      layout: { xaxis },
    }),
  };
  if (!runs[0].bias) return [estimates];
  const isClear = ({ bias }) => Math.abs(bias.value) > CLEAR_OF_NOISE * bias.std_error;
  const caption = "Size of the bias; hollow where it is within the noise";
  return [estimates, logFigure(caption, lines, (run) => run.steps, xaxis, ({ bias }) => Math.abs(bias.value), isClear)];
}

function summary(lines, key, bySteps) {
  const last = ({ runs }) => runs.at(-1);
  const cost = (line) => last(line).estimate.std_error ** 2 * last(line).run.seconds;
  const efficiency = (line) => (cost(line) && cost(lines[0]) ? `${count(Number((cost(lines[0]) / cost(line)).toPrecision(2)))}×` : "");
  const columns = [
    ["Method", (line, index) => rowName(h(`span.key.series-${index % SERIES_COLOURS}`, {}, line.name))],
    [quantityLabel(key), (line) => plusMinus(last(line).estimate)],
    last(lines[0]).bias && ["Less the formula", (line) => h("td.quiet", {}, plusMinus(last(line).bias))],
    ["Order", ({ order }) => order?.toFixed(2).replace("-", "−")],
    ["Time", (line) => duration(last(line).run.seconds)],
    !bySteps && ["Efficiency", efficiency],
  ].filter(Boolean);
  const { paths, steps } = last(lines[0]);
  const note = bySteps
    ? `At ${steps} steps. The order is the p in bias ∝ 1 / stepsᵖ; it is blank where no bias stands clear of the noise.`
    : `At ${count(paths)} paths. The order is the p in error ∝ 1 / pathsᵖ. Efficiency is the first row's variance times time over this row's.`;
  const rows = lines.map((line, index) => columns.map(([, cell]) => cell(line, index)));
  return [table("Methods", columns.map(([heading]) => heading), rows), h("p.note", {}, note)];
}
