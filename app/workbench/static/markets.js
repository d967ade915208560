// The markets fitted in this page, and how the form's request moves to one of them.

import { label, plain } from "./format.js";

/** Fewer than the default, since a fitted market takes hundreds of steps where a flat one takes one. */
export const FITTED_PATHS = 65536;
const LEVELS = ["strike", "lower_strike", "upper_strike", "barrier", "lower", "upper", "initial_level", "running_extremum", "past_average", "past_fixings"];
const NOT_IN_A_CHAIN = ["calendar", "discount_spread"];

/** By name. A later market replaces an earlier one, and `change` is dispatched. */
export class Markets extends EventTarget {
  #byName = new Map();

  get all() {
    return [...this.#byName.values()];
  }

  keep(market) {
    if (!market.name) return;
    this.#byName.set(market.name, market);
    this.dispatchEvent(new Event("change"));
  }

  remove(name) {
    this.#byName.delete(name);
    this.dispatchEvent(new Event("change"));
  }
}

/** The request on `market`, and a `remark` on all that this changed or kept. */
export function onMarket({ contract: { underlying, ...terms }, market: old, simulation = {}, greeks = [], ...rest }, market) {
  const kept = NOT_IN_A_CHAIN.filter((name) => name in old);
  const moved = levelsMoved(terms, old.spot ?? terms.initial_level ?? terms.strike, market.spot);
  const names = (all) => all.map((name) => label(name).toLowerCase()).join(" and ");
  const request = {
    ...rest,
    contract: { ...terms, ...moved },
    market: { ...market, ...Object.fromEntries(kept.map((name) => [name, old[name]])) },
    greeks: greeks.filter((greek) => greek !== "cross_gamma"),
    simulation: { ...defaultPaths(simulation), ...simulation },
  };
  const remarks = [
    `The market is now the one fitted ${market.name ? `for ${market.name}` : "to the chain"}.`,
    underlying && "The contract observes this one asset.",
    Object.keys(moved).length > 0 && `The ${names(Object.keys(moved))} moved in proportion to the spot of ${plain(market.spot)}.`,
    terms.type === "script" && "The script's numbers are as they were.",
    kept.length > 0 && `It keeps the form's ${names(kept)}, which no chain gives.`,
  ];
  return { request, remark: remarks.filter(Boolean).join(" ") };
}

/** Under a stopping rule, `paths` would be a cap that nobody asked for. */
export const defaultPaths = (simulation) => ("target_std_error" in simulation || "max_seconds" in simulation ? {} : { paths: FITTED_PATHS });

/** A strike of 100 is not meant for an index at 6,600. Levels of which one is within a factor of 2 of the new spot stay. */
function levelsMoved(terms, from, to) {
  const levels = Object.entries(terms).filter(([name, value]) => LEVELS.includes(name) && [value].flat().every(Number.isFinite));
  const isNear = (level) => level > to / 2 && level < to * 2;
  if (!(from > 0) || isNear(from) || levels.some(([, value]) => [value].flat().some(isNear))) return {};
  const move = (level) => Number(((level * to) / from).toPrecision(6));
  return Object.fromEntries(levels.map(([name, value]) => [name, Array.isArray(value) ? value.map(move) : move(value)]));
}
