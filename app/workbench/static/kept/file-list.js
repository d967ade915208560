import { get } from "../api.js";
import { button, download, fileButton, fill, h } from "../dom.js";
import { remark } from "../messages.js";
import { removeWithUndo } from "./markets.js";

const TYPES = ".csv,.tsv,.txt,.xlsx,.json,text/csv";

/**
 * The chains or the books that are kept, of which one is chosen. A record is { name, fileName, id, base64, chosenAt }
 * and whatever its view adds. It holds a copy of the file, since a browser refuses to send one that changed on disk.
 */
export class FileList {
  #shelf;
  #name;
  #title;
  #onChoose;
  #rerun;
  #list = h("div");
  #listed;

  /** sample() is the name of a file in samples/. onChoose(record) loads a file's own settings. */
  constructor(desk, shelf, { title, invitation, sample, onChoose }) {
    [this.#shelf, this.#title, this.#onChoose, this.#rerun] = [shelf, title, onChoose, desk.rerun];
    const sampleFile = async () => new File([await get(`static/samples/${sample()}`, "blob")], `sample-${sample()}`);
    const buttons = [fileButton("Choose files", TYPES, desk.take), button("Try a sample", async () => desk.take([await sampleFile()]))];
    const saver = button("Save the sample", async () => download(`sample-${sample()}`, await sampleFile()), { class: "link" });
    this.element = h("div.part", {}, h("div.drop", {}, h("p", {}, invitation), h("div.buttons", {}, buttons), saver), this.#list);
    shelf.addEventListener("change", () => this.#show());
    this.#show();
  }

  get chosen() {
    return this.#shelf.get(this.#name);
  }

  /** The same file again is only chosen. Another of the same name is kept beside it. */
  add(file, extras) {
    const same = this.#shelf.all.find(({ fileName, base64 }) => fileName === file.name && base64 === file.base64);
    const name = same?.name ?? this.#shelf.freeName(file.name);
    if (!same && name !== file.name) remark(`Another ${file.name} is already kept, so this one is ${name}.`);
    this.#choose(same ?? { ...file, ...extras, name, fileName: file.name, id: Math.random() });
  }

  update(changes, name = this.#name) {
    if (this.#shelf.get(name)) this.#shelf.put({ ...this.#shelf.get(name), ...changes });
  }

  #choose(record) {
    this.#name = record.name;
    this.#shelf.put({ ...record, chosenAt: Date.now() });
    this.#onChoose(record);
  }

  #show() {
    const { all } = this.#shelf;
    if (!this.chosen && all.length) {
      this.#name = all.reduce((latest, each) => (each.chosenAt > latest.chosenAt ? each : latest)).name;
      this.#onChoose(this.chosen);
    }
    const listed = JSON.stringify([this.#name, all.map(({ name }) => name)]);
    if (listed === this.#listed) return;
    this.#listed = listed;
    const item = ({ name }) => {
      const choose = () => {
        this.#choose(this.#shelf.get(name));
        this.#rerun();
      };
      const remove = () => removeWithUndo(this.#shelf, this.#shelf.get(name), (back) => this.#choose(back), this.#rerun);
      const remover = button("×", remove, { class: "drop-it", "aria-label": `Remove ${name}` });
      return h("li", { "aria-current": String(name === this.#name) }, button(name, choose, { class: "link" }), remover);
    };
    fill(this.#list, all.length > 0 && h("ul.kept", { "aria-label": this.#title }, all.map(item)));
  }
}

export const stem = ({ name }) => name.replace(/\.\w+(?=( \(\d+\))?$)/, "");

export const asFile = ({ fileName, base64 }) => new File([Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0))], fileName);
