// The live view's plots: the feedback, the trend, the EEG, the spectrum and the electrodes.

import { get } from "../../common/api.js";
import { byId, setText } from "../../common/dom.js";
import { count, featureName, NOTHING, number, words } from "../../common/format.js";
import { setBar, setOptions, setTone } from "../parts.js";
import { LineChart } from "../plots/history.js";
import { ScalpMap } from "../plots/scalp.js";
import { SpectrumChart } from "../plots/spectrum.js";
import { SCALES_UV, TraceChart } from "../plots/traces.js";
import { TrendChart } from "../plots/trend.js";
import { isActive, keepLoading, onSession, store } from "../store.js";
import "./estimators.js";
import "./sources.js";

/** More rows than this would be too close together to read. */
const PAGE = 16;
const MOST_AT_FIRST = 24;
const MOST_IN_KEY = 4;

const chart = new LineChart(byId("feedback-chart"), { ink: "accent", withTarget: true });
const trend = new TrendChart(byId("trend"));
const traces = new TraceChart(byId("eeg"));
const spectrum = new SpectrumChart(byId("spectrum"));
const scalp = new ScalpMap(byId("live-scalp"));
/** The channels of each choice in the EEG's menu. */
let groups = {};

function begin({ channels, blocks, trained_channels: trained }) {
  const eeg = channels.filter((channel) => channel.kind === "eeg");
  const names = eeg.map((channel) => channel.name);
  byId("session").classList.toggle("blinded", store.state.blinded);
  chart.read = (moment) => moment.feature;
  trend.reset(blocks);
  const more = trained.length > MOST_IN_KEY ? " …" : "";
  setText(byId("spectrum-key"), trained.slice(0, MOST_IN_KEY).join(" ") + more);
  byId("spectrum-key").hidden = !trained.length;
  spectrum.show(null);
  scalp.reset(eeg);
  traces.reset(names);
  traces.highlight(trained);

  groups = groupChannels(names, trained);
  const titles = Object.keys(groups);
  setOptions(
    byId("eeg-channels"),
    titles.map((title) => [title, title]),
  );
  byId("eeg-channels").value = titles[0];
  chooseChannels();
}

/** The first group is the one that is shown at first. */
function groupChannels(names, trained) {
  const found = {};
  if (names.length > MOST_AT_FIRST) {
    const own = trained.slice(0, PAGE / 2);
    const every = Math.ceil(names.length / (PAGE - own.length));
    const overview = names.filter((name, index) => own.includes(name) || index % every === 0);
    found[`${overview.length} of ${names.length}`] = overview;
  }
  found[`All ${names.length}`] = names;
  if (trained.length) found.Trained = names.filter((name) => trained.includes(name));
  if (names.length > PAGE) {
    for (let first = 0; first < names.length; first += PAGE) {
      const page = names.slice(first, first + PAGE);
      found[`${page[0]} to ${page.at(-1)}`] = page;
    }
  }
  return found;
}

function chooseChannels() {
  traces.choose(groups[byId("eeg-channels").value]);
}

function show(state) {
  const { feedback, protocol, blinded } = state;
  if (!protocol) return;
  const valid = feedback.valid && store.connected;
  showName(protocol);
  const troubles = isActive(state) ? Object.values(protocol.troubles) : [];
  byId("feedback-trouble").hidden = !troubles.length;
  setText(byId("feedback-trouble"), troubles.join(" "));
  const hasValue = valid && !blinded;
  const level = `Level ${valid ? feedback.level : NOTHING} of ${protocol.levels}`;
  setText(byId("feedback-value"), hasValue ? feedback.value.toFixed(2) : NOTHING);
  setText(byId("feedback-level"), blinded ? "The value is hidden" : level);
  setBar(byId("feedback-bar"), hasValue ? feedback.value : 0);
  setTone(byId("feedback-state"), ...verdict(state));
  setText(byId("feature-key"), `Feature ${number(protocol.feature)}`);
  setText(byId("threshold-key"), `Threshold ${number(protocol.threshold)}`);
  setText(byId("reward-key"), count(protocol.rewards, "reward"));
  traces.mark(state.channel_faults);
  chart.surface.redraw();
}

function showName({ feature_name, trained, direction }) {
  const used = store.setup.features.filter(({ name }) => trained.includes(name));
  const parts = [featureName(feature_name), `trained ${direction}`];
  if (used.length) parts.push(`delay ${number(Math.max(...used.map((f) => f.delay_s)))} s`);
  setText(byId("feedback-name"), parts.join(", "));
  const caveats = new Set(used.map((feature) => feature.caveat));
  setText(byId("feedback-caveat"), [...caveats].join(" ").trim());
}

function verdict(state) {
  const { feedback, protocol, stale, artifact } = state;
  if (!isActive(state)) return ["plain", "Ended"];
  if (stale || !store.connected) return ["error", "No data"];
  if (protocol.paused) return ["warning", "Paused"];
  if (artifact && feedback.valid) return ["warning", `Held: ${words(artifact)}`];
  if (artifact) return ["warning", `Withheld: ${words(artifact)}`];
  if (protocol.block.kind !== "feedback") return ["plain", `None in ${protocol.block.kind}`];
  if (!feedback.valid) return ["plain", "Waiting for the feature"];
  if (protocol.inhibited.length) return ["warning", `Inhibited: ${protocol.inhibited.join(", ")}`];
  if (protocol.doubt) return ["warning", `No reward: ${protocol.doubt}`];
  if (state.blinded) return ["good", "Feedback is flowing"];
  return feedback.reward ? ["good", "★ Reward"] : ["note", "No reward"];
}

function draw(signals) {
  if (signals.traces) traces.add(signals.traces);
  if (signals.spectrum) spectrum.show(signals.spectrum);
  if (!signals.quality) return;
  if (store.state.blinded) scalp.show(signals.quality);
  else if (traces.fit(signals.quality, 3)) byId("eeg-scale").value = traces.rowUv;
}

setOptions(
  byId("eeg-scale"),
  SCALES_UV.map((rowUv) => [String(rowUv), `${rowUv} µV`]),
);
byId("eeg-scale").value = traces.rowUv;
byId("eeg-channels").addEventListener("change", chooseChannels);
byId("eeg-scale").addEventListener("change", ({ target }) => traces.scale(Number(target.value)));
onSession({ begin, show, draw });
keepLoading("live", async () => {
  const { setup, state } = store;
  if (!setup || setup.preview || state.blinded) return;
  const sums = await get("/trend");
  if (setup === store.setup) trend.show(sums);
});
