// A view's own settings, above its charts. Changing one runs the view again.

import { h, select } from "../dom.js";

/** `choices` are [value, label] pairs, and `value` gives back the chosen one's, of whatever type. */
export class Picker {
  #choices = [];
  #menu = select([]);

  constructor(title, choices, chosen, onchange) {
    this.#menu.addEventListener("change", onchange);
    this.#menu.setAttribute("aria-label", title); // or its name would include the choice made
    this.element = h("label", {}, title, this.#menu);
    this.offer(choices, chosen);
  }

  /** The choice made stays, if it is still offered. */
  offer(choices, chosen = this.value) {
    this.#choices = choices;
    this.#menu.replaceChildren(...choices.map(([value, label]) => h("option", { selected: value === chosen }, label)));
  }

  get value() {
    return this.#choices[this.#menu.selectedIndex]?.[0];
  }

  /** The choice as a link holds it: its label, since a value may be any object. */
  get state() {
    return this.#choices[this.#menu.selectedIndex]?.[1];
  }

  set state(label) {
    const index = this.#choices.findIndex((choice) => choice[1] === label);
    if (index < 0) throw new TypeError(`it asks for ${label}, which is no choice here`);
    this.#menu.selectedIndex = index;
  }
}

export const controls = (...parts) => h("div.controls", {}, parts.map((part) => part.element ?? part));

/** The form's request without what only /v1/price takes: stopping rules, sensitivities, redemption, and the settings named. */
export function repeatable({ sensitivities, redemption, simulation = {}, ...request }, ...settings) {
  const dropped = ["target_std_error", "max_seconds", ...settings];
  return { ...request, simulation: Object.fromEntries(Object.entries(simulation).filter(([name]) => !dropped.includes(name))) };
}

/** Each warning once, as it is worded the last time that it occurs. */
export const distinctWarnings = (results) => [...new Map(results.flatMap(({ warnings }) => warnings).map((w) => [w.code, w])).values()];
