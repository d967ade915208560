// Cells pasted from a spreadsheet are read by the server, with the same rules as a file's.

import { ApiError, post } from "../api.js";
import { button, fill, h } from "../dom.js";

const READINGS = {
  decimal: { point: "The decimal mark is a point", comma: "The decimal mark is a comma" },
  dates: { dmy: "The day comes first", mdy: "The month comes first" },
};

/** Those on their way. A run waits for them. */
export const pastes = new Set();

/**
 * An editor that also takes a spreadsheet's cells, of a `shape` that the server knows. apply(cells) puts them in its
 * control, and may return a note on how they were read. Until then, they count as the text that they are.
 */
export function takingCells(editor, shape, apply) {
  const { control } = editor;
  const note = h("div.pasted", { role: "log" });
  let unread = null;

  async function read(options = {}) {
    const text = (unread = control.value);
    try {
      const cells = await (await post("workbench/pasted", { text, shape, ...options })).json();
      if (control.value !== text) return;
      const said = apply(cells);
      unread = null;
      control.dispatchEvent(new Event("input", { bubbles: true }));
      fill(note, said && h("p.note", {}, said));
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      const [{ loc: [option], msg }] = error.faults;
      const choices = Object.entries(READINGS[option] ?? {}).map(([word, title]) => button(title, () => start({ ...options, [option]: word }), { class: "small" }));
      if (control.value === text) fill(note, h("p.fault", {}, `What was pasted cannot be read: ${msg}.`), choices);
    }
  }

  function start(options) {
    const reading = read(options).finally(() => pastes.delete(reading));
    pastes.add(reading);
  }

  let isPasting = false;
  control.addEventListener("paste", (event) => {
    const text = event.clipboardData.getData("text/plain");
    isPasting = /[\t\n]/.test(text.trim()) && !/[=[]/.test(text); // Those are the form's own, or JSON.
    if (!isPasting || control.tagName === "TEXTAREA") return;
    event.preventDefault(); // A box of one line would turn line breaks into spaces, which may stand inside a number.
    control.setRangeText(text.replace(/\r?\n$/, "").replace(/\r?\n/g, "\t"), control.selectionStart, control.selectionEnd, "end");
    control.dispatchEvent(new Event("input", { bubbles: true }));
  });
  control.addEventListener("input", () => {
    fill(note);
    if (isPasting || control.value.includes("\t")) start();
    isPasting = false;
  });
  const asText = { list: () => [unread], grid: () => [[unread]], pairs: () => ({ [unread]: null }) }[shape];
  return { ...editor, element: h("div", {}, control, note), read: () => (unread === control.value ? asText() : editor.read()) };
}
