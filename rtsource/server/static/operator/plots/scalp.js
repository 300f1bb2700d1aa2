// Each electrode's quality on a head seen from above. Shape tells the state as well as colour.

import { fill, html, setText, svg } from "../../common/dom.js";
import { count, number } from "../../common/format.js";

const ADVICE = {
  line_noise: "mains hum, add gel or move the cable",
  noisy: "noisy, add gel and press it down",
  jumping: "jumping, check for a loose lead",
  flat: "flat, check that it is plugged in",
  railed: "at the amplifier's limit, check the contact",
  counter: "a counter, not EEG",
  marked: "is marked as bad in the recording",
  not_finite: "sends no numbers, check the amplifier",
};
const TONES = { good: "note", line_noise: "warning" };
const OUTLINE =
  "M-.13-.99L0-1.12L.13-.99M-.99-.16C-1.12-.26-1.12.26-.99.16M.99-.16C1.12-.26 1.12.26.99.16";

/** Return a tone and a few words for the whole cap. */
export function summarise(faults, nChannels) {
  const statuses = Object.values(faults);
  const nBad = statuses.filter((status) => status !== "line_noise").length;
  if (nBad) return ["error", `${nBad} of ${nChannels} bad`];
  if (statuses.length) return ["warning", `${statuses.length} with hum`];
  return ["good", `All ${nChannels} good`];
}

export class ScalpMap {
  #electrodes = new Map();
  #map = svg("svg", { viewBox: "-1.18 -1.16 2.36 2.34", role: "img", "aria-label": "Scalp map" });
  #faults = html("p", { class: "faults scroll" });

  constructor(container) {
    const entry = (tone, text) => html("span", { "data-tone": tone }, text);
    const key = [entry("note", "Good"), entry("warning", "Mains hum"), entry("error", "Bad")];
    const plot = html("div", { class: "plot" }, this.#map);
    fill(container, plot, html("div", { class: "key shapes" }, key), this.#faults);
  }

  reset(channels) {
    const placed = channels.filter((channel) => channel.position);
    // Without positions, the electrodes stand in rows, and no head suggests otherwise.
    const onHead = placed.length * 2 > channels.length;
    const places = onHead ? placesOnHead(channels) : placesInRows(channels.length);
    const radius = Math.min(0.1, 0.47 * usualSpacing(places));
    this.#electrodes = new Map(
      channels.map(({ name }, i) => [name, electrode(name, places[i], radius)]),
    );
    const head = [
      svg("path", { class: "outline", d: OUTLINE }),
      svg("circle", { class: "outline", r: 1 }),
      svg("path", { class: "guide", d: "M-1 0H1M0-1V1" }),
    ];
    fill(this.#map, onHead && head, [...this.#electrodes.values()]);
    setText(this.#faults, "");
  }

  show(quality) {
    const faults = {};
    for (const [name, { status, rms_uv, line_uv }] of Object.entries(quality)) {
      const node = this.#electrodes.get(name);
      if (!node) continue;
      const [title, shape] = node.children;
      const tone = TONES[status] ?? "error";
      if (node.dataset.tone !== tone) {
        node.dataset.tone = tone;
        shape.setAttribute("rx", tone === "note" ? 1 : 0.012);
      }
      const size = rms_uv === null ? "" : ` (${number(rms_uv)} µV, hum ${number(line_uv)} µV)`;
      if (node.matches(":hover")) setText(title, `${name}: ${ADVICE[status] ?? status}${size}`);
      if (status !== "good") faults[status] = [...(faults[status] ?? []), name];
    }
    const lines = Object.entries(faults).map(([status, names]) => {
      const which = names.length > 8 ? count(names.length, "electrode") : names.join(", ");
      return `${which}: ${ADVICE[status] ?? status}.`;
    });
    setText(this.#faults, lines.join(" ") || "Every electrode has a good signal.");
  }
}

function electrode(name, [x, y], radius) {
  const box = { x: -radius, y: -radius, width: 2 * radius, height: 2 * radius, rx: 1 };
  // Browsers round tiny fonts badly, so the text is set large and scaled down.
  const scale = (radius * Math.min(0.8, 2.7 / name.length)) / 16;
  return svg(
    "g",
    { class: "electrode", "data-tone": "plain", transform: `translate(${x} ${-y})` },
    svg("title", {}, name),
    svg("rect", box),
    svg("text", { "font-size": 16, transform: `scale(${scale})` }, name),
  );
}

function placesOnHead(channels) {
  // Those with no position line up in the corners below the head.
  let unplaced = 0;
  return channels.map(({ position }) => {
    if (position) return position;
    const side = unplaced % 2 ? 1 : -1;
    const row = Math.floor(unplaced / 2);
    unplaced += 1;
    return [side * 1.03, -1.02 + 0.2 * row];
  });
}

function placesInRows(length) {
  const across = Math.ceil(Math.sqrt(length));
  const at = (index) => ((index + 0.5) / across) * 2 - 1;
  return Array.from({ length }, (_, i) => [at(i % across), -at(Math.floor(i / across))]);
}

function usualSpacing(places) {
  const nearest = places.map(([x, y], i) =>
    Math.min(...places.map(([u, v], j) => (i === j ? Infinity : Math.hypot(x - u, y - v)))),
  );
  return Math.max(nearest.sort((a, b) => a - b)[Math.floor(nearest.length / 5)], 0.04);
}
