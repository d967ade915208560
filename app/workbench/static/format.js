import { h } from "./dom.js";

const MOST_DIGITS = 10;
const magnitude = (x) => Math.floor(Math.log10(x));
const minus = (text) => text.replace(/^-(?=[0.,]*$)/, "").replace(/^-/, "−");

/** `value` to the place of the error's second digit: further digits are noise. The CLI rounds alike. */
export function rounded(value, error) {
  const size = Math.max(Math.abs(value), error);
  if (!error) return minus(String(Number(value.toPrecision(MOST_DIGITS))));
  const place = Math.max(magnitude(error) - 1, magnitude(size) - MOST_DIGITS + 1);
  if (size < 1e-6 || size >= 1e12) return minus(value.toExponential(Math.max(magnitude(size) - place, 0)));
  const digits = Math.max(-place, 0);
  const kept = place > 0 ? Math.round(value / 10 ** place) * 10 ** place : value;
  return minus(kept.toLocaleString("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits }));
}

export const roundedError = (error) => (error > 0 && error < 1e-6 ? error.toExponential(1) : rounded(error, error));

export const plusMinus = ({ value, std_error }) => [
  h("span.value", {}, rounded(value, std_error)),
  " ",
  h("span.error-bar", {}, `± ${roundedError(std_error)}`),
];

/**
 * A position's figure and its error, as text. A desk reads whole units of large sums, cents, or four digits of what is
 * smaller. An error that reaches those digits is shown, and a larger one sets the rounding.
 */
export function deskFigure({ value, std_error: error }) {
  const size = Math.abs(value);
  const decimals = size >= 1e4 ? 0 : size >= 10 || size < 5e-7 ? 2 : Math.min(3 - magnitude(size), 6);
  const fixed = (number) => minus(number.toLocaleString("en-US", { minimumFractionDigits: decimals, maximumFractionDigits: decimals }));
  const lastDigit = 10 ** -decimals;
  if (error >= 10 * lastDigit) return { value: rounded(value, error), error: roundedError(error), showsError: true };
  if (error > lastDigit / 2) return { value: fixed(value), error: fixed(error), showsError: true };
  return { value: size < 5e-7 ? "0" : fixed(value), error: roundedError(error), showsError: false };
}

export const interval = (confidence) => `${Number((confidence * 100).toPrecision(6))}% interval`;

/** An answer's price and Greeks under one roof, and a formula's likewise. */
export const estimatesOf = ({ price, greeks }) => ({ price, ...greeks });
export const formulasOf = (formula) => (formula ? estimatesOf(formula) : {});

export const count = (n) => n.toLocaleString("en-US");

/** A number that has no error, or nothing for null. */
export const plain = (number, digits = 12) => (number == null ? "" : minus(number.toLocaleString("en-US", { maximumSignificantDigits: digits })));

export const percent = (share, places = 1) => `${minus((100 * share).toFixed(places))}%`;

const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");

/** An ISO date as "19 Mar 2027". */
export const day = (iso) => `${Number(iso.slice(8, 10))} ${MONTHS[iso.slice(5, 7) - 1]} ${iso.slice(0, 4)}`;

/** A fitted market's times are act/365, since the page sends no other day count. */
export function expiryLabel(years, { valuation_date: today }) {
  if (!today) return `${plain(years, 4)} years`;
  const start = Date.parse(today.includes("T") ? `${today}Z` : today);
  return day(new Date(start + Math.round(years * 365 * 86_400) * 1000).toISOString());
}

export const duration = (seconds) =>
  seconds < 0.9995 ? `${Number((seconds * 1000).toPrecision(3))} ms` : `${Number(seconds.toPrecision(3))} s`;

const SPELLINGS = {
  at: "When",
  do: "Statements",
  v0: "v0",
  target_std_error: "Target error",
  non_call: "Non-call dates",
  stochastic_local: "Stochastic-local",
  dmy: "Day first",
  mdy: "Month first",
  fx_volatility: "FX volatility",
  fx: "FX rates",
  pde: "PDE",
  monte_carlo: "Monte Carlo",
  hull_white: "Hull-White",
  gpu: "GPU",
  cpu: "CPU",
  numpy: "NumPy",
  qe: "QE",
  log_euler: "Log-Euler",
  one_step_survival: "One-step survival",
  clt: "CLT",
  box_muller: "Box-Muller",
  park_miller: "Park-Miller",
  lr_pathwise: "LR-pathwise",
  pathwise_lr: "Pathwise-LR",
};

/** An API name as a label: "lower_strike" is "Lower strike". */
export function label(name) {
  return Object.hasOwn(SPELLINGS, name) ? SPELLINGS[name] : name.charAt(0).toUpperCase() + name.slice(1).replaceAll("_", " ");
}

/** "delta.ACME" is "Delta ACME". The asset's name is the user's, and stays as typed. */
export function quantityLabel(key) {
  const [greek, ...name] = key.split(".");
  return name.length ? `${label(greek)} ${name.join(".")}` : label(greek);
}

export const spotLabel = ({ underlying }) => label(underlying?.type ?? "spot");

/** A fault's `loc` as one would write it: market.assets[1].spot. */
export const place = (loc) =>
  loc.map((part) => (typeof part === "number" ? `[${part}]` : `.${part}`)).join("").replace(/^\./, "");

export const sentence = ({ loc, msg }) => (loc.length ? `${place(loc)}: ${msg}` : msg);

export const notices = (warnings = []) =>
  warnings.length > 0 && h("ul.notices", { "aria-label": "Warnings" }, warnings.map((w) => h("li", {}, w.message)));
