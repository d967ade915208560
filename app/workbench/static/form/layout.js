// What the schema cannot say: the order of fields, which are common, and values to start from.
// A model that is not named here still gets its form.

import { EXAMPLES } from "../examples.js";
import { label } from "../format.js";

const ORDER = `option strike lower_strike upper_strike expiry barrier lower upper direction knock monitoring
  name spot volatility rate dividend_yield`.split(/\s+/);
const COMMON = `strike monitoring exercise average pays memory variables rate dividend_yield correlation
  engine paths target_std_error`.split(/\s+/);
const FEW_FIELDS = 5;
const PLACEHOLDERS = {
  paths: "1048576",
  strike: "floating",
  steps: "auto",
  running_extremum: "spot",
  initial_level: "today's",
  autocall_barrier: "none",
  start: "today",
  end: "expiry",
};
const SHAPE_LABELS = {
  ZeroCurve: "Curve",
  Count: "Count",
  Rolled: "Every tenor",
  Jumps: "Lognormal",
  ExchangeRateQuanto: "By an asset",
  Underlying: "Combined",
  GreekMethod: "One method",
  ByKey: "By Greek",
};

const BY_OBSERVATION = ["coupon", "coupon_barrier", "autocall_barrier", "autocall_premium"];

// A note's fields, in the order and under the headings of a term sheet.
const SECTIONS = {
  autocallable: [
    { names: ["notional", "expiry", "initial_level", "underlying", "observations"] },
    {
      title: "Coupon",
      hint: "For each observation: 10% a year, paid quarterly, is 2.5%. Barriers are of the initial level.",
      names: ["coupon", "coupon_barrier", "memory"],
    },
    {
      title: "Early redemption",
      hint: "A level that steps down goes by date, with null where there is no call.",
      names: ["autocall_barrier", "autocall_premium", "non_call", "issuer_call"],
    },
    {
      title: "Protection",
      hint: "Once below the barrier, the note bears any final fall below the put strike.",
      names: ["protection_barrier", "put_strike", "protection_monitoring"],
    },
  ],
};

const times = [0.25, 0.5, 1, 2];
const grid = (row) => times.map((_, k) => row.map((value) => Number((0.2 + (value - 0.2) / (1 + k / 2)).toFixed(3))));
const STARTERS = {
  ZeroCurve: { times, values: [0.03, 0.035, 0.04, 0.042] },
  TermStructure: { times, values: [0.25, 0.23, 0.21, 0.2] },
  LocalGrid: { times, spots: [70, 85, 100, 115, 130], values: grid([0.32, 0.25, 0.2, 0.18, 0.19]) },
  Surface: { times, strikes: [70, 85, 100, 115, 130], values: grid([0.27, 0.23, 0.2, 0.187, 0.185]) },
  Heston: { v0: 0.04, kappa: 1.5, theta: 0.04, xi: 0.5, rho: -0.7 },
  Jumps: { intensity: 0.5, mean: -0.1, volatility: 0.15 },
  HullWhite: { mean_reversion: 0.05, volatility: 0.01 },
  Dividend: { time: 0.5, amount: 1 },
  Quanto: { rate: 0.01, fx_volatility: 0.1, correlation: -0.3 },
  Rolled: { every: "3M" },
  Event: { at: [1], do: "pay(0)" },
  Count: { count: 12 },
  Underlying: { type: "worst_of" },
  OneAsset: { spot: 100, volatility: 0.2 },
  SeveralAssets: { assets: ["A", "B"].map((name) => ({ name, spot: 100, volatility: 0.2 })), correlation: 0.5 },
};
STARTERS.StochasticLocal = { surface: { type: "surface", ...STARTERS.Surface }, heston: { type: "heston", ...STARTERS.Heston } };
const PLAIN_STARTERS = { scalar: { volatility: 0.2, correlation: 0.5 }, matrix: { correlation: [[1, 0.5], [0.5, 1]] } };
const CARRIED_OVER = `option strike expiry underlying payment_lag trade_date
  rate short_rate currency valuation_date as_of day_count calendar discount_spread`.split(/\s+/);

/** A model's field names: the `sections` that are shown at once, each { title, hint, names }, and the `seldom` rest. */
export function arrange({ properties, required, type }, given) {
  const sections = SECTIONS[type] ?? [];
  const isPlaced = (name) => sections.some((section) => section.names.includes(name));
  const names = Object.keys(properties).filter((name) => (name !== "type" || !type) && !isPlaced(name));
  const ordered = "expiry" in properties || "rate" in properties;
  const rank = (name) => (ordered && ORDER.includes(name) ? ORDER.indexOf(name) : ORDER.length);
  names.sort((a, b) => rank(a) - rank(b));
  const few = names.length <= FEW_FIELDS && !("expiry" in properties);
  const shown = (name) => few || !required.length && !names.some((each) => COMMON.includes(each)) ||
    required.includes(name) || COMMON.includes(name) || given[name] != null;
  const others = { title: sections.length > 0 && "Other terms", names: names.filter(shown) };
  return { sections: [...sections, others].filter((section) => section.names.length), seldom: names.filter((name) => !shown(name)) };
}

export const placeholder = ({ name, schema, required }) => (required ? null : (schema.placeholder ?? PLACEHOLDERS[name] ?? schema.default));

export function shapeLabel(shape, field) {
  if (shape.kind === "word") return label(shape.word ?? "none");
  if (shape.kind === "model") return SHAPE_LABELS[shape.name] ?? shape.label ?? label(shape.type ?? shape.name);
  if (field === "calendar") return shape.kind === "list" ? "Holidays" : "By name";
  if (BY_OBSERVATION.includes(field) && shape.kind === "list") return "By date";
  if (field === "correlation" && shape.kind === "list") return "By asset";
  const scalar = field === "correlation" ? "Same for all" : "Flat";
  return { scalar, list: "Dates", matrix: "Matrix", set: "Choose" }[shape.kind];
}

/** A value for a form that the user has just picked, or for a list's item at `index`. */
export function starter(shape, field, index = 0) {
  if (shape.kind !== "model") return PLAIN_STARTERS[shape.kind]?.[field];
  if (shape.name === "Asset") return { name: String.fromCharCode(65 + (index % 26)), spot: 100, volatility: 0.2 };
  const example = EXAMPLES.map(({ request }) => request.contract).find(({ type }) => type === shape.type);
  const { underlying, ...fresh } = STARTERS[shape.name] ?? example ?? {};
  return { ...fresh, ...(shape.type && { type: shape.type }) };
}

/** The terms of `value` that should outlast its `shape`, with those that were left blank. */
export const carried = ({ properties = {} }, value) => Object.fromEntries(CARRIED_OVER.filter((name) => name in properties).map((name) => [name, value[name]]));

const ONE_ASSET = ["spot", "closes", "volatility", "dividend_yield", "jumps", "dividends", "future", "quanto"];
const SEVERAL_ASSETS = ["assets", "correlation"];

/** The market is one model with two sets of fields, which the form shows as two. */
export function splitMarket(market) {
  const without = (names) => Object.fromEntries(Object.entries(market.properties).filter(([name]) => !names.includes(name)));
  return [
    { ...market, name: "OneAsset", label: "One asset", properties: without(SEVERAL_ASSETS), required: ["spot", "volatility"] },
    { ...market, name: "SeveralAssets", label: "Several assets", properties: without(ONE_ASSET), required: ["assets"] },
  ];
}
