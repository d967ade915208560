// How the form's request moves to a kept market, or to several that are joined.

import { day, label, plain } from "./format.js";
import { dateOf } from "./kept/markets.js";
import { TERM_SHEETS } from "./term-sheets.js";

/** Fewer than the default, since a fitted market takes hundreds of steps where a flat one takes one. */
export const FITTED_PATHS = 65536;
const LEVELS = ["strike", "lower_strike", "upper_strike", "barrier", "lower", "upper", "initial_level", "running_extremum", "past_average", "past_fixings"];
const NOT_IN_A_CHAIN = ["calendar", "discount_spread"];
const OF_AN_ASSET = ["name", "spot", "closes", "volatility", "dividend_yield", "dividends", "jumps", "future", "quanto"];
const same = (a, b) => JSON.stringify(a ?? null) === JSON.stringify(b ?? null);

/** Whether the form's market is one of the kept `records`, or was joined from them. */
export const isMadeFrom = (market, records) =>
  (market.assets ?? [market]).every(({ name, spot }) => records.some((record) => (record.market.assets ?? [record.market]).some((each) => each.name === name && each.spot === spot)));

/** Each market's times count from its own day, so they must share it. */
export function whyNotJoined(markets) {
  const differ = (read) => new Set(markets.map(read)).size > 1;
  if (markets.some(({ assets }) => assets)) return "One of these already has several assets; choose markets of one each.";
  if (new Set(markets.map(({ name }) => name)).size < markets.length) return "Two of these are of one underlying; choose one market for each.";
  if (differ((market) => dateOf(market).slice(0, 10)) || differ((market) => String(market.as_of ?? dateOf(market)).slice(0, 10))) {
    return `These are of different days (${markets.map((market) => (dateOf(market) ? day(dateOf(market)) : "no date")).join(", ")}); choose markets of one day.`;
  }
  if (differ(({ day_count = "act/365" }) => day_count)) return "These count days differently; fit them with one day count.";
  return null;
}

/** The first market discounts. An asset fitted at another rate keeps it, as a quanto with no FX risk, and so keeps its forwards. */
export function joined(markets, correlation) {
  const parts = (market, isWanted) => Object.fromEntries(Object.entries(market).filter(([name]) => OF_AN_ASSET.includes(name) === isWanted));
  const asset = (market) => {
    const hasOwnRate = !market.future && !market.quanto && !same(market.rate ?? 0, markets[0].rate ?? 0);
    return { ...parts(market, true), ...(hasOwnRate && { quanto: { rate: market.rate ?? 0, fx_volatility: 0, correlation: 0 } }) };
  };
  return { ...parts(markets[0], false), assets: markets.map(asset), correlation };
}

/** A term sheet's dates and initial level are of its own market. On another it is struck afresh, unless they were edited. */
function struckAfresh(contract) {
  const isUnedited = ({ afresh, request }) => afresh && Object.keys(afresh).every((name) => same(contract[name], request.contract[name]));
  const afresh = TERM_SHEETS.find(isUnedited)?.afresh;
  return afresh && Object.fromEntries(Object.entries({ ...contract, ...afresh }).filter(([, value]) => value !== null));
}

/** The request on `market`, and a `remark` on all that this changed or kept. */
export function onMarket({ contract, market: old, simulation = {}, greeks = [], ...rest }, market) {
  const afresh = struckAfresh(contract);
  const { underlying, ...terms } = afresh ?? contract;
  const kept = NOT_IN_A_CHAIN.filter((name) => name in old && !(name in market));
  const isSeveral = market.assets?.length > 1;
  const wasRelative = underlying?.initial_levels && ["worst_of", "best_of"].includes(underlying.type);
  const from = wasRelative ? 1 : (old.spot ?? terms.initial_level ?? terms.strike);
  const level = isSeveral ? 1 : (market.assets?.[0] ?? market).spot;
  const moved = levelsMoved(terms, from, level);
  const names = (all) => all.map((name) => label(name).toLowerCase()).join(" and ");
  const request = {
    ...rest,
    contract: { ...terms, ...moved, ...(isSeveral && { underlying: { type: "worst_of", initial_levels: market.assets.map(({ spot }) => spot) } }) },
    market: { ...market, ...Object.fromEntries(kept.map((name) => [name, old[name]])) },
    greeks: greeks.filter((greek) => isSeveral || greek !== "cross_gamma"),
    simulation: { ...defaultPaths(simulation), ...simulation },
  };
  const ownRates = (market.assets ?? []).filter(({ quanto }) => quanto?.fx_volatility === 0).map(({ name }) => name);
  const hasDates = /\d{4}-\d\d-\d\d/.test(JSON.stringify(terms));
  const remarks = [
    isSeveral
      ? `The contract now observes the worst of ${market.assets.map(({ name }) => name).join(" and ")}, each over its spot today.`
      : `The market is now the one ${market.name ? `kept for ${market.name}` : "fitted to the chain"}.`,
    ownRates.length > 0 && `To keep its forwards, ${ownRates.join(" and ")} grows at its own rate, under Quanto with no FX risk; rho does not move that rate.`,
    underlying && !isSeveral && "The contract observes this one asset.",
    afresh && `The note is struck today, and runs for ${terms.expiry}.`,
    hasDates && dateOf(old) !== dateOf(market) && "The contract's dates are as they were, though today is another day.",
    Object.keys(moved).length > 0 && `The ${names(Object.keys(moved))} moved in proportion to the ${isSeveral ? "level" : "spot"} of ${plain(level)}.`,
    terms.type === "script" && "The script's numbers are as they were.",
    kept.length > 0 && `It keeps the form's ${names(kept)}, which no chain gives.`,
  ];
  return { request, remark: remarks.filter(Boolean).join(" ") };
}

/** Under a stopping rule, `paths` would be a cap that nobody asked for. */
const defaultPaths = (simulation) => ("target_std_error" in simulation || "max_seconds" in simulation ? {} : { paths: FITTED_PATHS });

/** A strike of 100 is not meant for an index at 6,600. Levels of which one is within a factor of 2 of the new spot stay. */
function levelsMoved(terms, from, to) {
  const levels = Object.entries(terms).filter(([name, value]) => LEVELS.includes(name) && [value].flat().every(Number.isFinite));
  const isNear = (level) => level > to / 2 && level < to * 2;
  if (!(from > 0) || isNear(from) || levels.some(([, value]) => [value].flat().some(isNear))) return {};
  const move = (level) => Number(((level * to) / from).toPrecision(6));
  return Object.fromEntries(levels.map(([name, value]) => [name, Array.isArray(value) ? value.map(move) : move(value)]));
}
