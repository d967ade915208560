import { button, fill, h } from "../dom.js";
import { day, label, plain } from "../format.js";
import { fileButton } from "./drop.js";

const NONE_YET = "Fit one under Chain, or add a saved one. Each serves the rows that have its name.";

/** The markets that go with a book: those fitted in this page, and files as `greekfire calibrate` writes them. */
export class MarketList {
  #markets;
  #rerun;
  #list = h("div");
  #faults = h("div", { role: "log" });

  constructor(markets, rerun) {
    this.#markets = markets;
    this.#rerun = rerun;
    const adder = fileButton("Add a saved market", ".json", (files) => this.take(files), { class: "add" });
    this.element = h("div.part", {}, h("h3", {}, "Markets"), this.#list, adder, this.#faults);
    markets.addEventListener("change", () => this.#show());
    this.#show();
  }

  async take(files) {
    const faults = [];
    for (const file of files) {
      const saved = await file.text().then(JSON.parse).catch(() => null);
      const market = saved?.market ?? saved; // a whole answer holds one too
      if (!market?.spot) faults.push(`${file.name} holds no market of one asset.`);
      else if (typeof market.name !== "string" || !market.name) faults.push(`The market in ${file.name} needs a name, by which rows find it.`);
      else this.#markets.keep(market);
    }
    fill(this.#faults, faults.map((fault) => h("p.fault", {}, fault)));
    if (faults.length < files.length) this.#rerun();
  }

  #show() {
    const item = ({ name, spot, valuation_date: date, volatility }) => {
      const remove = () => {
        this.#markets.remove(name);
        this.#rerun();
      };
      const facts = [plain(spot), date && day(String(date)), volatility?.type && label(String(volatility.type))].filter(Boolean);
      const remover = button("×", remove, { class: "remove", "aria-label": `Remove ${name}` });
      return h("li.item", {}, h("strong", {}, name), h("p.note", {}, facts.join(" · ")), remover);
    };
    const { all } = this.#markets;
    fill(this.#list, all.length ? h("ul.markets", { "aria-label": "Markets" }, all.map(item)) : h("p.note", {}, NONE_YET));
  }
}
