// Requests to start from. The first of each type also fills the form when that type is picked.

import { TERM_SHEETS } from "./term-sheets.js";

const market = { spot: 100, volatility: 0.2, rate: 0.05 };
const call = { option: "call", strike: 100, expiry: 1 };
const five = ["delta", "gamma", "vega", "theta", "rho"];
const three = five.slice(0, 3);
const example = (name, contract, rest = {}) => ({ name, request: { contract, market, greeks: three, ...rest } });
const lighter = { paths: 262144 };

export const EXAMPLES = [
  example(
    "Down-and-out call",
    { type: "barrier", ...call, barrier: 90, direction: "down", knock: "out" },
    { market: { ...market, volatility: 0.3 }, greeks: five },
  ),
  example("European call", { type: "european", ...call }, { greeks: five }),
  example("Forward", { type: "forward", strike: 100, expiry: 1 }),
  example("Call spread", { type: "spread", option: "call", lower_strike: 95, upper_strike: 110, expiry: 1 }),
  example("Digital call", { type: "digital", ...call, strike: 105 }),
  example("Daily Asian call", { type: "asian", ...call, fixings: { count: 252 } }, { simulation: lighter }),
  example("Floating lookback put", { type: "lookback", option: "put", expiry: 1 }),
  example("Double knock-out call", { type: "double_barrier", ...call, lower: 80, upper: 140, knock: "out" }),
  example(
    "American put",
    { type: "american", option: "put", strike: 110, expiry: 1 },
    { greeks: ["delta"], simulation: { ...lighter, steps: 64 } },
  ),
  example(
    "Call under Heston",
    { type: "european", ...call },
    {
      market: { ...market, volatility: { type: "heston", v0: 0.04, kappa: 1.5, theta: 0.04, xi: 0.5, rho: -0.7 } },
      simulation: lighter,
    },
  ),
  example(
    "Worst-of autocallable",
    {
      type: "autocallable",
      expiry: 3,
      observations: { count: 12 },
      autocall_barrier: 1,
      coupon: 0.025,
      coupon_barrier: 0.7,
      protection_barrier: 0.6,
      memory: true,
      underlying: { type: "worst_of" },
    },
    {
      market: {
        rate: 0.03,
        assets: [
          { name: "A", spot: 100, volatility: 0.2 },
          { name: "B", spot: 80, volatility: 0.25 },
          { name: "C", spot: 120, volatility: 0.3 },
        ],
        correlation: 0.6,
      },
      greeks: ["delta"],
      simulation: lighter,
    },
  ),
  ...TERM_SHEETS,
  example(
    "Cliquet, as a script",
    {
      type: "script",
      expiry: 1,
      variables: { last: 100, total: 0 },
      events: [
        { at: { count: 12 }, do: "# Each month's gain, within 3%\ngain = spot / last - 1\ntotal += min(max(gain, -0.03), 0.03)\nlast = spot" },
        { at: [1], do: "if total > 0:\n    pay(100 * total)" },
      ],
    },
    { greeks: ["delta", "vega"] },
  ),
];
