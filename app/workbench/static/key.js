// The API key. It is kept for this tab only, and never put in a link or a copied command.

import { byId, fill } from "./dom.js";

const NAME = "greekfire-api-key";
let key = "";
try {
  key = sessionStorage.getItem(NAME) ?? "";
} catch {
  // A browser that keeps nothing asks again after a reload.
}

/** Why no request could carry it, if so. */
function faultOf(text) {
  const [odd] = text.match(/[^ -~]/u) ?? [];
  if (!odd) return null;
  const fix = /\p{Dash}/u.test(odd) ? "An email may have made it from a hyphen: type - in its place." : "Type the key again.";
  return `A key has only plain ASCII characters, and this one has “${odd}” at place ${text.indexOf(odd) + 1}. ${fix}`;
}

/** An earlier release may have kept one that cannot be sent. */
export const apiKey = () => (faultOf(key) ? "" : key);

export function askForKey(reason = "") {
  fill(byId("key-fault"), faultOf(key) ?? reason);
  byId("key").value = key;
  if (!byId("key-dialog").open) byId("key-dialog").showModal();
}

export function offerKey(onSave) {
  byId("key-opener").addEventListener("click", () => askForKey());
  byId("key-dialog").addEventListener("submit", (event) => {
    if (event.submitter?.value !== "save") return;
    const typed = byId("key").value.trim();
    if (faultOf(typed)) {
      event.preventDefault();
      return void fill(byId("key-fault"), faultOf(typed));
    }
    key = typed;
    try {
      sessionStorage.setItem(NAME, key);
    } catch {
      // as above
    }
    onSave();
  });
}
