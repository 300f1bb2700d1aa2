// The live view's plots: the feedback, the EEG, the spectrum and the electrodes.

import { byId, setText } from "../../common/dom.js";
import { count, NOTHING, number, words } from "../../common/format.js";
import { setBar, setOptions, setTone } from "../parts.js";
import { LineChart } from "../plots/history.js";
import { ScalpMap } from "../plots/scalp.js";
import { SpectrumChart } from "../plots/spectrum.js";
import { SCALES_UV, TraceChart } from "../plots/traces.js";
import { isActive, onSession, store } from "../store.js";
import "./estimators.js";
import "./sources.js";

const PAGE = 16;

const chart = new LineChart(byId("feedback-chart"), { ink: "accent", withTarget: true });
const traces = new TraceChart(byId("eeg"));
const spectrum = new SpectrumChart(byId("spectrum"));
const scalp = new ScalpMap(byId("live-scalp"));
let groups = {};

function begin({ channels, estimators }) {
  const { blinded } = store.state;
  const eeg = channels.filter((channel) => channel.kind === "eeg");
  const names = eeg.map((channel) => channel.name);
  const electrodes = estimators.find(({ name }) => name === "bands")?.about.channels ?? [];
  byId("panels").classList.toggle("blinded", blinded);
  chart.read = (moment) => moment.feature;
  setText(byId("spectrum-key"), electrodes.slice(0, 4).join(" ") + (electrodes[4] ? " …" : ""));
  spectrum.show(null);
  scalp.reset(eeg);
  traces.reset(names);

  groups = { [`All ${names.length}`]: names };
  for (let first = 0; first < names.length && names.length > PAGE; first += PAGE) {
    const page = names.slice(first, first + PAGE);
    groups[`${page[0]} to ${page.at(-1)}`] = page;
  }
  groups["Theta/alpha"] = electrodes.filter((name) => names.includes(name));
  setOptions(
    byId("eeg-channels"),
    Object.keys(groups).map((title) => [title, title]),
  );
  chooseChannels();
}

function chooseChannels() {
  traces.choose(groups[byId("eeg-channels").value]);
}

function show(state) {
  const { feedback, protocol, blinded } = state;
  if (!protocol) return;
  const valid = feedback.valid && store.connected;
  const used = store.setup.features.filter(({ name }) => protocol.feature_name.includes(name));
  const delay = used.length ? `, delay ${number(Math.max(...used.map((f) => f.delay_s)))} s` : "";
  const name = words(protocol.feature_name.replace("theta_alpha", "theta/alpha"));
  setText(byId("feedback-name"), `${name}, trained ${protocol.direction}${delay}`);
  setText(byId("feedback-caveat"), [...new Set(used.map((f) => f.caveat))].join(" ").trim());
  const troubles = isActive(state) ? Object.values(protocol.troubles) : [];
  byId("feedback-trouble").hidden = !troubles.length;
  setText(byId("feedback-trouble"), troubles.join(" "));
  setText(byId("feedback-value"), valid && !blinded ? feedback.value.toFixed(2) : NOTHING);
  setText(
    byId("feedback-level"),
    blinded
      ? "The value is hidden"
      : `Level ${valid ? feedback.level : NOTHING} of ${protocol.levels}`,
  );
  setBar(byId("feedback-bar"), valid && !blinded ? feedback.value : 0);
  setTone(byId("feedback-state"), ...verdict(state));
  setText(byId("feature-key"), `Feature ${number(protocol.feature)}`);
  setText(byId("threshold-key"), `Threshold ${number(protocol.threshold)}`);
  setText(byId("reward-key"), count(protocol.rewards, "reward"));
  traces.mark(state.channel_faults);
  chart.surface.redraw();
}

function verdict(state) {
  const { feedback, protocol, stale, artifact } = state;
  if (!isActive(state)) return ["plain", "Ended"];
  if (stale || !store.connected) return ["error", "No data"];
  if (protocol.paused) return ["warning", "Paused"];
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
