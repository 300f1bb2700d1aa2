// The form that trains a model on recorded sessions. Each method describes its own fields.

import { get, post } from "../../common/api.js";
import { byId, fill, html, setText } from "../../common/dom.js";
import { clock, count, date } from "../../common/format.js";
import { attempt, notice, setOptions } from "../parts.js";
import { Fields } from "./training-fields.js";

/** As base64, this stays under the service's limit for a request. */
const MOST_FILE_BYTES = 40e6;
const POLL_MS = 300;
/** A trainer checks its input first. The form waits this long into its work, to show a refusal. */
const CHECKING_MS = 3000;

const form = byId("training");
const kindChoice = byId("training-kind");
/** The reply of /training-forms. */
let forms = {};
let shownKind = null;
let fields = null;
let options = null;
let candidates = [];
/** The id of the job that the form is waiting for. */
let checking = null;

/** A session that was ticked before keeps its tick and its file, for a second try. */
async function openForm() {
  const sessions = (await get("/sessions")).filter(({ duration_s }) => duration_s > 0);
  forms = await get("/training-forms");
  setOptions(
    kindChoice,
    Object.entries(forms).map(([kind, { title }]) => [kind, title]),
  );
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
  const facts = [
    participant,
    clock(duration_s),
    count(n_channels, "channel"),
    simulated && "simulated",
  ];
  const about = html("div", { class: "fine" }, facts.filter(Boolean).join(" · "));
  const choice = html("label", { class: "choice" }, box, html("span", {}, date(started), about));
  const place = html("div", { class: "pair own-fields" });
  const element = html("div", { class: "candidate" }, choice, place);
  return { id, box, place, element, fields: null };
}

function showKind() {
  const described = forms[kindChoice.value];
  const isNew = shownKind !== kindChoice.value;
  shownKind = kindChoice.value;
  if (isNew) {
    setText(byId("training-about"), described.description);
    fields = new Fields(described.fields, byId("training-fields"));
    options = new Fields(described.options, byId("training-options"));
    byId("training-more").hidden = !described.options.length;
    fill(byId("training-error"));
  }
  for (const each of candidates) {
    if (isNew || !each.fields) each.fields = new Fields(described.session_fields, each.place);
  }
}

function findMistake(chosen) {
  const lacking = fields.firstLacking();
  if (lacking) return `Fill in “${lacking}”.`;
  if (!chosen.length) return "Tick at least one session.";
  for (const each of chosen) {
    const label = each.fields.firstLacking();
    if (label) return `Give each session its “${label}”.`;
  }
  const groups = [fields, ...chosen.map((each) => each.fields)];
  const nBytes = groups.reduce((sum, group) => sum + group.nFileBytes(), 0);
  if (nBytes > MOST_FILE_BYTES) {
    return "The files are past the limit of 40 MB in all. Give tables, not images or recordings.";
  }
  return "";
}

async function readRequest(chosen) {
  const { sessions_key, session_fields } = forms[shownKind];
  const readSession = async (each) => {
    if (!session_fields.length) return each.id;
    return { session: each.id, ...(await each.fields.read()) };
  };
  return {
    name: byId("training-name").value,
    [sessions_key]: await Promise.all(chosen.map(readSession)),
    ...(await fields.read()),
    ...(await options.read()),
  };
}

function say(tone, text) {
  fill(byId("training-error"), notice(tone, text)).scrollIntoView({ block: "nearest" });
}

async function train() {
  const chosen = candidates.filter(({ box }) => box.checked);
  const mistake = findMistake(chosen);
  if (mistake) {
    say("error", mistake);
    return;
  }
  const { id } = await post(`/jobs/${shownKind}`, await readRequest(chosen));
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

byId("new-model").addEventListener("click", attempt(openForm));
// While the sessions are being checked, "Cancel" ends the training too.
form.querySelector("[data-closes]").addEventListener(
  "click",
  attempt(() => checking && post(`/jobs/${checking}/cancel`)),
);
kindChoice.addEventListener("change", showKind);
form.addEventListener("submit", attempt(train, byId("training-error")));
