// The notes of docs/term-sheets.md, to start from.

const market = { spot: 100, volatility: "25%", rate: "4%", dividend_yield: "1.5%" };

/** `afresh` has the terms that replace the dated ones on another market. Null leaves one out. */
const note = (name, description, terms, market, greeks, afresh) => ({
  name,
  description,
  afresh,
  request: { contract: { type: "autocallable", ...terms }, market, greeks, simulation: { paths: 65536 } },
});

export const TERM_SHEETS = [
  note(
    "Phoenix",
    "Contingent coupons with memory, on the lesser of two indices.",
    {
      expiry: "2030-01-15",
      notional: 1000,
      underlying: { type: "worst_of", initial_levels: [6600, 5700] },
      observations: { every: "3M" },
      coupon: "2.5%",
      coupon_barrier: "70%",
      memory: true,
      autocall_barrier: "100%",
      non_call: 1,
      protection_barrier: "60%",
      payment_lag: "5BD",
    },
    {
      valuation_date: "2027-01-15",
      calendar: "XNYS",
      rate: "4%",
      discount_spread: "0.8%",
      correlation: 0.65,
      assets: [
        { name: "US", spot: 6600, volatility: "22%", dividend_yield: "1.2%" },
        { name: "Europe", spot: 5700, volatility: "24%", dividend_yield: "2.9%", quanto: { rate: "2.2%", fx_volatility: "8%", correlation: 0.2 } },
      ],
    },
    ["delta", "vega"],
    { expiry: "3Y" },
  ),
  note(
    "Snowball",
    "A call level that steps down, a premium that grows, and a daily knock-in.",
    {
      expiry: "2Y",
      observations: 8,
      autocall_barrier: [1, 1, 0.97, 0.97, 0.94, 0.94, 0.9, 0.85],
      autocall_premium: [0.025, 0.05, 0.075, 0.1, 0.125, 0.15, 0.175, 0.2],
      protection_barrier: "70%",
      protection_monitoring: { every: "1BD" },
    },
    market,
    [],
  ),
  note(
    "Reverse convertible",
    "Fixed coupons and no call. This one is already running.",
    {
      expiry: "2027-09-15",
      notional: 1000,
      initial_level: 84.5,
      observations: ["2026-12-15", "2027-03-15", "2027-06-15", "2027-09-15"],
      payment_dates: ["2026-12-18", "2027-03-18", "2027-06-21", "2027-09-20"],
      coupon: "2.25%",
      protection_barrier: "65%",
      protection_monitoring: "continuous",
      put_strike: "90%",
      knocked_in: false,
    },
    { valuation_date: "2027-01-15", spot: 80, volatility: "34%", rate: "4%" },
    ["delta", "gamma", "vega"],
    { expiry: "1Y", initial_level: null, observations: { every: "3M" }, payment_dates: null, payment_lag: "3BD", knocked_in: null },
  ),
  note(
    "Callable note",
    "The issuer chooses when to redeem it.",
    { expiry: "2Y", observations: 8, coupon: "2.25%", coupon_barrier: "75%", issuer_call: true, non_call: 1, protection_barrier: "65%" },
    market,
    ["delta", "vega"],
  ),
];
