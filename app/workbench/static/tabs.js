import { button, fill, h } from "./dom.js";

const STEPS = { ArrowLeft: -1, ArrowRight: 1 };

/** Shows one view at a time, with its inputs. Arrow keys move between the tabs, and Enter opens one, since that starts a run. */
export class Tabs {
  #views;
  #tabs;
  #onShow;

  constructor(list, panels, views, { onShow, onOpen }) {
    this.#onShow = onShow;
    this.#views = views;
    this.#tabs = views.map((view) => {
      const open = () => (this.open(view.name), onOpen());
      return button(view.title, open, { role: "tab", id: `tab-${view.name}`, "aria-controls": `view-${view.name}` });
    });
    const panel = ({ name, element }) => h("div", { role: "tabpanel", id: `view-${name}`, "aria-labelledby": `tab-${name}` }, element);
    fill(list, this.#tabs).addEventListener("keydown", (event) => this.#move(event));
    fill(panels, views.map(panel));
    this.open(views[0].name);
  }

  named(name) {
    return this.#views.find((view) => view.name === name);
  }

  open(name) {
    this.current = this.named(name) ?? this.#views[0];
    for (const part of this.#views.flatMap(({ inputs }) => inputs ?? [])) part.hidden = !this.current.inputs?.includes(part);
    this.#views.forEach((view, index) => {
      const selected = view === this.current;
      view.element.parentElement.hidden = !selected;
      this.#tabs[index].setAttribute("aria-selected", selected);
      this.#tabs[index].tabIndex = selected ? 0 : -1;
    });
    this.#onShow(this.current);
  }

  #move({ key, target }) {
    if (key in STEPS) this.#tabs.at((this.#tabs.indexOf(target) + STEPS[key]) % this.#tabs.length).focus();
  }
}
