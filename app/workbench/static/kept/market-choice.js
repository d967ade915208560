import { button, fill, h } from "../dom.js";
import { chipsInput, scalarInput } from "../form/inputs.js";
import { joined, whyNotJoined } from "../markets.js";
import { clearRemarks } from "../messages.js";

/** Puts the form's contract on one kept market, or on the worst of several. It also keeps the form's own. */
export class MarketChoice {
  #desk;
  #chips = chipsInput([], []);
  #list = h("div", { onchange: () => this.#arrange() });
  #correlation = scalarInput({ numeric: true }, undefined, "such as 0.6");
  #correlationRow = h("label", {}, "Their correlation", this.#correlation.control);
  #user = button("", () => this.#use());
  #fault = h("p.fault", { role: "log" });

  constructor(desk, formMarket) {
    this.#desk = desk;
    const keep = () => {
      const market = formMarket();
      clearRemarks();
      fill(this.#fault, !market.name && "Give the market a name, under its More, to keep it.");
      if (market.name) desk.markets.keep(market);
    };
    const keeper = button("Keep the form's", keep, { class: "link" });
    const actions = h("div.controls", {}, this.#correlationRow, this.#user);
    this.element = h("div.part.market-choice", {}, h("header", {}, h("h3", {}, "Kept markets"), keeper), this.#list, actions, this.#fault);
    desk.markets.addEventListener("change", () => this.#show());
    this.#show();
  }

  #show() {
    this.#chips = chipsInput(this.#desk.markets.all.map(({ name }) => name), [], String);
    this.#chips.control.setAttribute("aria-label", "Kept markets");
    fill(this.#list, this.#chips.control);
    this.#arrange();
  }

  #arrange() {
    const { length } = this.#chips.read();
    this.#correlationRow.hidden = length < 2;
    fill(this.#user, length < 2 ? "Use this market" : "Join for a worst-of").hidden = length === 0;
    fill(this.#fault);
  }

  #use() {
    const markets = this.#chips.read().map((name) => this.#desk.markets.get(name).market);
    const correlation = this.#correlation.read();
    const fault = markets.length > 1 && (whyNotJoined(markets) ?? (correlation === undefined && "No chain gives their correlation; type one."));
    if (fault) return void fill(this.#fault, fault);
    this.#desk.priceOn(markets.length > 1 ? joined(markets, correlation) : markets[0]);
    this.#show();
  }
}
