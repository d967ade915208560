import { get } from "../api.js";
import { button, download, fill, h } from "../dom.js";

const TYPES = ".csv,.tsv,.txt,.xlsx,text/csv";

/** A button that opens the system's choice of files. */
export function fileButton(title, accept, take, attributes) {
  const onchange = () => {
    take([...picker.files]);
    picker.value = ""; // or the same file could not be chosen again
  };
  const picker = h("input", { type: "file", accept, hidden: true, onchange });
  return [button(title, () => picker.click(), attributes), picker];
}

/** Where a view's file is chosen and named. The page hands it what is dropped anywhere. */
export class FileDrop {
  file;
  picks = 0; // tells a file from an earlier one of the same name
  #bytes;
  #base64;
  #title;
  #onTake;

  /** `sample` is the name of a file in samples/. */
  constructor(invitation, sample, onTake) {
    this.#onTake = onTake;
    this.#title = h("p", {}, invitation);
    const sampleFile = async () => new File([await get(`static/samples/${sample}`, "blob")], `sample-${sample}`);
    const trySample = async () => this.take([await sampleFile()]);
    const saveSample = async () => download(`sample-${sample}`, await sampleFile());
    this.element = h(
      "div.drop",
      {},
      this.#title,
      h("div.buttons", {}, fileButton("Choose a file", TYPES, (files) => this.take(files)), button("Try a sample", trySample)),
      button("Save the sample", saveSample, { class: "link" }),
    );
  }

  /** It keeps a copy, since a browser refuses to send a file that has changed on disk. */
  async take([file]) {
    if (!file) return;
    const bytes = await file.arrayBuffer().catch(() => null);
    if (!bytes) return void fill(this.#title, h("span.fault", {}, `${file.name} cannot be read. Is it a folder?`));
    this.file = new File([bytes], file.name);
    this.#bytes = new Uint8Array(bytes);
    this.#base64 = null;
    this.picks += 1;
    fill(this.#title, h("strong", {}, file.name));
    this.#onTake();
  }

  get base64() {
    return (this.#base64 ??= btoa(Array.from(this.#bytes, (byte) => String.fromCharCode(byte)).join("")));
  }
}

export const stem = (file) => file.name.replace(/\.\w+$/, "");

export const saveJson = (name, value) => download(name, new Blob([JSON.stringify(value, null, 2)], { type: "application/json" }));
