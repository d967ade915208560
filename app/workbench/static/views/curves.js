import { ApiError, simulate } from "../api.js";
import { Charts, MOST_CHARTS, bandKey, banded, legend } from "../charts.js";
import { card, fill, h } from "../dom.js";
import { count, estimatesOf, formulasOf, notices, quantityLabel, spotLabel } from "../format.js";
import { Picker, controls, distinctWarnings, repeatable } from "./controls.js";

const POINTS_EACH_SIDE = 12;
const RANGES = [0.1, 0.3, 0.6];
const PATHS = [1024, 4096, 16384, 65536, 262144];
const FAMILIES = [["spot", "Nothing"], ["volatility", "Volatility ± 5 points"], ["time", "Later days"]];
const SHARES_OF_LIFE = [0, 0.5, 0.9];
const tidy = (number) => Number(number.toPrecision(10));

export class CurvesView {
  name = "curves";
  title = "Curves";
  #range;
  #family;
  #paths;
  #legend = h("div");
  #charts = new Charts("roomy");
  #notes = h("div");

  constructor({ rerun }) {
    this.#range = new Picker("Spot range", RANGES.map((range) => [range, `± ${range * 100}%`]), 0.3, rerun);
    this.#family = new Picker("Compare with", FAMILIES, "spot", rerun);
    this.#paths = new Picker("Paths a point", PATHS.map((n) => [n, count(n)]), 4096, rerun);
    this.settings = { range: this.#range, compare: this.#family, paths: this.#paths };
    const output = h("div.output", {}, this.#legend, this.#charts.element, this.#notes);
    this.element = h("div.view", {}, card("Against the spot", controls(this.#range, this.#family, this.#paths), output));
  }

  call(request) {
    const body = repeatable(request);
    body.simulation.paths = this.#paths.value;
    body.spot_shifts = Array.from({ length: 2 * POINTS_EACH_SIDE + 1 }, (_, k) => tidy((k / POINTS_EACH_SIDE - 1) * this.#range.value));
    if (this.#family.value === "volatility") body.volatility_shifts = [0, -0.05, 0.05];
    return { route: "v1/ladder", body, axis: this.#family.value, isIncomplete: this.#family.value === "time" };
  }

  async run({ route, body: asked, axis }, { signal, report }) {
    const onProgress = ({ points_done, points_total }) => report(`${points_done} of ${points_total} points`);
    const whole = axis === "time" ? { ...asked, time_shifts: await laterDays(asked, signal) } : asked;
    const { points, body, leftOut } = await curvesThatApply(route, whole, axis, { signal, onProgress });
    const curves = [...Map.groupBy(points, curveName)];
    const results = points.map(({ result }) => result);
    const figure = (key) => ({
      caption: quantityLabel(key),
      draw: (colours) => ({
        traces: curves.flatMap(([, own], index) => traces(own, key, colours.series[index], colours)),
        layout: { xaxis: { title: spotLabel(body.contract), zeroline: false }, yaxis: { nticks: 6 } },
      }),
    });
    this.#charts.show(Object.keys(estimatesOf(results[0])).slice(0, MOST_CHARTS).map(figure));
    const keys = curves.map(([name], index) => [curves.length > 1 ? name : "Estimate", `dots series-${index}`]);
    const formula = results.some(({ closed_form }) => closed_form) && ["Formula", "formula"];
    fill(this.#legend, legend(...keys, bandKey(results[0].simulation.confidence), formula));
    const warnings = distinctWarnings(results).map(({ message }) => ({ message: `At some points: ${message}` }));
    const note = "Every point uses the same random numbers, and the contract's terms stay as they are today.";
    fill(this.#notes, h("p.note", {}, note), notices([...leftOut, ...warnings]));
    return { route, body };
  }
}

/** Only the server knows the years to an expiry that is a tenor or a date. One sample path ends there. */
async function laterDays({ contract, market }, signal) {
  const { times } = await simulate("v1/paths", { contract, market, count: 1 }, { signal });
  return [...new Set(SHARES_OF_LIFE.map((share) => tidy(share * times.at(-1))))];
}

/** A comparison that the trade cannot take is left out, with the reason, since the page has no field for its shifts. */
async function curvesThatApply(route, body, axis, options) {
  const [field, leftOut] = [`${axis}_shifts`, []];
  for (;;) {
    try {
      return { ...(await simulate(route, body, options)), body, leftOut };
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      const [{ loc, msg }] = error.faults;
      const reason = msg.replace(/; send a shift.*/, "");
      if (loc[0] === "spot_shifts") throw new ApiError(422, `The spot cannot move so far: ${reason}. Choose a narrower spot range.`);
      const named = Number(msg.match(`a ${axis} shift of ([-+.e\\d]+)`)?.[1]);
      const shift = axis !== "spot" && (loc[0] === field ? body[field][loc[1]] : body[field].find((each) => Math.abs(each - named) < 1e-4 * Math.abs(each)));
      if (!shift) throw error;
      leftOut.push({ message: `“${curveName({ [`${axis}_shift`]: shift })}” is left out: ${reason}.` });
      body = { ...body, [field]: body[field].filter((each) => each !== shift) };
    }
  }
}

function curveName({ volatility_shift: volatility, time_shift: time }) {
  if (time) return `In ${Number(time.toPrecision(3))} years`;
  return volatility ? `Volatility ${volatility > 0 ? "+" : "−"}${tidy(Math.abs(volatility) * 100)} points` : "Today";
}

function traces(points, key, colour, colours) {
  const x = points.map(({ spot }) => spot);
  const estimates = points.map(({ result }) => estimatesOf(result)[key]);
  const formula = points.map(({ result }) => formulasOf(result.closed_form)[key] ?? null);
  if (formula.includes(null)) return banded(x, estimates, colour, { mode: "lines+markers" });
  const curve = { x, y: formula, mode: "lines", line: { color: colours.formula, width: 1.2 }, hoverinfo: "skip" };
  return [curve, ...banded(x, estimates, colour, { mode: "markers", marker: { color: colour, size: 5.5 } })];
}
