// Joins the form, the views and what is kept. runner.js says what a view is. One may also have `inputs`, which stand
// in the form's place, with showFaults(faults); and `settings`, controls by name whose `state` goes into links.

import { get } from "./api.js";
import { ExposureView } from "./book/exposure.js";
import { BookInputs } from "./book/inputs.js";
import { LadderView } from "./book/ladder.js";
import { RiskView } from "./book/risk.js";
import { byId, fill, h } from "./dom.js";
import { EXAMPLES } from "./examples.js";
import { pastes } from "./form/paste.js";
import { RequestForm } from "./form/request.js";
import { label } from "./format.js";
import { sortFiles, takeDrops } from "./kept/intake.js";
import { MarketChoice } from "./kept/market-choice.js";
import { Markets } from "./kept/markets.js";
import { Shelf } from "./kept/shelf.js";
import { apiKey, askForKey, offerKey } from "./key.js";
import { isMadeFrom, onMarket } from "./markets.js";
import { clearRemarks, complain, explained, remark, report } from "./messages.js";
import { Runner } from "./runner.js";
import { asLink, fromLink, offerCopies } from "./share.js";
import { Tabs } from "./tabs.js";
import { ChainView } from "./views/chain.js";
import { CurvesView } from "./views/curves.js";
import { MethodsView } from "./views/methods.js";
import { NoteView } from "./views/note.js";
import { PathsView } from "./views/paths.js";
import { PriceView } from "./views/price.js";

const VIEWS = [PriceView, PathsView, CurvesView, MethodsView, NoteView, ChainView, RiskView, LadderView, ExposureView];
let form;
let tabs;

const runner = new Runner({
  view: () => tabs.current,
  call: () => tabs.current.call(form.read()),
  onFaults(error) {
    complain(error ? explained(error) : []);
    if (error?.status === 401) askForKey(apiKey() ? "The server does not know this key." : "This server needs a key.");
    else (tabs.current.inputs ? tabs.current : form).showFaults(error?.faults ?? []);
  },
});

const link = () => asLink(tabs.current, form.read());

async function run(options) {
  if (pastes.size) {
    report("Reading what was pasted…");
    await Promise.all(pastes);
  }
  history.replaceState(null, "", link());
  runner.run(options);
}

/** On a phone, the results are below the form. */
function showResults() {
  byId("results").scrollTop = 0;
  byId("results").scrollIntoView();
}

function start(request) {
  const index = EXAMPLES.findIndex((example) => example.request === request);
  clearRemarks();
  form.load(request);
  byId("examples").value = index < 0 ? "" : index;
  run();
}

function startOn(market, original) {
  const { request, remark: text } = onMarket(original, market);
  if (tabs.current.inputs) tabs.open(request.contract.type === "autocallable" ? "note" : "price");
  start(request);
  remark(text);
  showResults();
}

/** What the views share, and may ask of the page. */
const desk = {
  markets: new Markets(),
  chains: new Shelf("chains"),
  books: new Shelf("books"),
  rerun: () => run(),
  viewName: () => tabs.current.name,
  priceOn(market) {
    history.replaceState(null, "", link());
    history.pushState(null, ""); // so that Back restores the form as it was
    startOn(market, form.read());
  },
  setTerm(name, value) {
    const request = form.read();
    start({ ...request, contract: { ...request.contract, [name]: value } });
    showResults();
  },
  /** A kept market that the form holds takes the place of the note's own. */
  startNote(request) {
    const { market } = form.read();
    if (isMadeFrom(market, desk.markets.all)) startOn(market, request);
    else start(request);
    showResults();
  },
  /** Each file goes where it belongs, whichever view it was given to. */
  async take(files) {
    const takes = tabs.current.takes;
    clearRemarks();
    complain([]);
    report("Reading…");
    const { markets, chains, books, faults } = await sortFiles(files, takes);
    for (const { market, source } of markets) desk.markets.keep(market, source);
    if (books.length) desk.book.take(books);
    if (chains.length) tabs.named("chain").take(chains);
    if (chains.length) tabs.open("chain");
    else if (books.length && takes !== "book") tabs.open("book");
    if (chains.length && takes === "book") remark(`${chains[0].name} is an option chain, so it is fitted here. Book can then use its market.`);
    if (books.length && takes === "chain") remark(`${books[0].name} holds positions, so it is kept under Book.`);
    report("");
    if (chains.length || books.length) showResults();
    if (chains.length || books.length || (markets.length && takes === "book")) await run();
    if (faults.length) complain(faults);
  },
};

function openView() {
  clearRemarks();
  run({ unlessShown: true });
  if (tabs.current.inputs && !runner.call) scrollTo(0, 0); // on a phone, to where the file is chosen
  else showResults();
}

/** A link only fills the form: what it asks for could be a long run, and someone else may have made it. */
function restore() {
  try {
    const state = fromLink();
    if (!state) return false;
    form.load(state.request);
    tabs.open(state.view);
    for (const [name, control] of Object.entries(tabs.current.settings ?? {})) {
      if (name in state.settings) control.state = state.settings[name];
    }
    byId("examples").value = "";
    clearRemarks();
    complain([]);
    runner.check();
    report("Restored. Press Run.");
  } catch (error) {
    form.load(EXAMPLES[0].request);
    runner.check();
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

function listen() {
  byId("request").addEventListener("submit", (event) => {
    event.preventDefault();
    byId("results").scrollIntoView(); // on a phone, they are below the form
    clearRemarks();
    run();
  });
  // Whatever the user does, and whatever another tab does to what is kept, may change the terms.
  for (const type of ["input", "change", "click"]) addEventListener(type, () => runner.check());
  for (const kept of [desk.markets, desk.chains, desk.books]) kept.addEventListener("change", () => queueMicrotask(() => runner.check()));
  byId("cancel").addEventListener("click", () => runner.cancel());
  addEventListener("hashchange", restore);
  addEventListener("keydown", ({ key, ctrlKey, metaKey, target }) => {
    if (document.querySelector("dialog[open]")) return;
    if (key === "Escape") runner.cancel();
    if (key !== "Enter") return;
    if (ctrlKey || metaKey) byId("request").requestSubmit();
    else if (target.matches("main input[type=text]")) run();
  });
}

/** The style sheet hides the parts of the form that the view does not use. */
function arrangeForm({ name, inputs }) {
  byId("request").dataset.view = name;
  byId("trade").hidden = Boolean(inputs);
}

async function showDevice() {
  const ready = await get("readyz").catch(() => null);
  fill(byId("device"), ready ? `${label(ready.backend)} · ${ready.device}` : "The server is not ready");
}

try {
  showDevice();
  offerKey(() => tabs && run());
  const [openapi] = await Promise.all([get("openapi.json"), desk.markets.load(), desk.chains.load(), desk.books.load()]);
  desk.definitions = openapi.components.schemas;
  desk.book = new BookInputs(desk);
  form = new RequestForm(byId("fields"), openapi);
  const views = VIEWS.map((View) => new View(desk));
  fill(byId("inputs"), [...new Set(views.flatMap(({ inputs }) => inputs ?? []))]);
  fill(byId("kept"), new MarketChoice(desk, () => form.read().market).element);
  tabs = new Tabs(byId("tabs"), byId("views"), views, { onShow: arrangeForm, onOpen: openView });
  offerExamples();
  offerCopies(() => runner.call, link);
  listen();
  takeDrops(desk.take);
  if (!restore()) {
    form.load(EXAMPLES[0].request);
    run();
  }
} catch (error) {
  complain(explained(error));
}
