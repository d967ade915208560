// What the page says outside its views.

import { ApiError } from "./api.js";
import { byId, fill, h } from "./dom.js";
import { sentence } from "./format.js";

export const report = (text) => fill(byId("status"), text);

export function complain(lines) {
  fill(byId("problem"), lines.map((line) => h("p", {}, line))).hidden = lines.length === 0;
}

/** Remarks pile up until the user's next step, so that a run which follows one does not wipe it. */
export function remark(...content) {
  byId("remarks").append(h("p", {}, content));
  byId("remarks").hidden = false;
}

export const clearRemarks = () => void (fill(byId("remarks")).hidden = true);

/** The lines that explain an error. One that is the page's own defect is also reported as such. */
export function explained(error) {
  if (error instanceof ApiError) return error.faults.map(sentence);
  reportError(error);
  return [`The workbench failed: ${error.message}`];
}
