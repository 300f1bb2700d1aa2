// The form that trains a model on recorded sessions.

import { get, post } from "../../common/api.js";
import { byId, fill, html } from "../../common/dom.js";
import { capital, clock, count, date, words } from "../../common/format.js";
import { attempt, notice } from "../parts.js";

const MOST_BOLD_BYTES = 40e6;
const POLL_MS = 300;
/** A trainer checks its input first. The form waits this long into its work, to show a refusal. */
const CHECKING_MS = 3000;
const UNITS = { _s: " in seconds", _mm: " in mm", _hz: " in Hz" };

const form = byId("training");
let candidates = [];
/** The JSON schema of each further option, by the model's kind. */
let schemas = {};
/** The id of the job that the form is waiting for. */
let checking = null;

/** A session that was ticked before keeps its tick and its file, for a second try. */
async function openForm() {
  const sessions = (await get("/sessions")).filter(({ duration_s }) => duration_s > 0);
  schemas = await get("/training-options");
  const earlier = new Map(candidates.map((each) => [each.id, each]));
  candidates = sessions.map((session) => earlier.get(session.id) ?? candidate(session));
  const rows = candidates.map(({ element }) => element);
  fill(byId("training-sessions"), rows.length ? rows : notice("note", "Record a session first."));
  fill(byId("training-error"));
  showKind();
  byId("training-dialog").showModal();
}

function candidate({ id, participant, started, duration_s, n_channels, simulated }) {
  const box = html("input", { type: "checkbox" });
  const bold = html("input", { type: "file" });
  const facts = [
    participant,
    clock(duration_s),
    count(n_channels, "channel"),
    simulated && "simulated",
  ];
  const about = html("div", { class: "fine" }, facts.filter(Boolean).join(" · "));
  const choice = html("label", { class: "choice" }, box, html("span", {}, date(started), about));
  const onset = html("input", { type: "number", step: "any", placeholder: "By triggers, or 0" });
  const field = (title, input) => html("label", { class: "field" }, html("span", {}, title), input);
  const fields = [field("BOLD time course", bold), field("First volume at second", onset)];
  const scan = html("div", { class: "pair scan" }, fields);
  return {
    id,
    box,
    bold,
    onset,
    element: html("div", { class: "candidate" }, choice, scan),
  };
}

function showKind() {
  const kind = form.elements.kind.value;
  if (form.dataset.kind === kind) return;
  form.dataset.kind = kind;
  for (const field of form.querySelectorAll("label[data-kind]")) {
    field.hidden = field.dataset.kind !== kind;
    field.querySelector("input").disabled = field.hidden;
  }
  const fields = Object.entries(schemas[kind]).map(([name, schema]) => optionField(name, schema));
  fill(byId("training-options"), fields);
}

/** An option that may be null has its real type first. */
const typeOf = (schema) => schema.anyOf?.[0] ?? schema;

function optionField(name, schema) {
  const { type, enum: names } = typeOf(schema);
  const choices = type === "boolean" ? ["yes", "no"] : names;
  const placeholder = String(schema.default ?? "");
  let input = html("input", { name, placeholder });
  if (choices) {
    const options = choices.map((choice) => html("option", {}, choice));
    input = html("select", { name }, html("option", { value: "" }, "As usual"), options);
  } else if (type === "number" || type === "integer") {
    input = html("input", { name, placeholder, type: "number", step: "any" });
  }
  const title = capital(words(name.replace(/_(s|mm|hz)$/, (suffix) => UNITS[suffix])));
  return html(
    "label",
    { class: "field", title: schema.description },
    html("span", {}, title),
    input,
  );
}

function readOptions(kind) {
  const options = {};
  for (const field of byId("training-options").querySelectorAll("[name]")) {
    const text = field.value.trim();
    const { type } = typeOf(schemas[kind][field.name]);
    if (!text) continue;
    if (type === "boolean") options[field.name] = text === "yes";
    else if (type === "array") options[field.name] = text.split(/[,;\s]+/).filter(Boolean);
    else options[field.name] = field.type === "number" ? field.valueAsNumber : text;
  }
  return options;
}

function findMistake(kind, chosen) {
  if (!chosen.length) return "Tick at least one session.";
  if (kind !== "efp") return "";
  if (chosen.some(({ bold }) => !bold.files.length)) return "Give each session its BOLD file.";
  const nBytes = chosen.reduce((sum, { bold }) => sum + bold.files[0].size, 0);
  if (nBytes > MOST_BOLD_BYTES) {
    return "The BOLD files are past the limit of 40 MB. Give tables, not images.";
  }
  return "";
}

async function readDetails(kind, chosen) {
  const { models, tr_s, column, simulated } = form.elements;
  if (kind === "amica")
    return { sessions: chosen.map(({ id }) => id), models: models.valueAsNumber };
  const run = async ({ id, bold, onset }) => ({
    session: id,
    bold: await base64(bold.files[0]),
    onset_s: onset.value ? onset.valueAsNumber : null,
  });
  return {
    runs: await Promise.all(chosen.map(run)),
    tr_s: tr_s.valueAsNumber,
    column: column.value.trim() || null,
    simulated: simulated.checked,
  };
}

function say(tone, text) {
  fill(byId("training-error"), notice(tone, text)).scrollIntoView({ block: "nearest" });
}

async function train() {
  const kind = form.elements.kind.value;
  const chosen = candidates.filter(({ box }) => box.checked);
  const mistake = findMistake(kind, chosen);
  if (mistake) {
    say("error", mistake);
    return;
  }
  const details = await readDetails(kind, chosen);
  const name = form.elements.title.value;
  const { id } = await post(`/jobs/${kind}`, { name, ...details, ...readOptions(kind) });
  say("note", "Checking the sessions…");
  checking = id;
  const refusal = await waitForChecks(id).finally(() => {
    checking = null;
  });
  if (!refusal) {
    byId("training-dialog").close();
    return;
  }
  // A field's name stands in quotation marks.
  if (refusal.includes("“")) byId("training-more").open = true;
  say("error", refusal);
  await post(`/jobs/${id}/dismiss`);
}

/** Return why the training failed at its start, or "" if it did not or the form was closed. */
async function waitForChecks(id) {
  let workingSince = Infinity;
  while (performance.now() - workingSince < CHECKING_MS) {
    const { status, text } = await get(`/jobs/${id}`);
    if (!byId("training-dialog").open) return "";
    if (status !== "running") return status === "failed" ? text : "";
    if (text !== "Starting") workingSince = Math.min(workingSince, performance.now());
    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
  }
  return "";
}

/** The bytes travel as they are, so that the service's reader settles their encoding. */
async function base64(file) {
  const bytes = new Uint8Array(await file.arrayBuffer());
  return btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));
}

byId("new-model").addEventListener("click", attempt(openForm));
// While the sessions are being checked, "Cancel" ends the training too.
form.querySelector("[data-closes]").addEventListener(
  "click",
  attempt(() => checking && post(`/jobs/${checking}/cancel`)),
);
form.elements.kind.addEventListener("change", showKind);
form.addEventListener("submit", attempt(train, byId("training-error")));
