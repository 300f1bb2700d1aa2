// The live view's cards for the estimators, as their methods describe them.

import { byId, fill, html, setText } from "../../common/dom.js";
import { NOTHING, number, percent } from "../../common/format.js";
import { badge } from "../parts.js";
import { LaneChart, LineChart, MOST_LANES } from "../plots/history.js";
import { onSession, store } from "../store.js";

const LONGEST_LANE_NAME = 16;

/** A chart listens to the page for good, so each is kept from session to session. */
const charts = new Map();
let cards = [];

function keptChart(key, make) {
  if (!charts.has(key)) charts.set(key, make(html("canvas", { role: "img" })));
  return charts.get(key);
}

/** One feature's last minute. If the panel has several, the operator chooses among them. */
function lineView(panel, key) {
  const chart = keptChart(key, (canvas) => new LineChart(canvas, { ink: "series-4" }));
  const series = Object.entries(panel.series);
  const options = series.map(([value, name]) => html("option", { value }, name));
  const attributes = { class: "small", "aria-label": "Feature", hidden: series.length < 2 };
  const choice = html("select", attributes, options);
  chart.read = (moment) => moment.features[choice.value];
  const reading = ({ features, stale }) => {
    const value = features[choice.value];
    if (value === null && !stale && panel.waiting) return panel.waiting;
    return number(value);
  };
  return { chart, aside: choice, reading };
}

/** A lane for each probability. The reading names the highest. */
function lanesView(panel, key) {
  const chart = keptChart(key, (canvas) => new LaneChart(canvas));
  chart.lanes = Object.entries(panel.series).map(([feature, name]) => ({
    feature,
    name: name.length > LONGEST_LANE_NAME ? `${name.slice(0, LONGEST_LANE_NAME - 1)}…` : name,
  }));
  const nLanes = chart.lanes.length;
  const aside =
    nLanes > MOST_LANES && html("span", { class: "muted" }, `top ${MOST_LANES} of ${nLanes}`);
  const reading = ({ features }) => {
    const known = chart.lanes.filter(({ feature }) => Number.isFinite(features[feature]));
    const [leader] = known.toSorted((a, b) => features[b.feature] - features[a.feature]);
    return leader ? `${leader.name}, ${percent(features[leader.feature])}` : NOTHING;
  };
  return { chart, aside, reading };
}

const VIEWS = { line: lineView, lanes: lanesView };

function makeCard({ estimator, panel, model, caveat }, index) {
  const view = VIEWS[panel.chart](panel, `${panel.chart} ${index}`);
  const { canvas } = view.chart.surface;
  canvas.ariaLabel = panel.title;
  const reading = html("span", { class: "reading end" });
  const verdict = model?.verdict && badge(model.tone, model.verdict);
  if (verdict) verdict.title = model.id;
  const header = html(
    "header",
    {},
    html("h2", {}, panel.title),
    panel.subtitle && html("span", { class: "muted" }, panel.subtitle),
    view.aside,
    verdict,
    reading,
  );
  const element = html(
    "section",
    { class: "card", "data-estimator": estimator },
    header,
    html("div", { class: "plot" }, canvas),
    html("p", { class: "caveat" }, caveat),
  );
  const show = (state) => {
    const raised = Object.keys(panel.flags).find((feature) => state.features[feature]);
    setText(reading, raised ? panel.flags[raised] : view.reading(state));
    view.chart.surface.redraw();
  };
  return { element, show };
}

/** The features that the config itself defines share one card, which bears all their caveats. */
function describeDefined(features) {
  const series = Object.fromEntries(features.map(({ name }) => [name, name]));
  const caveats = new Set(features.map(({ caveat }) => caveat));
  return {
    estimator: "features",
    panel: { title: "Features", chart: "line", series, flags: {} },
    caveat: [...caveats].join(" ").trim(),
  };
}

function begin({ panels, estimators, features, models }) {
  const described = panels
    .filter(({ panel }) => panel.chart in VIEWS)
    .map(({ estimator, model_kind, panel }) => ({
      estimator,
      panel,
      model: models[model_kind],
      caveat: estimators.find(({ name }) => name === estimator).caveat,
    }));
  const defined = features.filter(({ branch }) => /^feature_|^formula/.test(branch));
  if (defined.length) described.push(describeDefined(defined));
  cards = described.map(makeCard);
  fill(
    byId("more-panels"),
    cards.map(({ element }) => element),
  );
}

/** A protocol without blocks only monitors. */
function isAboutEstimators(trained) {
  const { blocks, features } = store.setup;
  const isPlain = ({ branch }) => /^(band|feature_|formula)/.test(branch);
  const own = features.filter(({ name }) => trained.includes(name));
  return !blocks.length || !own.every(isPlain);
}

function show(state) {
  const trained = state.protocol?.trained ?? [];
  byId("session").classList.toggle("about-estimators", isAboutEstimators(trained));
  for (const card of cards) card.show(state);
}

onSession({ begin, show });
