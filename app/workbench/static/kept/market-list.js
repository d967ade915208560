import { button, fileButton, fill, h, saveJson, select } from "../dom.js";
import { label, plain } from "../format.js";
import { removeWithUndo } from "./markets.js";

const NONE_YET = "Drop a chain to fit one, or add a saved one. Each serves the rows that have its name.";
const ROLES = [["today", "Today's"], ["earlier", "Earlier day"], ["unused", "Not used"]];

/** The kept markets, and what each is to a book. */
export class MarketList {
  #desk;
  #list = h("div");

  constructor(desk) {
    this.#desk = desk;
    const adder = fileButton("Add a saved market", ".json", desk.take, { class: "add" });
    this.element = h("div.part", {}, h("h3", {}, "Markets"), this.#list, adder);
    desk.markets.addEventListener("change", () => this.#show());
    this.#show();
  }

  #show() {
    const { markets, rerun } = this.#desk;
    const item = (record) => {
      const { name, role, market } = record;
      const kind = market.assets ? `${market.assets.length} assets` : market.volatility?.type ? label(String(market.volatility.type)) : "Flat";
      const onchange = ({ target }) => {
        markets.assign(record, target.value);
        rerun();
      };
      const remove = () => removeWithUndo(markets, record, (back) => markets.assign(back, role), rerun);
      const saver = button("Save", () => saveJson(`${name}.json`, market), { class: "link", "aria-label": `Save ${name}` });
      return h(
        "li",
        {},
        h("div", {}, h("strong", {}, name), h("p.note", {}, [plain(market.spot), kind, ""].filter((fact, at) => fact || at).join(" · "), saver)),
        select(ROLES, role, { "aria-label": `Use of ${name}`, onchange }),
        button("×", remove, { class: "drop-it", "aria-label": `Remove ${name}` }),
      );
    };
    const { all } = markets;
    fill(this.#list, all.length ? h("ul.kept", { "aria-label": "Markets" }, all.map(item)) : h("p.note", {}, NONE_YET));
  }
}
