// The live view's cortex, and its strongest regions.

import { get } from "../../common/api.js";
import { byId, fill, html, setText } from "../../common/dom.js";
import { attempt, explainCard, setBar, setOptions } from "../parts.js";
import { CortexView, VIEWS } from "../plots/cortex.js";
import { decode } from "../plots/traces.js";
import { onSession, store } from "../store.js";

const METHODS = { sources: "Kalman filter", sparse: "Sparse coding" };
const N_REGIONS = 3;

const choice = byId("cortex-choice");
const rows = Array.from({ length: N_REGIONS }, () => [html("span"), html("div", { class: "bar" })]);
let view = null;
let mesh = null;

async function begin({ cortex_maps }) {
  setOptions(
    choice,
    cortex_maps.map((name) => [name, METHODS[name] ?? name]),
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
  const name = choice.value || "sources";
  const band = explainCard(byId("cortex-card"), name, store)?.about.band_hz;
  if (!choice.value) byId("cortex-card").hidden = true;
  const power = band ? `, ${band.join("–")} Hz power` : "";
  setText(byId("cortex-name"), (METHODS[name] ?? name) + power);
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
