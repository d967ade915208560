// A table that is both drawn and downloaded, from the same cells, so that the two cannot differ.
// A sheet is { title, header, rows }. A cell is text, an estimate, null, or { error }, which ends its row.

import { button, download, h, pagedTable, rowName } from "../dom.js";
import { deskFigure } from "../format.js";

const isEstimate = (cell) => cell?.std_error !== undefined;
const STRONGEST_HEAT = 45; // percent of the colour

export function figure(estimate) {
  const { value, error, showsError } = deskFigure(estimate);
  return [h("span.value", { title: `± ${error}` }, value), showsError && [" ", h("span.error-bar", {}, `± ${error}`)]];
}

/** One of `tiles`. */
export function tile(title, estimate) {
  const { value, error, showsError } = deskFigure(estimate);
  return [title, value, showsError && `± ${error}`];
}

/** With `heat`, gains and losses are shaded by their size. */
export function sheetTable({ title, header, rows }, { heat = false } = {}) {
  const largest = rows.flat().reduce((most, cell) => (isEstimate(cell) ? Math.max(most, Math.abs(cell.value)) : most), 0) || 1;
  const drawn = (cell, index) => {
    if (cell?.error) return h("td.words.fault", { colspan: header.length - index }, cell.error);
    if (!isEstimate(cell)) return index ? h("td.quiet.text", {}, cell) : rowName(cell);
    const style = heat && `--heat: ${((STRONGEST_HEAT * Math.abs(cell.value)) / largest).toFixed(1)}%`;
    return h(`td.${cell.value < 0 ? "loss" : "gain"}`, { style, "data-label": header[index] }, figure(cell));
  };
  const element = pagedTable(title, header, rows, (row) => row.map(drawn));
  element.className = heat ? "sheet heat" : "sheet stacks";
  return element;
}

const couldRun = (text) => /^(\s*[=+\-@＝＋－＠]|[\t\r\n])/.test(text) && !/^[+-][\d.]+%$/.test(text);

/** A leading apostrophe stops a spreadsheet from running text as a formula. */
const quoted = (text) => `"${(couldRun(text) ? `'${text}` : text).replaceAll('"', '""')}"`;
const bare = (figure) => figure.replaceAll(",", "").replace("−", "-");

function asCsv({ header, rows }) {
  const holdsFigures = header.map((_, index) => rows.some((row) => isEstimate(row[index])));
  const hasErrors = rows.some((row) => row.at(-1)?.error);
  const columns = (cell, index) => {
    if (!holdsFigures[index]) return [typeof cell === "string" ? quoted(cell) : ""];
    const { value, error } = isEstimate(cell) ? deskFigure(cell) : { value: "", error: "" };
    return [bare(value), bare(error)];
  };
  const headings = [...header.flatMap((name, index) => (holdsFigures[index] ? [name, `${name} std error`] : [name])), ...(hasErrors ? ["Error"] : [])];
  const line = (row) => [...header.flatMap((_, index) => columns(row[index], index)), ...(hasErrors ? [quoted(row.at(-1)?.error ?? "")] : [])];
  const lines = [headings.map(quoted), ...rows.map(line)].map((cells) => `${cells.join(",")}\r\n`);
  return new Blob(["\ufeff", ...lines], { type: "text/csv" }); // Without the mark, Excel takes it for a legacy encoding.
}

export function csvButton(sheet, bookName) {
  const save = () => download(`${bookName}-${sheet.title.toLowerCase().replaceAll(" ", "-")}.csv`, asCsv(sheet));
  return button("CSV", save, { class: "small", "aria-label": `Download ${sheet.title}` });
}

/** "delta.ACME" is ["delta", "ACME"]. A name may hold full stops. */
export function kindAndName(key) {
  const [kind, ...name] = key.split(".");
  return [kind, name.join(".")];
}
