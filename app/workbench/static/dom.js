const PAGE = 200;

/** Make an element from "tag.class". Children that are strings become text nodes, so no text is ever parsed as HTML. */
export function h(selector, attributes = {}, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  return fill(element, children);
}

/** Replace an element's children. Nested lists are flattened, and false and null are left out. */
export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return element;
}

export const byId = (id) => document.getElementById(id);

let lastId = 0;
export const freshId = () => `field-${++lastId}`;

export const button = (label, onclick, attributes = {}) => h("button", { type: "button", onclick, ...attributes }, label);

/** `choices` are [value, label] pairs. */
export function select(choices, chosen, attributes = {}) {
  const options = choices.map(([value, label]) => h("option", { value, selected: value === chosen }, label));
  return h("select", attributes, options);
}

/** `rows` hold cells, or text for plain ones. A wide table scrolls, by keyboard too. */
export function table(label, header, rows) {
  const cell = (content) => (content instanceof HTMLTableCellElement ? content : h("td", {}, content));
  const head = h("thead", {}, h("tr", {}, header.map((name) => h("th", { scope: "col" }, name))));
  const body = h("tbody", {}, rows.map((row) => h("tr", {}, row.map(cell))));
  return h("div.scroller", { role: "region", "aria-label": label, tabindex: 0 }, h("table", {}, head, body));
}

/** A table of `row(item)` for each item. A long one shows its start, and more when asked. */
export function pagedTable(label, header, items, row) {
  const element = h("div");
  const show = (limit) => {
    const scrolled = element.firstChild?.scrollTop ?? 0;
    const more = Math.min(items.length - limit, 5 * PAGE);
    const asker = more > 0 && button(`Show ${more.toLocaleString("en-US")} more`, () => show(limit + more), { class: "add" });
    fill(element, table(label, header, items.slice(0, limit).map(row)), asker).firstChild.scrollTop = scrolled;
    return element;
  };
  return show(PAGE);
}

/** Headline figures. Each is [title, value, what follows it]. */
export const tiles = (figures) =>
  h("dl.tiles", {}, figures.filter(Boolean).map(([title, value, rest]) => h("div", {}, h("dt", {}, title), h("dd", {}, h("span.value", {}, value), " ", h("span.error-bar", {}, rest)))));

export const rowName = (text) => h("th", { scope: "row" }, text);

export const card = (title, tools, ...content) =>
  h("section.card", {}, h("header", {}, h("h2", {}, title), tools), content);

/** What a view shows while it has nothing to run. */
export const introduction = (title, text, ...rest) => h("div.introduction", {}, card(title, null, h("p.note", {}, text), rest));

/** A button that opens the system's choice of files. */
export function fileButton(title, accept, take, attributes) {
  const onchange = () => {
    take([...picker.files]);
    picker.value = ""; // or the same file could not be chosen again
  };
  const picker = h("input", { type: "file", accept, multiple: true, hidden: true, onchange });
  return [button(title, () => picker.click(), attributes), picker];
}

export const saveJson = (name, value) => download(name, new Blob([JSON.stringify(value, null, 2)], { type: "application/json" }));

export function download(name, blob) {
  const url = URL.createObjectURL(blob);
  h("a", { href: url, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(url), 60_000);
}
