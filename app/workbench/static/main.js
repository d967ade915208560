// Joins the form to the views. A view is { name, title, element, call, run }: call(request) gives the API call
// that it stands for, or null if it has none yet, and run(call, { signal, report }) makes the call and shows the answer.
// One that reads a file also has its own `inputs`, take(files) and showFaults(faults). clear() empties one that has no call.

import { ApiError, apiKey, get } from "./api.js";
import { byId, fill, h } from "./dom.js";
import { EXAMPLES } from "./examples.js";
import { RequestForm } from "./form/request.js";
import { duration, label, sentence } from "./format.js";
import { FITTED_PATHS, Markets, onMarket } from "./markets.js";
import { asCurl, asLink, asPython, copy, fromLink } from "./share.js";
import { Tabs } from "./tabs.js";
import { BookView } from "./views/book.js";
import { ChainView } from "./views/chain.js";
import { CurvesView } from "./views/curves.js";
import { MethodsView } from "./views/methods.js";
import { NoteView } from "./views/note.js";
import { PathsView } from "./views/paths.js";
import { DEFAULT_PATHS, PriceView } from "./views/price.js";

const VIEWS = [PriceView, PathsView, CurvesView, MethodsView, NoteView, ChainView, BookView];
const shown = new Map(); // the call whose answer each view holds
let form;
let views;
let tabs;
let running;
let fitted; // the last market that went from a chain to the form

const report = (text) => fill(byId("status"), text);

function say(id, lines) {
  fill(byId(id), lines.map((line) => h("p", {}, line))).hidden = lines.length === 0;
}

const complain = (lines) => say("problem", lines);

function showFaults(faults) {
  form.showFaults(faults);
  tabs.current.showFaults?.(faults);
}

/** On a phone, the results are below the form. */
function showResults() {
  byId("results").scrollTop = 0;
  byId("results").scrollIntoView();
}

function start(request) {
  const index = EXAMPLES.findIndex((example) => example.request === request);
  form.load(request);
  byId("examples").value = index < 0 ? "" : index;
  run();
}

function startOn(market, original) {
  const { request, remark } = onMarket(original, market);
  fitted = market;
  tabs.open(request.contract.type === "autocallable" ? "note" : "price");
  start(request);
  say("remarks", [remark]);
  showResults();
}

/** What the views share, and may ask of the form. */
const desk = {
  markets: new Markets(),
  priceOn(market) {
    history.replaceState(null, "", asLink(tabs.current.name, form.read()));
    history.pushState(null, ""); // so that Back restores the form as it was
    startOn(market, form.read());
  },
  /** A fitted market that the form still holds takes the place of the note's own. */
  startNote(request) {
    const { name, spot } = form.read().market;
    if (fitted && name === fitted.name && spot === fitted.spot) startOn(fitted, request);
    else start(request);
  },
};

function stop() {
  running?.abort();
  running = null;
  if (document.activeElement === byId("cancel")) byId("run").focus();
  byId("cancel").disabled = true;
  byId("views").ariaBusy = false;
}

function cancel() {
  if (!running) return;
  stop();
  report("Cancelled");
}

async function run({ unlessShown = false } = {}) {
  stop();
  const [view, request] = [tabs.current, form.read()];
  const call = view.call(request);
  history.replaceState(null, "", asLink(view.name, request));
  complain([]);
  say("remarks", []);
  report("");
  if (!call && view.clear) {
    view.clear();
    shown.delete(view);
  }
  if (!call || (unlessShown && shown.get(view) === JSON.stringify(call))) return;
  const { signal } = (running = new AbortController());
  const started = performance.now();
  shown.delete(view);
  showFaults([]);
  view.element.classList.add("stale");
  byId("cancel").disabled = false;
  byId("views").ariaBusy = true;
  report("Running…");
  try {
    await view.run(call, { signal, report });
    signal.throwIfAborted();
    view.element.classList.remove("stale");
    shown.set(view, JSON.stringify(view.call(request)));
    report(`Done in ${duration((performance.now() - started) / 1000)}`);
  } catch (error) {
    if (signal.aborted) return;
    view.element.classList.add("stale");
    report(view.failure ?? "Not priced");
    explain(error);
  }
  stop();
}

function openView() {
  run({ unlessShown: true });
  if (tabs.current.inputs && !shown.has(tabs.current)) scrollTo(0, 0); // on a phone, to where the file is chosen
  else showResults();
}

function explain(error) {
  if (!(error instanceof ApiError)) {
    complain([`The workbench failed: ${error.message}`]);
    reportError(error);
    return;
  }
  complain(error.faults.map(sentence));
  if (error.status === 401) askForKey(apiKey.get() ? "The server does not know this key." : "This server needs a key.");
  else if (tabs) showFaults(error.faults);
}

function askForKey(reason = "") {
  fill(byId("key-fault"), reason);
  byId("key").value = apiKey.get();
  byId("key-dialog").returnValue = "";
  byId("key-dialog").showModal();
}

/** A link only fills the form: what it asks for could be a long run, and someone else may have made it. */
function restore() {
  try {
    const state = fromLink();
    if (!state) return false;
    stop();
    form.load(state.request);
    tabs.open(state.view);
    byId("examples").value = "";
    for (const view of views) view.element.classList.add("stale");
    shown.clear();
    report("Restored. Press Run.");
  } catch (error) {
    form.load(EXAMPLES[0].request);
    complain([`This link is damaged (${error.message}), so the form shows an example.`]);
  }
  return true;
}

function offerExamples() {
  const options = EXAMPLES.map(({ name }, index) => h("option", { value: index, selected: index === 0 }, name));
  const menu = fill(byId("examples"), h("option", { value: "", hidden: true }, "Pick an example"), options);
  menu.addEventListener("change", () => start(EXAMPLES[menu.value].request));
  byId("fields").addEventListener("input", () => (menu.value = ""));
}

function offerCopies() {
  const ofCall = (write) => () => {
    const call = tabs.current.call(form.read());
    return call && write(call, Boolean(apiKey.get()));
  };
  const texts = { curl: ofCall(asCurl), python: ofCall(asPython), link: () => asLink(tabs.current.name, form.read()) };
  for (const [name, make] of Object.entries(texts)) {
    const copier = byId(`copy-${name}`);
    const title = copier.textContent;
    copier.addEventListener("click", async () => {
      const text = make();
      if (!text) return complain(["There is nothing to copy in this view yet."]);
      if (!(await copy(text))) return;
      copier.style.minWidth = `${copier.offsetWidth}px`;
      fill(copier, "Copied");
      setTimeout(() => fill(copier, title), 1500);
    });
  }
}

function listen() {
  byId("request").addEventListener("submit", (event) => {
    event.preventDefault();
    byId("results").scrollIntoView(); // on a phone, they are below the form
    run();
  });
  byId("request").addEventListener("input", ({ target }) => {
    if (!running && target.type !== "file") report("Changed. Press Run.");
  });
  byId("cancel").addEventListener("click", cancel);
  byId("key-opener").addEventListener("click", () => askForKey());
  byId("key-dialog").addEventListener("close", ({ target }) => {
    if (target.returnValue !== "save") return;
    apiKey.set(byId("key").value);
    run();
  });
  desk.markets.addEventListener("change", () => arrangeForm(tabs.current));
  addEventListener("hashchange", restore);
  addEventListener("keydown", ({ key, ctrlKey, metaKey }) => {
    if (document.querySelector("dialog[open]")) return;
    if (key === "Escape") cancel();
    if (key === "Enter" && (ctrlKey || metaKey)) byId("request").requestSubmit();
  });
}

/** Anywhere on the page, since a file that missed its mark would be opened in the page's place. */
function takeDrops() {
  for (const type of ["dragover", "dragleave", "drop"]) {
    addEventListener(type, (event) => {
      if (!event.dataTransfer?.types.includes("Files")) return;
      event.preventDefault();
      document.body.classList.toggle("dragging", type === "dragover");
      if (type !== "drop") return;
      if (tabs.current.take) tabs.current.take([...event.dataTransfer.files]);
      else complain(["Open Chain for a file of quotes, or Book for one of positions, and drop it again."]);
    });
  }
}

/** The style sheet hides the parts of the form that the view does not use. */
function arrangeForm({ name }) {
  byId("request").dataset.view = name;
  form.hintPaths(name === "book" && desk.markets.all.length > 0 ? FITTED_PATHS : DEFAULT_PATHS);
}

async function showDevice() {
  const ready = await get("readyz").catch(() => null);
  fill(byId("device"), ready ? `${label(ready.backend)} · ${ready.device}` : "The server is not ready");
}

try {
  showDevice();
  const openapi = await get("openapi.json");
  form = new RequestForm(byId("fields"), openapi);
  views = VIEWS.map((View) => new View(() => run(), openapi.components.schemas, desk));
  fill(byId("inputs"), views.map(({ inputs }) => inputs));
  tabs = new Tabs(byId("tabs"), byId("views"), views, { onShow: arrangeForm, onOpen: openView });
  offerExamples();
  offerCopies();
  listen();
  takeDrops();
  if (!restore()) {
    form.load(EXAMPLES[0].request);
    run();
  }
} catch (error) {
  explain(error);
}
