// The models with their scores, and the form that trains one on recorded sessions.

import { get, link, post } from "../../common/api.js";
import { byId, fill, html, setText } from "../../common/dom.js";
import { capital, clock, count, date, number, words } from "../../common/format.js";
import { attempt, badge, empty, notice, whenChanged } from "../parts.js";
import { keepLoading } from "../store.js";
import { jobList } from "./jobs.js";

const PROVENANCE_TONES = { recorded: "good", simulated: "warning", imported: "note" };
const MOST_SCORES = 12;
const MOST_BOLD_BYTES = 40e6;

const loadJobs = jobList(byId("models"));
const form = byId("training");
let candidates = [];

const showModels = whenChanged((models) => {
  const advice = "Train one on recorded sessions, or copy a model file into the folder above.";
  const tiles = html("div", { class: "tiles" }, models.map(tile));
  fill(byId("model-list"), models.length ? tiles : empty("No models yet", advice));
});

function tile({ id, error, title, caveat, provenance, n_channels, sfreq, scores }) {
  const heading = html("h3", {}, id);
  if (error) return html("article", { class: "tile" }, heading, notice("error", error));
  const facts = flatten(scores).slice(0, MOST_SCORES);
  const report = link(`/models/${encodeURIComponent(id)}/report`);
  const mark = badge(caveat ? "warning" : PROVENANCE_TONES[provenance], capital(provenance));
  mark.classList.add("end");
  const about = [title, count(n_channels, "channel"), sfreq && `${sfreq} Hz`];
  return html(
    "article",
    { class: "tile" },
    html("div", { class: "row" }, heading, mark),
    html("p", { class: "fine" }, about.filter(Boolean).join(" · ")),
    caveat && notice("warning", caveat),
    html(
      "dl",
      { class: "facts" },
      facts.map(([name, value]) => [html("dt", {}, name), html("dd", {}, value)]),
    ),
    html(
      "p",
      { class: "fine" },
      facts.length ? "Held out, unless the name says otherwise." : "It has no scores.",
    ),
    html("a", { class: "button", href: report, target: "_blank" }, "Report"),
  );
}

/** Return `[name, text]` for each score, with a line for each member of a group. */
function flatten(scores) {
  const isGroup = (value) => value?.constructor === Object;
  const text = (value) => (Number.isFinite(value) && value % 1 ? number(value) : String(value));
  const line = (group) =>
    Object.entries(group)
      .filter(([, value]) => Number.isFinite(value))
      .map(([name, value]) => `${words(name)} ${text(value)}`)
      .join(", ");
  return Object.entries(scores).flatMap(([name, value]) => {
    if (value === null || Array.isArray(value)) return [];
    if (!isGroup(value)) return [[words(name), text(value)]];
    if (!Object.values(value).every(isGroup)) return [[words(name), line(value)]];
    return Object.entries(value).map(([part, group]) => [words(`${name}: ${part}`), line(group)]);
  });
}

async function openForm() {
  const sessions = (await get("/sessions")).filter(({ duration_s }) => duration_s > 0);
  candidates = sessions.map(candidate);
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
  form.dataset.kind = kind;
  for (const field of form.querySelectorAll(".field[data-kind]")) {
    field.hidden = field.lastChild.disabled = field.dataset.kind !== kind;
  }
}

async function train() {
  const { kind, title, models, tr_s, column } = form.elements;
  const chosen = candidates.filter(({ box }) => box.checked);
  const lacking = kind.value === "efp" && chosen.some(({ bold }) => !bold.files.length);
  if (!chosen.length || lacking) {
    const text = lacking ? "Give each session its BOLD file." : "Tick at least one session.";
    return fill(byId("training-error"), notice("error", text));
  }
  const bytes = chosen.reduce((sum, { bold }) => sum + (bold.files[0]?.size ?? 0), 0);
  if (kind.value === "efp" && bytes > MOST_BOLD_BYTES) {
    const text = "The BOLD files are past the limit of 40 MB. Give tables, not images.";
    return fill(byId("training-error"), notice("error", text));
  }
  const run = async ({ id, bold, onset }) => ({
    session: id,
    bold: await base64(bold.files[0]),
    onset_s: onset.value ? onset.valueAsNumber : null,
  });
  const details =
    kind.value === "amica"
      ? { sessions: chosen.map(({ id }) => id), models: models.valueAsNumber }
      : {
          runs: await Promise.all(chosen.map(run)),
          tr_s: tr_s.valueAsNumber,
          column: column.value.trim() || null,
        };
  await post(`/jobs/${kind.value}`, { name: title.value, ...details });
  byId("training-dialog").close();
  await loadJobs();
}

/** The bytes travel as they are, so that the service's reader settles their encoding. */
async function base64(file) {
  const bytes = new Uint8Array(await file.arrayBuffer());
  return btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));
}

byId("new-model").addEventListener("click", attempt(openForm));
form.elements.kind.addEventListener("change", showKind);
form.addEventListener("submit", attempt(train, byId("training-error")));
keepLoading("models", loadJobs, 500);
keepLoading("models", async () => {
  showModels(await get("/models"));
  setText(byId("models-folder"), (await get("/folders")).models);
});
