import { button } from "../dom.js";
import { day } from "../format.js";
import { remark } from "../messages.js";
import { Shelf } from "./shelf.js";

export const dateOf = ({ valuation_date: date }) => (/^\d{4}-\d\d-\d\d/.test(date) ? date : "");

/**
 * Each record is { name, market, role }. Books are priced on those whose role is "today", and their change is since
 * those of "earlier". An underlying has at most one of each, and any number that are "unused".
 */
export class Markets extends Shelf {
  constructor() {
    super("markets");
  }

  inRole(role) {
    return this.all.filter((record) => record.role === role);
  }

  holding(market) {
    const text = JSON.stringify(market);
    return this.all.find((record) => JSON.stringify(record.market) === text);
  }

  /** It says what becomes of the market, and of any whose place it takes. `source` names one that has no name. */
  keep(sent, source) {
    const market = sent.name ? sent : { ...sent, name: source };
    const known = this.holding(market);
    if (known?.role === "today") return void remark(`This market is already kept, as ${known.name}.`);
    const date = dateOf(market);
    const name = known?.name ?? this.freeName(date ? `${market.name}, ${day(date)}` : market.name);
    const [today, earlier] = ["today", "earlier"].map((role) => this.inRole(role).find((record) => record.market.name === market.name));
    const isBefore = (one, other) => dateOf(one) && dateOf(one).slice(0, 10) < dateOf(other).slice(0, 10);
    const said = [`The market is kept as ${name}.`, !sent.name && `It had no name, so a book's rows find it as ${market.name}.`];
    if (today && isBefore(market, today.market)) {
      const isLatest = !earlier || !isBefore(market, earlier.market);
      this.assign({ name, market }, isLatest ? "earlier" : "unused");
      said.push(`Books stay on ${today.name}${isLatest ? ", and show their change since this one" : ""}.`);
    } else {
      const isNextDay = today && isBefore(today.market, market);
      this.assign({ name, market }, "today");
      if (isNextDay) this.assign(today, "earlier");
      if (today) said.push(isNextDay ? `Books now use it, and show their change since ${today.name}.` : `Books now use it in place of ${today.name}, which is still kept.`);
    }
    remark(said.filter(Boolean).join(" "));
  }

  assign(record, role) {
    const rivals = role === "unused" ? [] : this.inRole(role).filter(({ name, market }) => market.name === record.market.name && name !== record.name);
    for (const rival of rivals) this.put({ ...rival, role: "unused" });
    this.put({ ...record, role });
  }
}

/** Removes a record, and offers to bring it back. */
export function removeWithUndo(shelf, record, restore, onChange) {
  shelf.remove(record.name);
  const undo = ({ target }) => {
    target.parentElement.replaceChildren(`${record.name} is kept again.`);
    restore({ ...record, name: shelf.freeName(record.name) });
    onChange();
  };
  remark(`${record.name} is removed. `, button("Undo", undo, { class: "link" }));
  onChange();
}
