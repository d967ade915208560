// Finds out what each file is that the page is given.

import { ApiError, post } from "../api.js";
import { isObject } from "../form/shapes.js";
import { askForKey } from "../key.js";
import { stem } from "./file-list.js";

const NEITHER = "it has the headings of neither a chain nor a book. Drop it on Chain or on Book, which can be told its columns";

/** Anywhere on the page, since a file that missed its mark would be opened in the page's place. */
export function takeDrops(take) {
  for (const type of ["dragover", "dragleave", "drop"]) {
    addEventListener(type, (event) => {
      if (!event.dataTransfer?.types.includes("Files")) return;
      event.preventDefault();
      document.body.classList.toggle("dragging", type === "dragover");
      if (type === "drop") take([...event.dataTransfer.files]);
    });
  }
}

/** `wanted` is the kind that the open view takes, if any. It settles what a file's headings leave in doubt. */
export async function sortFiles(files, wanted) {
  const sorted = { markets: [], chains: [], books: [], faults: [] };
  for (const file of files) {
    try {
      const { kind, ...found } = await read(file, wanted);
      sorted[`${kind}s`].push(found);
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      if (error.status === 401) askForKey("This server needs its key. Save it, and drop the file again.");
      sorted.faults.push(`${file.name} was not taken: ${error.faults[0].msg}.`);
    }
  }
  return sorted;
}

const refuse = (reason) => Promise.reject(new ApiError(0, reason));

async function read(file, wanted) {
  const bytes = await file.arrayBuffer().catch(() => refuse("it cannot be read, and may be a folder"));
  const text = new TextDecoder().decode(bytes);
  if (/\.json$/i.test(file.name) || /^\s*\{/.test(text)) return readJson(file, text);
  const { kind, is_sure: isSure } = await (await post("workbench/file-kind", new Blob([bytes]))).json();
  if (!kind && !wanted) return refuse(NEITHER);
  return { kind: isSure ? kind : (wanted ?? kind), name: file.name, base64: base64Of(new Uint8Array(bytes)) };
}

const base64Of = (bytes) => btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));

function readJson(file, text) {
  let saved;
  try {
    saved = JSON.parse(text);
  } catch (error) {
    return refuse(`it is not valid JSON (${error.message})`);
  }
  if (Array.isArray(saved?.trades) && saved.trades.some((trade) => trade?.contract)) {
    return { kind: "book", name: file.name, base64: base64Of(new TextEncoder().encode(text)), json: saved };
  }
  const market = saved?.market ?? saved; // a fit's whole answer holds one too
  const isMarket = isObject(market) && ((market.spot && market.volatility != null) || Array.isArray(market.assets));
  if (!isMarket || typeof (market.name ?? "") !== "string") return refuse("it holds neither a market nor a book's trades");
  return { kind: "market", market, source: stem(file) };
}
