// Editors of single values. An editor is { control, read }, where read() gives undefined for "not given".
// What cannot be read as a number is sent as typed: the server takes "20%" and dates, and explains the rest.

import { h, select } from "../dom.js";
import { label } from "../format.js";
import { takingCells } from "./paste.js";
import { spelling } from "./shapes.js";

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
const PLAIN = { autocomplete: "off", autocapitalize: "off", spellcheck: "false" };

export function readNumber(text) {
  const fits = NUMBER.test(text) && Math.abs(Number(text)) <= Number.MAX_SAFE_INTEGER; // a seed has 64 bits
  return fits ? Number(text) : text;
}

export const readList = (text) => text.split(/[\s,;[\]]+/).filter(Boolean).map((item) => (item === "null" ? null : readNumber(item)));
const lines = (text) => text.split("\n").filter((line) => line.trim());
const listed = (values) => [values ?? []].flat().map(String).join(", ");
const cellText = (cell) => String(cell).replaceAll(" ", "_"); // so that a slip such as "no bid" stays one cell

export function textBox(text, placeholder, parse) {
  const control = h("input", { type: "text", value: text, placeholder, ...PLAIN });
  return { control, read: () => parse(control.value.trim()) };
}

function textArea(rows, placeholder, parse) {
  const height = Math.min(Math.max(rows.length, 2), 10);
  const control = h("textarea", { rows: height, placeholder, wrap: "off", ...PLAIN }, rows.join("\n"));
  return { control, wide: true, read: () => (control.value.trim() ? parse(lines(control.value)) : undefined) };
}

export function scalarInput({ numeric, date }, value, fallback) {
  const parse = (text) => (text === "" ? undefined : numeric ? readNumber(text) : text);
  return textBox(value, fallback ?? (date ? "YYYY-MM-DD" : null), parse);
}

export function listInput(values, blank) {
  const box = textBox(listed(values), "separated by commas", (text) => (text ? readList(text) : blank));
  return takingCells({ ...box, wide: true }, "list", ({ rows: [cells] }) => void (box.control.value = listed(cells.map(cellText))));
}

/** Pasted headings are announced by a `headings` event, for the model that has fields for them. */
export function matrixInput(rows) {
  const area = textArea((rows ?? []).map(listed), "a row on each line, or paste cells", (all) => all.map(readList));
  return takingCells(area, "grid", ({ rows, row_headings: side, column_headings: top, has_names: hasNames }) => {
    const numbers = (cells) => cells?.map((cell) => cell && readNumber(cell));
    area.control.value = rows.map((cells) => listed(cells.map(cellText))).join("\n");
    area.control.rows = Math.min(Math.max(rows.length, 2), 10);
    const detail = { side: numbers(side), top: numbers(top), filled: [] };
    area.control.dispatchEvent(new CustomEvent("headings", { bubbles: true, detail }));
    const blanks = rows.flat().filter((cell) => cell === null).length;
    return [
      `Read ${rows.length} rows of ${rows[0].length}${blanks ? `, with ${blanks} blank` : ""}.`,
      detail.filled.length > 0 && `The headings are now the ${detail.filled.join(" and ")}.`,
      (hasNames || ((side || top) && !detail.filled.length)) && "Headings were left out, so check the order.",
    ].filter(Boolean).join(" ");
  });
}

export function mapInput(map, example) {
  const entry = (line) => {
    const [name, ...value] = line.split("=");
    return [name.trim(), readNumber(value.join("=").trim())];
  };
  const asLines = (entries) => entries.map(([name, value]) => `${name} = ${value}`);
  const area = textArea(asLines(Object.entries(map ?? {})), example, (all) => Object.fromEntries(all.map(entry)));
  return takingCells(area, "pairs", ({ rows }) => void (area.control.value = asLines(rows).join("\n")));
}

/** The listed word that `value` spells. Any other stays as it is, for the server to read or refuse. */
const asListed = (words, value) => words.find((word) => spelling(word) === spelling(value)) ?? value;

/** With a `blank` label, the first choice leaves the field out. */
export function choiceInput(listed, given, blank) {
  const value = given == null ? undefined : asListed(listed, given);
  const words = [...new Set([...listed, value ?? listed[0]])];
  const choices = words.map((word) => [String(word), label(String(word))]);
  const control = select(blank ? [["", blank], ...choices] : choices, String(value));
  return { control, read: () => words.find((word) => String(word) === control.value) };
}

export function flagInput(value) {
  const control = h("input", { type: "checkbox", checked: value === true });
  return { control, inline: true, read: () => control.checked };
}

export function chipsInput(listed, given, name = label) {
  const chosen = given.map((word) => asListed(listed, word));
  const words = [...new Set([...listed, ...chosen])];
  const boxes = words.map((word) => h("input", { type: "checkbox", value: word, checked: chosen.includes(word) }));
  const control = h("div.chips", { role: "group" }, boxes.map((box) => h("label.chip", {}, box, name(box.value))));
  return { control, wide: true, read: () => words.filter((_, index) => boxes[index].checked) };
}
