// The live view's panels for AMICA, the EFP and any further estimator.

import { byId, fill, html, setText } from "../../common/dom.js";
import { capital, NOTHING, number, percent, words } from "../../common/format.js";
import { explainCard } from "../parts.js";
import { LaneChart, LineChart, MOST_LANES } from "../plots/history.js";
import { onSession, store } from "../store.js";

const OWN_PANELS = ["bands", "sources", "amica", "efp"];
const SESSION_FOLDER = /^\d{4}-\d\d-\d\d_\d{6}/;
const LONGEST_NAME = 16;

const amicaCard = byId("amica-card");
const efpCard = byId("efp-card");
const states = new LaneChart(amicaCard.querySelector("canvas"));
const efp = new LineChart(efpCard.querySelector("canvas"), { ink: "series-4" });
efp.read = (moment) => moment.features.efp;
/** Kept from session to session, by estimator. */
const further = new Map();

function begin({ estimators, features, models }) {
  const about = explainCard(amicaCard, "amica", store)?.about;
  states.lanes = (about?.states ?? []).map((name, index) => ({
    feature: `amica_${index + 1}`,
    name: stateName(name, index),
  }));
  const nStates = states.lanes.length;
  const title = nStates > MOST_LANES ? `AMICA, top ${MOST_LANES} of ${nStates}` : "AMICA";
  setText(amicaCard.querySelector(".muted"), title);
  explainCard(efpCard, "efp", store);
  setText(byId("efp-origin"), models.efp ? origin(models.efp) : "EFP");
  byId("efp-origin").title = models.efp?.id ?? "";

  const others = estimators
    .filter(({ name }) => !OWN_PANELS.includes(name) && !store.setup.cortex_maps.includes(name))
    .map((estimator) => [estimator, features.filter(({ branch }) => branch === estimator.name)])
    .filter(([{ name }, own]) => own.length && !/^(band|feature)_/.test(name));
  const defined = features.filter(({ branch }) => /^feature_|^formula/.test(branch));
  if (defined.length) others.push([{ name: "features", caveat: "" }, defined]);
  fill(byId("more-panels"), ...others.map(([estimator, own]) => furtherCard(estimator, own)));
}

/** A model of an earlier version may have named a state after a session's folder. */
function stateName(name, index) {
  if (!name || SESSION_FOLDER.test(name)) return `State ${index + 1}`;
  return name.length > LONGEST_NAME ? `${words(name).slice(0, LONGEST_NAME - 1)}…` : words(name);
}

function origin({ provenance, scores }) {
  const fit = Number.isFinite(scores.r) ? `held-out r ${scores.r.toFixed(2)}` : "no held-out score";
  return `EFP, ${provenance}, ${fit}`;
}

function furtherCard({ name, caveat }, features) {
  if (!further.has(name)) {
    const canvas = html("canvas", { role: "img", "aria-label": name });
    further.set(name, new LineChart(canvas, { ink: "series-3" }));
  }
  const chart = further.get(name);
  const options = features.map((feature) => html("option", {}, feature.name));
  const choice = html("select", { class: "small end", "aria-label": "Feature" }, options);
  chart.read = (moment) => moment.features[choice.value];
  return html(
    "section",
    { class: "card" },
    html("header", {}, html("h2", {}, capital(words(name))), choice),
    html("div", { class: "plot" }, chart.surface.canvas),
    html("p", { class: "caveat" }, caveat),
  );
}

function leadingState(features) {
  if (features.no_model_fits) return "No state fits";
  const leader = states.lanes[features.leading_state - 1];
  return leader ? `${leader.name}, ${percent(features[leader.feature])}` : NOTHING;
}

/** A protocol without blocks only monitors. */
function isAboutEstimators(trained) {
  const { blocks, features } = store.setup;
  const isPlain = ({ branch }) => /^(band|feature_|formula)/.test(branch);
  const own = features.filter(({ name }) => trained.includes(name));
  return !blocks.length || !own.every(isPlain);
}

function show({ features, stale, protocol }) {
  byId("session").classList.toggle("about-estimators", isAboutEstimators(protocol?.trained ?? []));
  const print = features.efp === null && !stale ? "Awaiting clean EEG" : number(features.efp);
  setText(amicaCard.querySelector(".reading"), leadingState(features));
  setText(efpCard.querySelector(".reading"), "efp" in features ? print : "");
  for (const chart of [states, efp, ...further.values()]) chart.surface.redraw();
}

onSession({ begin, show });
