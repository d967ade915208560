// Builds fields from the schema. A field is { element, read, locate }: locate(loc) finds the field that a fault is in.

import { button, fill, freshId, h, select } from "../dom.js";
import { label } from "../format.js";
import { chipsInput, choiceInput, flagInput, listInput, mapInput, matrixInput, scalarInput } from "./inputs.js";
import { arrange, carried, placeholder, shapeLabel, starter } from "./layout.js";
import { scriptInput } from "./script.js";
import { isObject, shapeOf, shapesOf, spelling } from "./shapes.js";

const NONE = { kind: "word", word: undefined };
const same = (a, b) => JSON.stringify(a ?? null) === JSON.stringify(b ?? null);

export class FieldMaker {
  constructor(definitions) {
    this.definitions = definitions;
  }

  /** `spec` is { name, schema, required }, and may bring its own `shapes`. */
  field(spec, value) {
    const shapes = spec.shapes ?? shapesOf(spec.schema, this.definitions);
    const kinds = new Set(shapes.map((shape) => shape.kind));
    const set = shapes.find((shape) => shape.kind === "set");
    if (set && typeof value === "string") value = asSet(value, set, shapes);
    if (kinds.has("flag") && ["true", "false"].includes(spelling(value))) value = spelling(value) === "true";
    if (kinds.size === 1 && kinds.has("word")) return this.#choice(spec, shapes.map((shape) => shape.word), value);
    if (kinds.has("flag") && spec.schema.default == null) return this.#choice(spec, [true, false], value);
    // A word that only repeats the default, or the whole set, needs no choice of its own.
    const needless = (shape) => shape.word === "all" || (kinds.has("scalar") && shape.word && shape.word === spec.schema.default);
    const forms = shapes.filter((shape) => !needless(shape));
    const optional = !spec.required && spec.schema.default === null && forms.every((shape) => shape.kind === "model");
    return this.#variants(spec, optional ? [NONE, ...forms] : forms, value);
  }

  #choice(spec, words, value) {
    const blank = !spec.required && spec.schema.default == null && (spec.schema.placeholder ?? "Default");
    const field = new Field(spec);
    field.show(choiceInput(words, value ?? spec.schema.default, blank));
    return field;
  }

  /** Where a field has several forms, a menu beside its label picks one. What was typed in each is remembered. */
  #variants(spec, shapes, value) {
    // Showing something else in its place would price other terms than were sent.
    if (value != null && !shapeOf(value, shapes)) throw new TypeError(`the form cannot hold its ${spec.name.replaceAll("_", " ")}`);
    let shape = shapeOf(value ?? spec.schema.default, shapes) ?? shapes[0];
    const typed = new Map();
    let shared = {}; // terms that stay when the form changes, even past a form that lacks them
    const choices = shapes.map((each, index) => [String(index), shapeLabel(each, spec.name)]);
    const menu = shapes.length > 1 && select(choices, String(shapes.indexOf(shape)));
    const field = new Field(spec, menu);
    field.show(this.#editor(spec, shape, value ?? undefined));
    if (menu) {
      menu.addEventListener("change", () => {
        const old = field.read();
        typed.set(shape, old);
        shared = { ...shared, ...carried(shape, old) };
        shape = shapes[menu.value];
        const own = typed.get(shape) ?? starter(shape, spec.name);
        const kept = Object.entries(shared).filter(([name, each]) => name in (shape.properties ?? {}) && (each !== undefined || !shape.required.includes(name)));
        field.show(this.#editor(spec, shape, kept.length ? { ...own, ...Object.fromEntries(kept) } : own));
      });
    }
    return field;
  }

  #editor(spec, shape, value) {
    switch (shape.kind) {
      case "word":
        return { read: () => shape.word };
      case "scalar":
        return spec.name === "do" ? scriptInput(value) : scalarInput(shape, value, placeholder(spec));
      case "flag":
        return flagInput(value ?? spec.schema.default);
      case "list":
        return listInput(value, spec.required && shape.mayBeEmpty ? [] : undefined);
      case "matrix":
        return matrixInput(value);
      case "map":
        return mapInput(value, shape.isByDate ? "2027-01-04 = 101.2\nor paste two columns" : "name = 0");
      case "set":
        return chipsInput(shape.words, value ?? []);
      case "items":
        return this.#items(spec, shape.model, value ?? []);
      default:
        return shape.name === "Count" ? countInput(value) : this.model(shape, value);
    }
  }

  /** The fields of one model. Those that are seldom used, and not set, wait under "More". */
  model(shape, value) {
    const given = isObject(value) ? value : value == null ? {} : { [shape.required[0]]: value };
    const fields = new Map();
    const add = (name, value) => {
      const spec = { name, schema: shape.properties[name], required: shape.required.includes(name) };
      fields.set(name, this.field(spec, value));
      return fields.get(name).element;
    };
    const grid = (names) => h("div.grid", {}, names.map((name) => add(name, given[name])));
    const { sections, seldom } = arrange(shape, given);
    const common = sections.map(({ title, hint, names }) => [title && h("h3", {}, title), hint && h("p.note", {}, hint), grid(names)]);
    const more = seldom.length > 0 && h("details.more", {}, h("summary", {}, "More"), grid(seldom));
    const read = () => {
      const entries = [...fields].map(([name, field]) => [name, field.read()]);
      const set = entries.filter(([name, each]) => each !== undefined && !same(each, shape.properties[name].default));
      return Object.fromEntries(shape.type ? [["type", shape.type], ...set] : set);
    };
    const onheadings = (event) => {
      event.stopPropagation();
      for (const [name, cells] of axesFrom(event.detail, fields)) {
        fields.get(name).element.replaceWith(add(name, cells));
        if (cells) event.detail.filled.push(name);
      }
    };
    const element = h("div.model", { onheadings }, common, more);
    return { element, wide: true, read, locate: ([name, ...rest]) => fields.get(name)?.locate(rest) };
  }

  #items(spec, model, values) {
    const noun = model.name.toLowerCase();
    const editors = [];
    const list = h("div.items");
    const add = (value) => {
      const editor = this.model(model, value);
      const remove = () => {
        editors.splice(editors.indexOf(editor), 1);
        item.remove();
        adder.focus();
      };
      const remover = button("×", remove, { class: "remove", "aria-label": `Remove this ${noun}` });
      const item = h("div.item", { role: "group", "aria-label": model.name }, editor.element, remover);
      editors.push(editor);
      list.append(item);
      return item;
    };
    const addNew = () => add(starter(model, spec.name, editors.length)).querySelector("input, select").focus();
    const adder = button(`Add ${noun}`, addNew, { class: "add" });
    if (values.some((value) => !shapeOf(value, [model]))) throw new TypeError(`the form cannot hold one of its ${spec.name}`);
    values.forEach(add);
    const read = () => editors.map((editor) => editor.read());
    return { element: h("div", {}, list, adder), wide: true, read, locate: ([at, ...rest]) => editors[at]?.locate(rest) };
  }
}

/** A set may be sent as "all", or as words with commas between them. */
function asSet(text, set, shapes) {
  if (spelling(text) === "all") return set.words.filter((word) => word !== "cross_gamma");
  return shapeOf(text, shapes) ? text : text.split(",").map((word) => word.trim()).filter(Boolean);
}

/** The fields that a pasted grid's headings fill. Percentages are moneyness; other levels go where the form has its own. */
function axesFrom({ side, top }, fields) {
  if (!fields.has("times")) return [];
  const axes = side ? [["times", side]] : [];
  if (!top) return axes;
  if (!fields.has("moneyness")) return [...axes, ["spots", top]];
  const isRelative = top.some((cell) => String(cell).endsWith("%")) || (Boolean(fields.get("moneyness").read()) && top.at(-1) < 5);
  return [...axes, ["strikes", isRelative ? undefined : top], ["moneyness", isRelative ? top : undefined]];
}

function countInput(value) {
  const input = scalarInput({ numeric: true }, isObject(value) ? value.count : value, "how many dates");
  return { ...input, read: () => ({ count: input.read() }) };
}

/** A label, an editor, and a place for the server's objection. */
class Field {
  #editor;
  #menu;
  #isWide;
  #id = freshId();
  #label;
  #body = h("div.body");
  #fault = h("p.fault", { id: `${this.#id}-fault`, hidden: true });

  constructor({ name, schema }, menu) {
    this.#menu = menu;
    this.#label = h("label", { id: `${this.#id}-label`, title: schema.description?.replaceAll("`", "") }, label(name));
    if (menu) menu.setAttribute("aria-label", `${label(name)} type`);
    this.element = h("div.field", { "data-name": name }, h("div.head", {}, this.#label, menu), this.#body, this.#fault);
    this.#isWide = schema.wide;
    this.element.addEventListener("input", () => this.clearFault());
  }

  show(editor) {
    this.#editor = editor;
    const { control, element = control } = editor;
    control?.setAttribute("id", this.#id);
    control?.setAttribute("aria-labelledby", this.#label.id);
    this.#label.htmlFor = this.#id;
    for (const [style, on] of Object.entries({ wide: editor.wide || this.#isWide, inline: editor.inline, bare: !element })) {
      this.element.classList.toggle(style, Boolean(on));
    }
    fill(this.#body, element);
  }

  read() {
    return this.#editor.read();
  }

  locate(loc) {
    return this.#editor.locate?.(loc) ?? { field: this, within: loc };
  }

  get #control() {
    return this.#editor.control ?? (this.#menu || this.element.querySelector("input, select, textarea, button"));
  }

  showFault(message) {
    fill(this.#fault, message).hidden = false;
    this.#control.setAttribute("aria-invalid", "true");
    this.#control.setAttribute("aria-describedby", this.#fault.id);
    this.#editor.pointAt?.(message);
    for (let at = this.element; (at = at.parentElement.closest("details")); ) at.open = true;
  }

  clearFault() {
    if (this.#fault.hidden) return;
    this.#fault.hidden = true;
    this.#control.removeAttribute("aria-invalid");
    this.#control.removeAttribute("aria-describedby");
  }

  focus() {
    (this.#control.querySelector("input") ?? this.#control).focus({ preventScroll: true });
    this.#fault.scrollIntoView({ block: "center" });
  }
}
