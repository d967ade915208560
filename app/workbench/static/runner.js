// Runs the views, and sees to it that a result is on show only beside the terms that it is for.
//
// A view is { name, title, element, call, run }. call(request) gives its terms: the API call that it stands for, or
// null if it has none yet. It must depend on nothing but what the page shows. run(call, { signal, report, reveal })
// makes the call and draws the answer inside elements of the class "output"; reveal() shows what there is so far.
// Where it had to send something other than `call`, it returns that, for copying.

import { byId, fill } from "./dom.js";
import { duration } from "./format.js";
import { complain, report } from "./messages.js";

const CHANGED = "Changed. Press Run.";

export class Runner {
  #latest = new Map(); // each view's last run: { terms, status, isVisible, isWhole, sent }
  #running;
  #checked;
  #view;
  #call;
  #onFaults;

  /** view() is the open one, and call() its terms now. onFaults(error) shows why a run failed, or with null clears that. */
  constructor({ view, call, onFaults }) {
    [this.#view, this.#call, this.#onFaults] = [view, call, onFaults];
  }

  #terms(call = this.#call()) {
    return call && this.#view().name + JSON.stringify(call);
  }

  /** The open view's run, if it was for the terms now shown. */
  #current(terms = this.#terms()) {
    const latest = this.#latest.get(this.#view());
    return terms && latest?.terms === terms ? latest : null;
  }

  get call() {
    return this.#current()?.sent ?? this.#call();
  }

  /** To be called after anything that may have changed the terms. Undoing an edit brings the result back. */
  check() {
    const [view, terms] = [this.#view(), this.#terms()];
    if (this.#running && this.#running.terms !== terms) this.#stop();
    const current = this.#current(terms);
    if (terms !== this.#checked && !this.#running) report(terms ? (current?.status ?? CHANGED) : "");
    this.#checked = terms;
    view.element.dataset.state = !terms ? "empty" : current?.isVisible ? "current" : "stale";
    const wasShown = this.#latest.get(view)?.isVisible;
    const notice = wasShown ? "The terms have changed, so the last result is hidden. Press Run." : "Press Run for a result.";
    fill(byId("outdated"), notice).hidden = !terms || Boolean(current);
  }

  cancel() {
    if (!this.#running) return;
    this.#stop();
    report("Cancelled");
  }

  #stop(status = "Cancelled") {
    if (!this.#running) return;
    this.#running.status = status;
    this.#running.controller.abort();
    this.#running = null;
    if (document.activeElement === byId("cancel")) byId("run").focus();
    byId("cancel").disabled = true;
    byId("views").ariaBusy = false;
  }

  async run({ unlessShown = false } = {}) {
    const [view, call] = [this.#view(), this.#call()];
    const terms = this.#terms(call);
    complain([]);
    if (!call || (unlessShown && this.#current(terms)?.isWhole)) return this.check();
    this.#stop();
    const run = (this.#running = { terms, controller: new AbortController() });
    const [{ signal }, started] = [run.controller, performance.now()];
    const reveal = () => {
      signal.throwIfAborted();
      run.isVisible = true;
      view.element.dataset.state = "current";
    };
    this.#latest.set(view, run);
    this.#onFaults(null);
    this.check();
    byId("cancel").disabled = false;
    byId("views").ariaBusy = true;
    report("Running…");
    try {
      run.sent = await view.run(call, { signal, report: (text) => signal.aborted || report(text), reveal });
      reveal();
      run.isWhole = true;
      this.#stop(`Done in ${duration((performance.now() - started) / 1000)}`);
    } catch (error) {
      if (signal.aborted) return;
      run.isVisible = false;
      this.#stop(view.failure ?? "Not priced");
      this.#onFaults(error);
    }
    report(run.status);
    this.check();
  }
}
