// A request as a command, as Python and as a link.

import { byId, fill } from "./dom.js";
import { isObject } from "./form/shapes.js";
import { apiKey } from "./key.js";
import { complain } from "./messages.js";

const WIDTH = 100;
const LONGEST_ARGUMENT = 8000; // A system limits a command's arguments, but not its input.
const PYTHON_WORDS = new Map([[true, "True"], [false, "False"], [null, "None"]]);
const absolute = (route) => new URL(route, document.baseURI).href;
const shellWord = (text) => `'${text.replaceAll("'", "'\\''")}'`;

/** On one line where that fits or it is a list of numbers, else an entry on each. */
function pretty(value, scalar, indent = "") {
  if (typeof value !== "object" || value === null) return scalar(value);
  const [open, close] = Array.isArray(value) ? "[]" : "{}";
  const name = (key) => (Array.isArray(value) ? "" : `${JSON.stringify(key)}: `);
  const entries = Object.entries(value).map(([key, item]) => name(key) + pretty(item, scalar, `${indent}    `));
  const line = open + entries.join(", ") + close;
  const isNumbers = Array.isArray(value) && value.every((item) => typeof item === "number");
  if (isNumbers || (!line.includes("\n") && indent.length + line.length <= WIDTH)) return line;
  return `${open}\n${entries.map((entry) => `${indent}    ${entry}`).join(",\n")}\n${indent}${close}`;
}

const python = (value) => pretty(value, (scalar) => PYTHON_WORDS.get(scalar) ?? JSON.stringify(scalar));

function curlData(body) {
  if (body instanceof File) return `--data-binary ${shellWord(`@${body.name}`)}`;
  const json = pretty(body, JSON.stringify);
  return json.length > LONGEST_ARGUMENT ? `--data-binary @- <<'JSON'\n${json}\nJSON\n` : `-d ${shellWord(json)}`;
}

/** A call is { route, body }, where a File body stands for that file in the working directory. */
function asCurl({ route, body }, keyed) {
  const type = `-H 'Content-Type: ${body instanceof File ? "text/csv" : "application/json"}'`;
  const key = keyed ? ['-H "Authorization: Bearer $GREEKFIRE_API_KEY"'] : [];
  return [`curl ${shellWord(absolute(route))}`, ...key, type, curlData(body)].join(" \\\n  ");
}

/** It needs only the standard library, so it runs on a machine without greekfire. */
function asPython({ route, body }, keyed) {
  const csv = body instanceof File;
  const key = keyed ? ', "Authorization": "Bearer " + os.environ["GREEKFIRE_API_KEY"]' : "";
  return [
    "import json",
    ...(keyed ? ["import os"] : []),
    ...(csv ? ["from pathlib import Path"] : []),
    "from urllib.request import Request, urlopen",
    "",
    ...(csv ? [] : [`request = ${python(body)}`]),
    `body = ${csv ? `Path(${python(body.name)}).read_bytes()` : "json.dumps(request).encode()"}`,
    `headers = {"Content-Type": "${csv ? "text/csv" : "application/json"}"${key}}`,
    `with urlopen(Request(${python(absolute(route))}, body, headers)) as response:`,
    "    answer = json.load(response)",
    "print(json.dumps(answer, indent=2))\n",
  ].join("\n");
}

/** The state goes after the #, which a browser sends to no server. */
export function asLink({ name, settings }, request) {
  const states = settings && Object.fromEntries(Object.entries(settings).map(([key, { state }]) => [key, state]));
  return absolute(`#${new URLSearchParams({ view: name, ...(states && { settings: JSON.stringify(states) }), request: JSON.stringify(request) })}`);
}

export function fromLink() {
  const state = new URLSearchParams(location.hash.slice(1));
  if (!state.has("request")) return null;
  const request = JSON.parse(state.get("request"));
  if (!isObject(request?.contract)) throw new SyntaxError("it holds no contract");
  return { view: state.get("view"), settings: JSON.parse(state.get("settings") ?? "{}"), request };
}

/** Whether the text reached the clipboard. Over plain HTTP to another machine it cannot, so it is shown instead. */
async function copy(text) {
  try {
    await navigator.clipboard.writeText(text);
    return true;
  } catch {
    byId("copy-text").value = text;
    byId("copy-dialog").showModal();
    byId("copy-text").select();
    return false;
  }
}

/** call() is the open view's, and link() the page's address. */
export function offerCopies(call, link) {
  const ofCall = (write) => () => call() && !call().isIncomplete && write(call(), Boolean(apiKey()));
  for (const [name, make] of Object.entries({ curl: ofCall(asCurl), python: ofCall(asPython), link })) {
    const copier = byId(`copy-${name}`);
    const title = copier.textContent;
    copier.addEventListener("click", async () => {
      const text = make();
      if (!text) return complain(["There is nothing to copy until this view has run."]);
      if (!(await copy(text))) return;
      copier.style.minWidth = `${copier.offsetWidth}px`;
      fill(copier, "Copied");
      setTimeout(() => fill(copier, title), 1500);
    });
  }
}
