// The models, with their scores and where they come from.

import { get, link } from "../../common/api.js";
import { byId, fill, html, setText } from "../../common/dom.js";
import { capital, count, date } from "../../common/format.js";
import { badge, empty, notice, whenChanged } from "../parts.js";
import { keepLoading } from "../store.js";
import { jobList } from "./jobs.js";
import "./training.js";

const PROVENANCE_TONES = { recorded: "good", simulated: "warning", imported: "note" };
const MOST_SCORES = 12;
const MOST_NAMES = 4;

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
  const { id, error, title, caveat, provenance, n_channels, sfreq } = model;
  const heading = html("h3", {}, id);
  if (error) return html("article", { class: "tile" }, heading, notice("error", error));
  const facts = Object.entries(model.scores_in_words)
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
