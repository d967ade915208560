// Routes are relative, so that the page also works under a proxy's prefix.

import { apiKey } from "./key.js";

export class ApiError extends Error {
  constructor(status, detail) {
    super(`HTTP ${status}`);
    this.status = status;
    const faults = Array.isArray(detail) ? detail : [{ msg: detail ?? `The server answered with status ${status}.` }];
    this.faults = faults.map(({ loc = [], msg }) => ({ loc: loc[0] === "body" ? loc.slice(1) : loc, msg }));
  }
}

async function send(route, { headers, ...options } = {}) {
  const authorization = apiKey() ? { Authorization: `Bearer ${apiKey()}` } : {};
  const response = await fetch(route, { ...options, headers: { ...headers, ...authorization } }).catch((error) => {
    throw options.signal?.aborted ? error : new ApiError(0, "The server cannot be reached. Is it still running?");
  });
  if (response.ok) return response;
  throw new ApiError(response.status, (await response.json().catch(() => ({}))).detail);
}

export const get = async (route, form = "json") => (await send(route))[form]();

/** A File is sent byte for byte, so that the server works out its format and its encoding. */
export function post(route, body, { signal, accept = "application/json" } = {}) {
  const csv = body instanceof Blob;
  const headers = { "Content-Type": csv ? "text/csv" : "application/json", Accept: accept };
  return send(route, { method: "POST", headers, body: csv ? body : JSON.stringify(body), signal });
}

/** Run a simulating route and return its result. Aborting the signal closes the stream, which stops the run. */
export async function simulate(route, body, { signal, onProgress = () => {} }) {
  const response = await post(route, body, { signal, accept: "text/event-stream" });
  if (!response.headers.get("Content-Type").startsWith("text/event-stream")) return response.json();
  for await (const { event, data } of events(response.body)) {
    signal.throwIfAborted();
    if (event === "result") return data;
    if (event === "error") throw new ApiError(data.status ?? 422, data.detail);
    if (event === "progress") onProgress(data);
  }
  throw new ApiError(0, "The server closed the connection before the run ended.");
}

/** EventSource cannot POST or send a key, so the stream is read by hand. */
async function* events(body) {
  const reader = body.pipeThrough(new TextDecoderStream()).getReader();
  let pending = "";
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const blocks = (pending + chunk.value).split(/\r?\n\r?\n/);
    pending = blocks.pop();
    for (const block of blocks) {
      const lines = block.split(/\r?\n/);
      const field = (name) => lines.filter((line) => line.startsWith(name)).map((line) => line.slice(name.length));
      const data = field("data:").join("\n");
      if (data) yield { event: field("event:")[0]?.trim(), data: JSON.parse(data) };
    }
  }
}
