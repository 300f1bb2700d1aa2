// The models, with their scores and where they come from.

import { get, link } from "../../common/api.js";
import { byId, fill, html, setText } from "../../common/dom.js";
import { capital, count, date, number, percent, words } from "../../common/format.js";
import { badge, empty, notice, whenChanged } from "../parts.js";
import { keepLoading } from "../store.js";
import { jobList } from "./jobs.js";
import "./training.js";

const PROVENANCE_TONES = { recorded: "good", simulated: "warning", imported: "note" };
const MOST_SCORES = 12;
const MOST_NAMES = 4;
const RIVALS = {
  theta_alpha: "theta/alpha",
  fixed_response: "a fixed response",
  unadapted: "the unadapted model",
};

/** By the model's kind: a function from its scores to rows of `[title, text]`. */
const SCORE_ROWS = {
  amica: ({ training_log_likelihood }) => [
    ["Log-likelihood of its training data", score(training_log_likelihood)],
  ],
  efp: ({ r, chance_r, p, nmse, electrodes, baselines = {} }) => [
    ["Held-out r with BOLD", score(r)],
    ["r that chance reaches", score(chance_r)],
    ["p against chance", score(p)],
    ["Error, as a share of BOLD's variance", Number.isFinite(nmse) && percent(nmse)],
    ["Electrodes", electrodes?.join(", ")],
    ...Object.entries(baselines).map(([name, rival]) => [
      `r of ${RIVALS[name] ?? words(name)}`,
      `${score(rival.r)} (the model's lead: p = ${score(rival.p)})`,
    ]),
  ],
  emotion: (scores) =>
    Object.entries(scores).map(([column, { balanced_accuracy, chance, p }]) => [
      `Held-out balanced accuracy, ${words(column)}`,
      `${percent(balanced_accuracy)} (chance ${percent(chance)}, ${p ? `p = ${score(p)}` : "no test"})`,
    ]),
};

const score = (value) => Number.isFinite(value) && number(value);

/** A plug-in's scores are shown under their own names. */
const plainRows = (scores) =>
  Object.entries(scores).map(([name, value]) => [capital(words(name)), score(value)]);

const showModels = whenChanged(([models, participants]) => {
  const advice = "Train one on recorded sessions, or copy a model file into the folder above.";
  const tiles = html(
    "div",
    { class: "tiles" },
    models.map((model) => tile(model, participants)),
  );
  fill(byId("model-list"), models.length ? tiles : empty("No models yet", advice));
});

function tile(model, participants) {
  const { id, error, kind, title, caveat, provenance, n_channels, sfreq, scores } = model;
  const heading = html("h3", {}, id);
  if (error) return html("article", { class: "tile" }, heading, notice("error", error));
  const rows = (SCORE_ROWS[kind] ?? plainRows)(scores).filter(([, text]) => text);
  const facts = rows
    .slice(0, MOST_SCORES)
    .map(([name, text]) => [html("dt", {}, name), html("dd", {}, text)]);
  const report = link(`/models/${encodeURIComponent(id)}/report`);
  const mark = badge(caveat ? "warning" : PROVENANCE_TONES[provenance], capital(provenance));
  mark.classList.add("end");
  const about = [title, count(n_channels, "channel"), sfreq && `${sfreq} Hz`];
  return html(
    "article",
    { class: "tile" },
    html("div", { class: "row" }, heading, mark),
    html("p", { class: "fine" }, about.filter(Boolean).join(" · ")),
    html("p", { class: "fine" }, describeOrigin(model, participants)),
    caveat && notice("warning", caveat),
    html("dl", { class: "facts" }, facts.length ? facts : html("dt", {}, "It has no scores.")),
    html("a", { class: "button", href: report, target: "_blank" }, "Report"),
  );
}

function describeOrigin({ inputs, saved }, participants) {
  const sessions = inputs.filter((name) => Object.hasOwn(participants, name));
  const codes = new Set(sessions.map((name) => participants[name] || "no named participant"));
  let origin = inputs.length ? `From ${some(inputs)}. ` : "";
  if (sessions.length)
    origin = `From ${count(sessions.length, "session")} of ${some([...codes])}. `;
  return `${origin}Saved ${date(saved)}.`;
}

function some(names) {
  const nMore = names.length - MOST_NAMES;
  return names.slice(0, MOST_NAMES).join(", ") + (nMore > 0 ? ` and ${nMore} more` : "");
}

keepLoading("models", jobList(byId("models")), 500);
keepLoading("models", async () => {
  const [models, sessions, folders] = await Promise.all(
    ["/models", "/sessions", "/folders"].map(get),
  );
  showModels([
    models,
    Object.fromEntries(sessions.map(({ id, participant }) => [id, participant])),
  ]);
  setText(byId("models-folder"), folders.models);
});
