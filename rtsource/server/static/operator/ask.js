// Dialogs that ask for a few fields, and the pieces of their forms.

import { ApiError, get } from "../common/api.js";
import { fill, html, setText } from "../common/dom.js";
import { attempt } from "./parts.js";

const POLL_MS = 400;
const MOST_FILE_BYTES = 180_000; // as base64, this stays under the service's limit for a request

/**
 * Open a dialog, which is removed when it closes. Return it.
 *
 * `onSubmit` gets the form's fields by name. If it is refused, the dialog stays open with the
 * reason and with all that was typed. Without `submit`, the dialog only tells something.
 */
export function ask({ title, body, submit, onSubmit, isDangerous = false, isWide = false }) {
  const refusal = html("div", { role: "alert" });
  const close = html(
    "button",
    { class: "end", type: "button", "data-closes": true },
    submit ? "Cancel" : "Close",
  );
  const confirm =
    submit && html("button", { class: isDangerous ? "danger" : "primary", type: "submit" }, submit);
  const form = html(
    "form",
    { class: "stack", autocomplete: "off" },
    html("h2", {}, title),
    body,
    refusal,
    html("div", { class: "row" }, close, confirm),
  );
  const dialog = html("dialog", { class: isWide && "wide", "aria-label": title }, form);
  const send = async () => {
    confirm.disabled = true;
    try {
      await onSubmit(Object.fromEntries(new FormData(form)), form);
      dialog.close();
    } finally {
      confirm.disabled = false;
    }
  };
  const sendOnce = attempt(send, refusal);
  form.addEventListener("submit", async (event) => {
    await sendOnce(event);
    if (dialog.open) confirm.scrollIntoView({ block: "nearest" }); // a refusal stands just above
  });
  dialog.addEventListener("close", () => dialog.remove());
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

export const paragraph = (...text) => html("p", {}, ...text);

export const bullets = (texts) =>
  html(
    "ul",
    { class: "bullets" },
    texts.map((text) => html("li", {}, text)),
  );

export function button(text, onclick, kind = false) {
  return html("button", { type: "button", class: kind, onclick }, text);
}

export function field(label, control, hint = "") {
  return html(
    "label",
    { class: "field" },
    html("span", {}, label),
    control,
    hint && html("span", { class: "fine" }, hint),
  );
}

export function checkbox(name, label, attributes = {}) {
  const box = html("input", { type: "checkbox", name, ...attributes });
  return html("label", { class: "choice" }, box, label);
}

/** Return a select of these `[value, text]` options. */
export function select(attributes, options) {
  const choices = options.map(([value, text]) => html("option", { value }, text));
  return html("select", attributes, choices);
}

export function reasonField({ required = true, hint = "" } = {}) {
  return field("Reason", html("input", { name: "reason", required, maxlength: 1000 }), hint);
}

/** Return a field that keeps its form from being sent until `code` has been typed into it. */
export function typedConfirmation(code) {
  const check = html("input", { required: true });
  check.addEventListener("input", () => {
    const isRight = check.value.trim().toLowerCase() === code.toLowerCase();
    check.setCustomValidity(isRight ? "" : `Type ${code}.`);
  });
  return field(`Type ${code} to confirm`, check);
}

/** Return a chosen file's bytes in base64. */
export async function base64Of(file, mostBytes = MOST_FILE_BYTES) {
  const bytes = await bytesOf(file, mostBytes);
  return btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));
}

/** Return a chosen file's letters and digits, which read alike in UTF-8 and UTF-16. */
export async function asciiOf(file) {
  const bytes = await bytesOf(file);
  return new TextDecoder().decode(bytes.filter((byte) => byte >= 32 && byte < 127));
}

/** Return a chosen file's bytes, or refuse it. */
export async function bytesOf(file, mostBytes = MOST_FILE_BYTES) {
  if (file.size > mostBytes) {
    const limit = mostBytes < 1e6 ? `${mostBytes / 1e3} kB` : `${Math.floor(mostBytes / 1e6)} MB`;
    throw new ApiError(
      `${file.name} is larger than ${limit}. Check that it is the right file, or split it.`,
    );
  }
  try {
    return new Uint8Array(await file.arrayBuffer());
  } catch {
    // A browser refuses to read a file that has been saved again since it was chosen.
    throw new ApiError(`${file.name} has changed, or is gone. Choose it again.`);
  }
}

/** Show a job's progress in `place` until it is done. Its failure is thrown as a refusal. */
export async function followJob(started, place) {
  const bar = html("progress", { "aria-label": started.title });
  const doing = html("p", { class: "fine" });
  fill(place, bar, doing);
  let job = started;
  try {
    while (job.status === "running") {
      bar.value = job.done;
      setText(doing, job.text);
      await new Promise((resolve) => setTimeout(resolve, POLL_MS));
      job = await get(`/jobs/${job.id}`);
    }
  } finally {
    fill(place);
  }
  if (job.status !== "done") throw new ApiError(job.text || "It was cancelled.");
  return job;
}

/** Return a table whose rows become small cards on a narrow screen. Empty cells then go. */
export function listTable(columns, rows) {
  const heads = columns.map((column) => html("th", {}, column));
  const line = (cells) =>
    html(
      "tr",
      {},
      cells.map((cell, index) => html("td", { "data-label": columns[index] || null }, cell)),
    );
  return html(
    "table",
    { class: "stacking" },
    html("thead", {}, html("tr", {}, heads)),
    html("tbody", {}, rows.map(line)),
  );
}
