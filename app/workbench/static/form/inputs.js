// Editors of single values. An editor is { control, read }, where read() gives undefined for "not given".
// What cannot be read as a number is sent as typed: the server takes "20%" and dates, and explains the rest.

import { h, select } from "../dom.js";
import { label } from "../format.js";

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
const PLAIN = { autocomplete: "off", autocapitalize: "off", spellcheck: "false" };

function readNumber(text) {
  const fits = NUMBER.test(text) && Math.abs(Number(text)) <= Number.MAX_SAFE_INTEGER; // a seed has 64 bits
  return fits ? Number(text) : text;
}

const readList = (text) => text.split(/[\s,;[\]]+/).filter(Boolean).map((item) => (item === "null" ? null : readNumber(item)));
const lines = (text) => text.split("\n").filter((line) => line.trim());
const listed = (values) => [values ?? []].flat().map(String).join(", ");

function textBox(text, placeholder, parse) {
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
  const parse = (text) => (text ? readList(text) : blank);
  return { ...textBox(listed(values), "separated by commas", parse), wide: true };
}

/** Rows pasted from a spreadsheet work as they are. */
export const matrixInput = (rows) => textArea((rows ?? []).map(listed), "a row on each line", (all) => all.map(readList));

export function mapInput(map) {
  const entry = (line) => {
    const [name, ...value] = line.split("=");
    return [name.trim(), readNumber(value.join("=").trim())];
  };
  const rows = Object.entries(map ?? {}).map(([name, value]) => `${name} = ${value}`);
  return textArea(rows, "name = 0", (all) => Object.fromEntries(all.map(entry)));
}

/** With a `blank` label, the first choice leaves the field out. */
export function choiceInput(words, value, blank) {
  const choices = words.map((word) => [String(word), label(String(word))]);
  const control = select(blank ? [["", blank], ...choices] : choices, String(value));
  return { control, read: () => words.find((word) => String(word) === control.value) };
}

export function flagInput(value) {
  const control = h("input", { type: "checkbox", checked: value === true });
  return { control, inline: true, read: () => control.checked };
}

export function chipsInput(words, chosen, name = label) {
  const boxes = words.map((word) => h("input", { type: "checkbox", value: word, checked: chosen.includes(word) }));
  const control = h("div.chips", { role: "group" }, boxes.map((box) => h("label.chip", {}, box, name(box.value))));
  return { control, wide: true, read: () => words.filter((_, index) => boxes[index].checked) };
}
