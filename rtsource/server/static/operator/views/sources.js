// The live view's cortex, and its strongest regions.

import { get } from "../../common/api.js";
import { byId, fill, html, setText } from "../../common/dom.js";
import { attempt, explainCard, setBar, setOptions } from "../parts.js";
import { CortexView, VIEWS } from "../plots/cortex.js";
import { decode } from "../plots/traces.js";
import { onSession, store } from "../store.js";

const N_REGIONS = 3;

const choice = byId("cortex-choice");
const rows = Array.from({ length: N_REGIONS }, () => [html("span"), html("div", { class: "bar" })]);
let view = null;
let mesh = null;

/** A stage may have a map although its method describes no panel for it. */
function panelOf(name) {
  const isOwn = ({ estimator, panel }) => estimator === name && panel.chart === "cortex";
  return store.setup.panels.find(isOwn)?.panel ?? { title: "Cortex", subtitle: name };
}

async function begin({ cortex_maps }) {
  setOptions(
    choice,
    cortex_maps.map((name) => [name, panelOf(name).subtitle || name]),
  );
  choice.hidden = cortex_maps.length < 2;
  explain();
  if (!cortex_maps.length) return;
  mesh ??= get("/cortex");
  const geometry = await mesh.catch((error) => {
    mesh = null;
    throw error;
  });
  view ??= new CortexView(byId("cortex"), byId("cortex-label"), geometry);
  showMap(new Uint8Array(geometry.region.length));
}

function explain() {
  explainCard(byId("cortex-card"), choice.value, store);
  const { title, subtitle } = panelOf(choice.value);
  setText(byId("cortex-title"), title);
  // If there is a choice, it shows the subtitle itself.
  setText(byId("cortex-name"), choice.hidden ? subtitle : "");
}

function showMap(bytes) {
  view.show(bytes);
  const strongest = view.strongest(N_REGIONS);
  rows.forEach(([name, bar], rank) => {
    setText(name, strongest[rank]?.name ?? "");
    setBar(bar, strongest[rank]?.power ?? 0);
  });
}

function draw({ cortex }) {
  const map = cortex?.[choice.value];
  if (view && map) showMap(decode(map.power));
}

fill(byId("regions"), ...rows.map((row) => html("li", {}, row)));
for (const [name, angles] of Object.entries(VIEWS)) {
  const onclick = () => view?.turnTo(angles);
  byId("cortex-views").append(html("button", { type: "button", class: "small", onclick }, name));
}
choice.addEventListener("change", explain);
onSession({ begin: attempt(begin), draw });
