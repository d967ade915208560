// Keeps records in the browser's IndexedDB, by name. Tabs tell each other of changes, and write a record at a time.

import { byId, fill } from "../dom.js";

const KINDS = ["markets", "chains", "books"];
let database;

const settled = (request) =>
  new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });

async function open() {
  const request = indexedDB.open("greekfire", 1);
  request.onupgradeneeded = () => KINDS.forEach((kind) => request.result.createObjectStore(kind, { keyPath: "name" }));
  const opened = await settled(request);
  opened.onversionchange = opened.onclose = () => {
    opened.close();
    database = null;
  };
  return opened;
}

/** The result of `use(store)`, once its transaction is over: a full disk shows only then. */
async function within(kind, mode, use) {
  const transaction = (await (database ??= open())).transaction(kind, mode);
  const request = use(transaction.objectStore(kind));
  transaction.commit();
  await new Promise((resolve, reject) => {
    transaction.oncomplete = resolve;
    transaction.onabort = () => reject(transaction.error);
  });
  return request.result;
}

function sayNotKept(error) {
  const reason = error?.name === "QuotaExceededError" ? "its storage is full" : "its storage is blocked or has failed";
  const advice = "They work in this tab, but a reload may lose them: save each market to a file.";
  fill(byId("unkept"), `This browser cannot keep markets, chains and books, since ${reason}. ${advice}`).hidden = false;
}

/** It dispatches `change`, and works from memory alone where nothing can be stored. */
export class Shelf extends EventTarget {
  #kind;
  #records = new Map();
  #channel;

  constructor(kind) {
    super();
    this.#kind = kind;
    this.#channel = new BroadcastChannel(`greekfire-${kind}`);
    this.#channel.onmessage = ({ data: name }) =>
      within(kind, "readonly", (store) => store.get(name)).then((record) => this.#set(name, record), sayNotKept);
  }

  async load() {
    const records = await within(this.#kind, "readonly", (store) => store.getAll()).catch(sayNotKept);
    for (const record of records ?? []) this.#records.set(record.name, record);
  }

  get all() {
    return [...this.#records.values()].sort((a, b) => a.name.localeCompare(b.name));
  }

  get(name) {
    return this.#records.get(name);
  }

  /** `name`, or else "name (2)" and so on: nothing is ever overwritten. */
  freeName(name) {
    let free = name;
    for (let number = 2; this.#records.has(free); number++) free = `${name} (${number})`;
    return free;
  }

  put(record) {
    this.#write(record.name, record, (store) => store.put(record));
  }

  remove(name) {
    this.#write(name, undefined, (store) => store.delete(name));
  }

  #write(name, record, use) {
    within(this.#kind, "readwrite", use).then(() => this.#channel.postMessage(name), sayNotKept);
    this.#set(name, record);
  }

  #set(name, record) {
    if (record) this.#records.set(name, record);
    else this.#records.delete(name);
    this.dispatchEvent(new Event("change"));
  }
}
